"""``python -m bench.truth``: prints a Markdown table and writes every run to a CSV file."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import rqnbm
from bench.truth.problems import SIZES, build, draw, relative_gap

BUDGET = 30_000
DIFFERENCES = ("2-point", "3-point")  # as methods, these stand for "auto" with that jac


def _runs(seed: int, largest: int, methods: list[str]) -> list[dict[str, object]]:
    recipe = draw(seed, largest)
    rows = []
    for method in methods:
        case = build(recipe, as_terms=method == "primal-dual")
        fun, options = case.fun, {"method": method}
        if method in DIFFERENCES:
            fun, options = (lambda x, pair=case.fun: pair(x)[0]), {"jac": method}
        result = rqnbm.minimize(fun, case.x0, case.manifold, maxfev=BUDGET, **options)
        gap = relative_gap(result.fun, case)
        outcome = {"status": result.status.name, "gap": gap, "nfev": result.nfev}
        rows.append({**asdict(recipe), "method": method, **outcome, "time": result.time_total})
    return rows


def _row(label: str, runs: pd.DataFrame) -> str:
    success, close = runs.status == "CONVERGED", runs.gap <= 1e-8
    cells = [
        label,
        len(runs),
        (success & (runs.gap > 1e-5)).sum(),
        f"{runs.gap[success].max():.0e}",
        f"{(runs.gap <= 1e-5).mean():.1%}",
        f"{success[close].mean():.1%}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--largest", type=int, default=max(SIZES))
    parser.add_argument("--methods", nargs="+", default=["auto", "m-rqnbm"])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("bench/results/truth.csv"))
    options = parser.parse_args(arguments)

    seeds = range(options.first_seed, options.first_seed + options.problems)
    tasks = (delayed(_runs)(seed, options.largest, options.methods) for seed in seeds)
    done = tqdm(
        Parallel(options.jobs, return_as="generator")(tasks), total=len(seeds), disable=None
    )
    runs = pd.DataFrame([row for rows in done for row in rows])
    options.output.parent.mkdir(parents=True, exist_ok=True)
    runs.to_csv(options.output, index=False)
    print(
        "| method | runs | successes above 1e-5 | largest gap of a success | solved to 1e-5 "
        "| successes, of those within 1e-8 |\n| --- | --- | --- | --- | --- | --- |"
    )
    for (method, is_large), rows in runs.groupby(["method", runs.n > 200]):
        print(_row(f"{method}, n {'above' if is_large else 'up to'} 200", rows))


if __name__ == "__main__":
    main()
