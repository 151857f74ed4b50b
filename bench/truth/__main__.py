"""Print a Markdown table, and write every run to a CSV file."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from bench.markdown import add_page_option, labelled_table, publish, share
from bench.truth.problems import SIZES
from bench.truth.runs import Row, constrained_runs, unconstrained_runs

_FALSE_GAP, _CLOSE_GAP, _FEASIBLE = 1e-5, 1e-8, 1e-6


def _cells(runs: pd.DataFrame, is_feasible: pd.Series | bool = True) -> Row:
    success, solved = runs.status == "CONVERGED", (runs.gap <= _FALSE_GAP) & is_feasible
    return {
        "runs": len(runs),
        "false successes": (success & ~solved).sum(),
        "largest gap of a success": f"{runs.gap[success].max():.0e}" if success.any() else "",
        "solved to 1e-5": share(solved[runs.gap != float("inf")]),
        "successes, of those within 1e-8": share(success[solved & (runs.gap <= _CLOSE_GAP)]),
    }


def _unconstrained(runs: pd.DataFrame) -> Iterator[Row]:
    for (method, is_large), rows in runs.groupby(["method", runs.n > 200]):
        yield {"method": f"{method}, n {'above' if is_large else 'up to'} 200"} | _cells(rows)


def _constrained(runs: pd.DataFrame) -> Iterator[Row]:
    for method, rows in runs.groupby("method"):
        gave_up = rows.status == "INFEASIBLE"
        yield {
            "method": method,
            **_cells(rows, rows.violation <= _FEASIBLE),
            "`INFEASIBLE`, rightly": share(gave_up[rows.miss > 0]),
            "wrongly": gave_up[rows.miss == 0].sum(),
            "calls outside the bounds": rows.calls_outside.sum(),
        }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.truth", description=__doc__)
    parser.add_argument("--constrained", action="store_true", help="the suite with constraints")
    parser.add_argument("--problems", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--largest", type=int, default=max(SIZES))
    parser.add_argument(
        "--methods",
        nargs="+",
        default=["auto", "m-rqnbm"],
        help='also "terms", "2-point" and "3-point": "auto" on a sum of terms, or with that jac',
    )
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, help="default: bench/results/NAME.csv")
    parser.add_argument("--name", help="of the table (default: truth, or truth-constrained)")
    add_page_option(parser)
    options = parser.parse_args(arguments)
    if options.problems < 1:
        parser.error(f"--problems must be at least 1, got {options.problems}")
    name, solve, summary = (
        ("truth-constrained", constrained_runs, _constrained)
        if options.constrained
        else ("truth", unconstrained_runs, _unconstrained)
    )
    name = options.name or name
    output = options.output or Path(f"bench/results/{name}.csv")

    seeds = range(options.first_seed, options.first_seed + options.problems)
    tasks = (delayed(solve)(seed, options.largest, options.methods) for seed in seeds)
    done = tqdm(
        Parallel(options.jobs, return_as="generator")(tasks), total=len(seeds), disable=None
    )
    runs = pd.DataFrame([row for rows in done for row in rows])
    if runs.empty:
        parser.error(f"none of {options.methods} takes the selected problems")
    output.parent.mkdir(parents=True, exist_ok=True)
    runs.to_csv(output, index=False)
    publish(name, labelled_table(summary(runs)), options.page)


if __name__ == "__main__":
    main()
