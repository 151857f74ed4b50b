"""Print the scoreboard as Markdown. Runs are kept in a folder, and only missing ones are made."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from bench import peers, store
from bench.markdown import add_page_option, publish
from bench.scoreboard import tables
from bench.scoreboard.instances import METHODS, Row, run_instance
from bench.scoreboard.plan import BASES, GROUPS, LIMITS

_KEY = ("problem", "basis", "seed", "solver")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench.scoreboard", description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--match", default="", help="only problems whose name contains this")
    parser.add_argument("--bases", nargs="+", choices=BASES, default=BASES)
    parser.add_argument("--seeds", type=int, help="how many (default: the group's own number)")
    parser.add_argument(
        "--solvers",
        nargs="*",
        choices=[*METHODS, "peers", *peers.PEERS],
        default=["auto", "peers"],
        help="which to run (default: auto peers); the tables also show others that are kept",
    )
    parser.add_argument("--fresh", action="store_true", help="first discard the selected runs")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("bench/results/scoreboard"))
    add_page_option(parser)
    return parser


def _solvers(names: list[str]) -> list[str]:
    chosen = [each for name in names for each in (peers.PEERS if name == "peers" else [name])]
    missing = {name for name in chosen if name in peers.PEERS and peers.import_error(name)}
    for name in sorted(missing):
        print(f"{name} is left out: {peers.import_error(name)}", file=sys.stderr)
    return [name for name in dict.fromkeys(chosen) if name not in missing]


def _key(row: Row) -> tuple[object, ...]:
    return tuple(row[field] for field in _KEY)


def _kept(folder: Path) -> dict[tuple[object, ...], Row]:
    """A run under other limits would make the contest unequal, so it does not count."""
    return {
        _key(row): row
        for path in sorted(folder.glob("*.jsonl"))
        for row in store.read(path)
        if (row["budget"], row["cap"]) == LIMITS[row["group"]][:2]
    }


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
    files = {solver: options.output / f"{solver}.jsonl" for solver in _solvers(options.solvers)}
    pairs = [(basis, solver) for solver in files for basis in options.bases]

    def is_selected(row: Row) -> bool:
        return (row["group"], row["problem"], row["seed"]) in instances and (
            row["basis"] in options.bases
        )

    if options.fresh:
        for path in files.values():
            store.write(path, [row for row in store.read(path) if not is_selected(row)])
    kept, tasks = _kept(options.output), []
    for group, name, seed in instances:
        if wanted := [pair for pair in pairs if (name, pair[0], seed, pair[1]) not in kept]:
            tasks.append(delayed(run_instance)(group, name, seed, wanted))
    done = Parallel(options.jobs, return_as="generator")(tasks)
    for rows in tqdm(done, total=len(tasks), disable=None):
        for row in rows:
            store.append(files[row["solver"]], row)

    rows = list(_kept(options.output).values())
    if not any(shown := list(map(is_selected, rows))):
        parser.error(f"{options.output} has no run of the selected problems, and none was made")
    for name, text in tables.report(tables.judged(pd.DataFrame(rows))[shown]).items():
        publish(f"scoreboard-{name}", text, options.page)


if __name__ == "__main__":
    main()
