"""Markdown tables that set the measured figures beside the paper's."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean

from bench.experiments.plan import TABLE_1, TABLE_2
from bench.experiments.runs import CUT, Row
from bench.markdown import table
from bench.problems.paper import TABLE_3

# Tang, Xing, Huang and Jian, arXiv:2402.18308: evaluations, seconds in the QP, and in all.
_PUBLISHED = {
    TABLE_1: {
        "RQNBM-NO": (11700, 2.55, 5.45),
        "RQNBM": (2610, 0.841, 1.58),
        "M-RQNBM, 4 pairs": (7860, 1.73, 5.55),
        "M-RQNBM, 8 pairs": (4900, 1.10, 4.46),
        "M-RQNBM, 16 pairs": (2050, 0.458, 2.67),
        "M-RQNBM, 32 pairs": (683, 0.146, 1.19),
    },
    "n = 5000": {
        "RQNBM": (1580, 1.04, 52.5),
        "M-RQNBM": (2870, 0.973, 6.99),
        "RPBM-exp": (12800, 27.3, 48.4),
        "RPBM-qf": (12000, 25.7, 45.6),
        "RsubGM": (9220, 70.2, 85.6),
    },
    "n = 10000": {
        "RQNBM": (2680, 1.91, 387),
        "M-RQNBM": (5110, 2.68, 27.5),
        "RPBM-exp": (24700, 321, 453),
        "RPBM-qf": (25400, 331, 457),
        "RsubGM": (13400, 423, 524),
    },
}


def group(rows: Iterable[Row], field: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(getattr(row, field), []).append(row)
    return groups


def report(rows: Sequence[Row]) -> dict[str, str]:
    """Markdown, by the name of its place in the manual."""
    experiments = group(rows, "experiment")
    rayleigh = [
        f"{problem}, with a mean optimum of {_mean(runs, 'best'):.6f}. "
        + _comparison(runs, _PUBLISHED.get(problem, {}))
        for problem, runs in group(experiments[TABLE_2], "problem").items()
    ]
    return {
        "table-1": _boxes(experiments[TABLE_1]),
        "table-2": "\n\n".join(rayleigh),
        "profiles": _profiles({size: experiments[size] for size in TABLE_3}),
    }


def _method(rows: list[Row]) -> str:
    seeds, cap = len(group(rows, "seed")), max(row.cap for row in rows)
    return f"Runs of each problem: {seeds}. Each has at most {cap:g} s of CPU time."


def _boxes(rows: list[Row]) -> str:
    text = _comparison(rows, _PUBLISHED[TABLE_1])
    together = group((row for row in rows if row.same_point), "method")
    if not together:
        return f"{text}\n\nOn no instance did all the printed methods end at the same point."
    count = len(next(iter(together.values())))
    means = "; ".join(f"{name} {_mean(runs, 'nfev'):.0f}" for name, runs in together.items())
    return (
        f"{text}\n\nThe paper averages only where all the printed methods end at the same point. "
        f"That holds for {count} of these instances, with these mean evaluations: {means}."
    )


def _comparison(rows: list[Row], published: dict[str, tuple[int, float, float]]) -> str:
    lines = []
    for name, runs in group(rows, "method").items():
        solved = _solved(runs)
        costs = [_mean(solved, "nfev_to_solve"), _mean(solved, "time_to_solve")] if solved else None
        endings = Counter(run.status for run in runs).most_common()
        lines.append(
            [
                name,
                f"{_mean(runs, 'fun'):.6f}",
                f"{_mean(runs, 'nfev'):.0f}",
                *(f"{_mean(runs, f'time_{part}'):.3g}" for part in ("objective", "qp", "total")),
                f"{len(solved)} of {len(runs)}",
                f"{costs[0]:.0f} / {costs[1]:.3g}" if costs else "",
                ", ".join(f"{count} `{status}`" for status, count in endings),
                " / ".join(map(str, published.get(name, ()))),
            ]
        )
    header = ["method", "f", "evaluations", "objective s", "QP s", "total s", "solved"]
    header += ["evaluations / s to solve", "status", "paper: evaluations / QP s / total s"]
    return f"{_method(rows)}\n\n{table(header, lines)}"


def _profiles(sizes: dict[str, list[Row]]) -> str:
    lines: dict[str, list[str]] = {}
    for rows in sizes.values():
        for name, runs in group(rows, "method").items():
            solved = _solved(runs)
            wins = [_wins(solved, rows, cost) for cost in ("time_to_solve", "nfev_to_solve")]
            cell = f"{len(solved)} / {wins[0]} / {wins[1]} of {len(runs)}"
            if cut := sum(run.status == CUT and run not in solved for run in runs):
                cell += f" ({cut} cut)"
            lines.setdefault(name, [name]).append(cell)
    every = [row for rows in sizes.values() for row in rows]
    return f"{_method(every)}\n\n{table(['method', *sizes], lines.values())}"


def _wins(runs: list[Row], rivals: list[Row], cost: str) -> int:
    return sum(
        getattr(run, cost)
        == min(getattr(r, cost) for r in rivals if (r.problem, r.seed) == (run.problem, run.seed))
        for run in runs
    )


def _solved(runs: list[Row]) -> list[Row]:
    return [run for run in runs if math.isfinite(run.nfev_to_solve)]


def _mean(runs: list[Row], field: str) -> float:
    return fmean(getattr(run, field) for run in runs)
