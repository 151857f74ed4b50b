"""Judges runs against their references, and sets rqnbm beside the best peer."""

from __future__ import annotations

import math

import pandas as pd

from bench.markdown import figure, labelled_table, share, table
from bench.peers import PEERS
from bench.problems.case import gap
from bench.scoreboard.plan import BASES, GROUPS
from bench.scoreboard.runs import AIMS, count_to

COUNTS = ("to_1e4", "to_1e8")
_DOUBTFUL_GAP = 1e-5
_LEGEND = """\
Counts are median evaluations to gaps of 1e-4 and 1e-8, and "-" is never. A peer in bold needs \
fewer than rqnbm, or ends lower where neither arrives. † marks a cell that the CPU cap may have \
changed. ‡ marks a problem with no independent optimum, which is measured against the lowest \
value of all solvers in either basis."""


def judged(runs: pd.DataFrame) -> pd.DataFrame:
    """Add each run's reference, gap and counts, which depend on no order of the runs."""
    lowest = runs.groupby(["problem", "seed"]).value.transform("min")
    reference = runs.optimum.where(runs.proven | (runs.optimum < lowest), lowest)
    counts = {
        name: [float(count_to(aim, *pair)) for pair in zip(runs.records, reference, strict=True)]
        for name, aim in zip(COUNTS, AIMS, strict=True)
    }
    return runs.assign(reference=reference, gap=gap(runs.value, reference), **counts)


def _cut_short(runs: pd.DataFrame, count: str) -> pd.DataFrame:
    return runs[(runs.status == "MAX_TIME") & (runs[count] == math.inf)]


def _own_count(ours: pd.DataFrame, count: str) -> str:
    return figure(ours[count].median()) + "†" * (not _cut_short(ours, count).empty)


def _standing(runs: pd.DataFrame, count: str) -> tuple[float, float]:
    """Lower is better: the count, or failing that the final gap."""
    median = runs[count].median()
    return median, runs.gap.median() if median == math.inf else 0


def _best_peer(others: pd.DataFrame, count: str) -> tuple[tuple[float, float], str]:
    return min((_standing(runs, count), name) for name, runs in others.groupby("solver"))


def _peer_cell(ours: pd.DataFrame, others: pd.DataFrame, count: str) -> str:
    if others.empty:
        return ""
    (median, final), name = _best_peer(others, count)
    text = f"{median:.0f} {name}" if median < math.inf else f"- ({final:.0e} {name})"
    if _is_lost(ours, others, count):
        text = f"**{text}**"
    return text + "†" * bool((_cut_short(others, count).evaluations < median).any())


def _contests(runs: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame, pd.DataFrame]]:
    """The runs of one method, and those of the peers on the same seeds, by problem and basis."""
    cells = dict(list(runs.groupby(["problem", "basis"])))
    keys = [(name, basis) for group in GROUPS.values() for name in group for basis in BASES]
    return [
        (*key, ours, cells[key][cells[key].solver.isin(PEERS) & cells[key].seed.isin(ours.seed)])
        for key in keys
        if key in cells
        for solver, ours in cells[key].groupby("solver")
        if solver not in PEERS
    ]


def _is_lost(ours: pd.DataFrame, others: pd.DataFrame, count: str) -> bool:
    return not others.empty and _best_peer(others, count)[0] < _standing(ours, count)


def _contest_cells(
    problem: str, basis: str, ours: pd.DataFrame, others: pd.DataFrame
) -> dict[str, object]:
    return {
        "problem": problem if ours.proven.all() else f"{problem} ‡",
        "basis": basis,
        "method": ours.solver.iloc[0],
        "to 1e-4 / 1e-8": " / ".join(_own_count(ours, count) for count in COUNTS),
        "worst gap": f"{max(ours.gap.max(), 0):.0e}",
        "total": figure(ours.evaluations.median()) + "†" * bool((ours.status == "MAX_TIME").any()),
        "successes": share(ours.status == "CONVERGED"),
        "best peer to 1e-4": _peer_cell(ours, others, COUNTS[0]),
        "best peer to 1e-8": _peer_cell(ours, others, COUNTS[1]),
    }


def _limits(groups: dict[str, pd.DataFrame]) -> str:
    return labelled_table(
        {
            "group": name,
            "problems": runs.problem.nunique(),
            "seeds": runs.seed.nunique(),
            "evaluations a run": runs.budget.max(),
            "CPU s a run": f"{runs.cap.max():g}",
            "runs cut by the cap": share(runs.status == "MAX_TIME"),
        }
        for name in GROUPS
        if (runs := groups.get(name)) is not None
    )


def _solvers(runs: pd.DataFrame) -> str:
    lines = [
        [
            solver,
            len(rows),
            *((rows[count] < math.inf).sum() for count in COUNTS),
            (rows.status == "MAX_TIME").sum(),
            figure(rows.seconds.sum()),
        ]
        for solver, rows in runs.groupby("solver")
    ]
    return table(["solver", "runs", "reach 1e-4", "reach 1e-8", "cut by the cap", "CPU s"], lines)


def _summary(method: str, runs: pd.DataFrame) -> str:
    runs = runs[runs.solver.isin([method, *PEERS])]
    ours = runs[runs.solver == method]
    successes = ours[ours.status == "CONVERGED"]
    high = successes.gap > _DOUBTFUL_GAP
    lines = [
        ["problems", ours.problem.nunique()],
        ["runs that end in success", share(ours.status == "CONVERGED")],
        ["successes above a gap of 1e-5, convex problems (false)", share(high[successes.convex])],
        ["successes above a gap of 1e-5, other problems", share(high[~successes.convex])],
    ]
    contested = [each[2:] for each in _contests(runs) if not each[3].empty]
    for count, aim in zip(COUNTS, ("1e-4", "1e-8"), strict=True):
        lost = sum(_is_lost(*contest, count) for contest in contested)
        lines.append([f"rows that a peer wins at {aim}", f"{lost} of {len(contested)}"])
    text = table(["measure", method], lines)
    if high.any():
        named = "; ".join(
            f"{run.problem}, {run.basis}, seed {run.seed} ({run.gap:.0e})"
            for run in successes[high].sort_values(["problem", "basis", "seed"]).itertuples()
        )
        text += (
            "\n\nWithout convexity such a success may be at another local minimum, which is not "
            f"checked. The runs and their gaps: {named}."
        )
    return text


def _rows(runs: pd.DataFrame, only_lost: bool = False) -> str:
    return labelled_table(
        _contest_cells(*contest)
        for contest in _contests(runs)
        if not only_lost or any(_is_lost(*contest[2:], count) for count in COUNTS)
    )


def report(runs: pd.DataFrame) -> dict[str, str]:
    """Markdown for judged runs, by the name of its place in the manual."""
    groups = dict(list(runs.groupby("group")))
    summaries = [_summary(method, runs) for method in sorted(set(runs.solver) - set(PEERS))]
    return {
        "legend": _LEGEND,
        **{name: _rows(groups[name]) for name in GROUPS if name in groups},
        "losses": _rows(runs, only_lost=True) or "No peer wins a row.",
        "summary": "\n\n".join([*summaries, _limits(groups), _solvers(runs)]),
    }
