"""Print the scoreboard as Markdown. Runs are kept in a CSV file, and only missing ones are made."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bench import peers
from bench.scoreboard import store, tables
from bench.scoreboard.plan import BASES, GROUPS, LIMITS, posed
from bench.scoreboard.runs import run

_METHODS = ("auto", "rqnbm", "m-rqnbm")


def _instance(group: str, name: str, seed: int, wanted: list[tuple[str, str]]) -> list[store.Row]:
    """Make the runs of those pairs of a basis and a solver that apply."""
    given, (budget, cap, _) = GROUPS[group][name](seed), LIMITS[group]
    cases = {basis: posed(given, name, basis, seed) for basis in dict(wanted)}
    facts = {
        "dim": given.manifold.dim,
        "convex": given.convex,
        "proven": given.proven and given.optimum is not None,
        "optimum": math.nan if given.optimum is None else given.optimum,
        "budget": budget,
        "cap": cap,
    }
    runnable = [
        (basis, solver)
        for basis, solver in wanted
        if cases[basis] and (solver in _METHODS or peers.applies(solver, given))
    ]
    with threadpool_limits(1):
        return [
            {"group": group, "problem": name, "basis": basis, "seed": seed, "solver": solver}
            | facts
            | run(cases[basis], solver, budget, cap)._asdict()
            for basis, solver in runnable
        ]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench.scoreboard", description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--match", default="", help="only problems whose name contains this")
    parser.add_argument("--bases", nargs="+", choices=BASES, default=BASES)
    parser.add_argument("--seeds", type=int, help="how many (default: the group's own number)")
    parser.add_argument(
        "--solvers",
        nargs="*",
        choices=[*_METHODS, "peers", *peers.PEERS],
        default=["auto", "peers"],
        help="which to run (default: auto peers); the tables also show others that are in the file",
    )
    parser.add_argument("--fresh", action="store_true", help="first discard the selected runs")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("bench/results/scoreboard.csv"))
    return parser


def _solvers(names: list[str]) -> list[str]:
    chosen = [each for name in names for each in (peers.PEERS if name == "peers" else [name])]
    missing = {name for name in chosen if name in peers.PEERS and peers.import_error(name)}
    for name in sorted(missing):
        print(f"{name} is left out: {peers.import_error(name)}", file=sys.stderr)
    return [name for name in dict.fromkeys(chosen) if name not in missing]


def _by_key(rows: Iterable[store.Row]) -> dict[tuple[object, ...], store.Row]:
    return {tuple(row[field] for field in store.KEY): row for row in rows}


def _judged(rows: Iterable[store.Row]) -> pd.DataFrame:
    return tables.judged(pd.DataFrame(list(rows)))


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    instances = [
        (group, name, seed)
        for group in options.groups
        for seed in range(LIMITS[group].seeds if options.seeds is None else options.seeds)
        for name in GROUPS[group]
        if options.match in name
    ]
    if not instances:
        parser.error(f"no instance is selected: no seeds, or no name contains {options.match!r}")
    pairs = [(basis, solver) for solver in _solvers(options.solvers) for basis in options.bases]

    # A run under other limits would make the contest unequal.
    rows = _by_key(
        row
        for row in store.read(options.output)
        if (row["budget"], row["cap"]) == LIMITS[row["group"]][:2]
    )
    tasks = []
    for group, name, seed in instances:
        keys = {(name, basis, seed, solver): (basis, solver) for basis, solver in pairs}
        if options.fresh:
            rows = {key: row for key, row in rows.items() if key not in keys}
        if wanted := [pair for key, pair in keys.items() if key not in rows]:
            tasks.append(delayed(_instance)(group, name, seed, wanted))
    done = Parallel(options.jobs, return_as="generator")(tasks)
    for new in filter(None, tqdm(done, total=len(tasks), disable=None)):
        rows |= _by_key(new)
        store.write(options.output, _judged(rows.values()))

    selected = set(instances)
    shown = [
        (row["group"], row["problem"], row["seed"]) in selected and row["basis"] in options.bases
        for row in rows.values()
    ]
    if not any(shown):
        parser.error(f"{options.output} has no run of the selected problems, and none was made")
    print(tables.report(_judged(rows.values())[shown]))


if __name__ == "__main__":
    main()
