"""Print median evaluations to a gap and a violation of 1e-6. A dash is never."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from statistics import median

from threadpoolctl import threadpool_limits

from bench.constrained.runs import PEERS, Outcome, applies, run
from bench.markdown import add_page_option, figure, labelled_table, publish, ratio, share
from bench.problems.constrained import FAMILIES, UNSEEDED, smooth_box

Row = dict[str, object]
_TURNS = 3


def _count(runs: list[Outcome]) -> float:
    return median(each.count for each in runs)


def _own_cells(runs: list[Outcome], is_feasible: bool) -> Row:
    endings = share(each.status == ("CONVERGED" if is_feasible else "INFEASIBLE") for each in runs)
    return {
        "total": figure(median(each.evaluations for each in runs)),
        "successes": endings if is_feasible else f"`INFEASIBLE`: {endings}",
        "false successes": sum(each.is_false_success for each in runs),
    }


def _problems(options: argparse.Namespace) -> Iterator[Row]:
    for name, family in FAMILIES.items():
        if options.match not in name:
            continue
        cases = [family(seed) for seed in range(1 if family in UNSEEDED else options.seeds)]
        row: Row = {"problem": name}
        for solver in filter(lambda solver: applies(solver, cases[0]), options.solvers):
            runs = [run(case, solver, to_the_end=solver not in PEERS) for case in cases]
            arrived = [each.count < math.inf for each in runs]
            row[solver] = figure(_count(runs))
            if any(arrived) and not all(arrived):
                row[solver] += f" ({share(arrived)})"
            if solver == options.solvers[0] and solver not in PEERS:
                row |= _own_cells(runs, cases[0].optimum < math.inf)
        yield row


def _box(options: argparse.Namespace) -> Iterator[Row]:
    for size in options.sizes:
        cases = [smooth_box(size, seed) for seed in range(min(options.seeds, _TURNS))]
        solvers = options.solvers[0], "L-BFGS-B"
        # They take turns, so that both meet the machine's quiet moments.
        turns = [
            [[run(case, solver, to_the_end=False) for solver in solvers] for _ in range(_TURNS)]
            for case in cases
        ]
        ours, theirs = ([min(turn[side] for turn in each) for each in turns] for side in (0, 1))
        times = (sum(each.seconds for each in runs) for runs in (ours, theirs))
        yield {
            "smooth box, n": size,
            solvers[0]: figure(_count(ours)),
            solvers[1]: figure(_count(theirs)),
            "evaluations, ours / its": ratio(_count(ours), _count(theirs)),
            "CPU time, ours / its": ratio(*times),
        }


_SECTIONS = {"problems": _problems, "box": _box}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.constrained", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(_SECTIONS), default=list(_SECTIONS))
    parser.add_argument("--match", default="", help="only problems whose name contains this")
    parser.add_argument("--seeds", type=int, default=10, help=f"the box takes at most {_TURNS}")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 100_000], help="of the box")
    parser.add_argument(
        "--solvers",
        nargs="+",
        choices=["auto", "rqnbm", "m-rqnbm", *PEERS],
        default=["auto", *PEERS],
        help="the first one's endings are shown, and it races on the box",
    )
    add_page_option(parser)
    options = parser.parse_args(arguments)
    if options.seeds < 1:
        parser.error(f"--seeds must be at least 1, got {options.seeds}")
    if any(size < 1 or size % 20 for size in options.sizes):
        parser.error(f"--sizes must be positive multiples of 20, got {options.sizes}")
    if not any(options.match in name for name in FAMILIES):
        parser.error(f"no problem's name contains {options.match!r}")
    with threadpool_limits(1):
        for name in options.only:
            publish(f"constrained-{name}", labelled_table(_SECTIONS[name](options)), options.page)


if __name__ == "__main__":
    main()
