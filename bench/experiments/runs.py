"""Runs jobs and keeps their outcomes. They are judged later, once both parts have run."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

import rqnbm
from bench import store
from bench.experiments.plan import TABLE_1, TABLE_2, Job
from bench.problems.case import Case, gap

# The paper's tests for a solved problem, and for one and the same minimiser.
SOLVED_GAP = 1e-4
SAME_POINT = 1e-3
CUT = "MAX_TIME"

Entry = dict[str, Any]  # the outcomes of one job, as they are kept


class Row(NamedTuple):
    """One run. The costs to solve are inf if it never came within the gap of ``best``."""

    experiment: str
    problem: str
    seed: int
    method: str
    status: str
    fun: float
    best: float
    nfev: int
    time_objective: float
    time_qp: float
    time_total: float
    nfev_to_solve: float
    time_to_solve: float
    same_point: bool  # whether all the printed methods of Table 1 ended together
    cap: float


def _run(job: Job, case: Case, method: Any) -> tuple[Any, dict[str, Any]]:
    """Return the point and the outcome. Its ``records`` are where it can first count as solved."""
    records, is_cut = [(math.inf, 0, 0.0)], False

    def watch(result: rqnbm.Result) -> None:
        nonlocal is_cut
        seconds = time.process_time() - began
        if result.fun < records[-1][0]:
            records.append((result.fun, result.nfev, seconds))
        if job.experiment == TABLE_2 and gap(result.fun, case.optimum) <= SOLVED_GAP:
            raise StopIteration
        if is_cut := seconds > job.cap:
            raise StopIteration

    began = time.process_time()
    result = rqnbm.minimize(case.fun, case.x0, method=method, callback=watch)
    seconds = time.process_time() - began
    records.append((result.fun, result.nfev, seconds))
    if case.optimum is None:  # the best of all methods will be no higher than this one's
        records = [each for each in records if gap(each[0], result.fun) <= 2 * SOLVED_GAP]
    else:
        records = [each for each in records if gap(each[0], case.optimum) <= SOLVED_GAP][:1]
    return result.x, {
        "status": CUT if is_cut else result.status.name,
        "fun": result.fun,
        "nfev": result.nfev,
        # The result's clocks also run while the process waits, so only their shares are taken.
        "time_objective": seconds * result.time_objective / result.time_total,
        "time_qp": seconds * result.time_qp / result.time_total,
        "time_total": seconds,
        "records": records,
    }


def run_job(job: Job) -> Entry:
    case = job.family(job.seed)
    points, outcomes = zip(*(_run(job, case, each) for each in job.methods.values()), strict=True)
    same_point = job.experiment == TABLE_1 and all(
        np.linalg.norm(a - b) <= SAME_POINT for a, b in combinations(points, 2)
    )
    return {
        "key": job.key,
        "cap": job.cap,
        "optimum": case.optimum,
        "same_point": same_point,
        "outcomes": dict(zip(job.methods, outcomes, strict=True)),
    }


def kept(jobs: Iterable[Job], path: Path) -> dict[Any, Entry]:
    """The file's entries for those jobs. One that had another cap does not count."""
    caps = {job.key: job.cap for job in jobs}
    entries = ((tuple(entry["key"]), entry) for entry in store.read(path))
    return {key: entry for key, entry in entries if caps.get(key) == entry["cap"]}


def run_missing(jobs: list[Job], path: Path) -> None:
    done = kept(jobs, path)
    left = [job for job in jobs if job.key not in done]
    for job in tqdm(left, total=len(jobs), initial=len(done), unit="instance", disable=None):
        store.append(path, run_job(job))


def _judged(job: Job, entries: list[Entry]) -> Iterable[Row]:
    outcomes = {name: each for entry in entries for name, each in entry["outcomes"].items()}
    best = entries[0]["optimum"]
    if best is None:
        best = min(outcome["fun"] for outcome in outcomes.values())
    for name, outcome in outcomes.items():
        costs = (each[1:] for each in outcome["records"] if gap(each[0], best) <= SOLVED_GAP)
        count, seconds = next(costs, (math.inf, math.inf))
        yield Row(
            *job.key,
            name,
            **{field: value for field, value in outcome.items() if field != "records"},
            best=best,
            nfev_to_solve=count,
            time_to_solve=seconds,
            same_point=entries[0]["same_point"],
            cap=job.cap,
        )


def balanced_rows(jobs: list[Job], parts: list[dict[Any, Entry]]) -> list[Row]:
    """The runs of the seeds that every part has finished. The printed part comes first."""
    unfinished = {job.seed for job in jobs for part in parts if job.key not in part}
    finished = [job for job in jobs if parts and job.seed not in unfinished]
    return [row for job in finished for row in _judged(job, [part[job.key] for part in parts])]
