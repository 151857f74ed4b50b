"""``python -m bench.structured``: prints Markdown tables. Run it on a quiet machine.

Every solver has one thread and the same start. Times are in seconds, to a relative gap above the
higher of the two final values in a row.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

import rqnbm
from bench.markdown import add_page_option, labelled_table, publish
from bench.problems import large
from bench.problems.case import gap
from bench.structured import coupled, growth
from bench.structured.contests import contests
from bench.structured.traces import trace
from rqnbm.problems import Packing

GAPS = (1e-3, 1e-6)
Row = dict[str, object]


def _pair(numbers: Iterable[float]) -> str:
    return " / ".join(f"{number:.3g}" if math.isfinite(number) else "-" for number in numbers)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan


def _races(options: argparse.Namespace) -> Iterator[Row]:
    for name, make in contests(options.smoke, options.g2o).items():
        if options.match not in name:
            continue
        contest = make()
        trace(contest, "auto", 0)  # imports are no part of the cost
        ours = trace(contest, "auto", options.seconds)
        for rival, solver in contest.rivals.items():
            theirs = trace(contest, solver, options.seconds)
            higher = max(ours.final, theirs.final)
            own, other = ([run.time_to(higher, share) for share in GAPS] for run in (ours, theirs))
            yield {
                "problem": name,
                "status": ours.status,
                "total": f"{ours.total:.3g}",
                "to 1e-3 / 1e-6": _pair(own),
                "rival": f"{rival} ({theirs.status})",
                "its times": _pair(other),
                "speed-up": _pair(map(_ratio, other, own)),
                "f": f"{ours.final:.11g}",
                "its f": f"{theirs.final:.11g}",
                "relative excess": f"{_ratio(ours.final - theirs.final, abs(higher)):.1e}",
            }


def _packings(options: argparse.Namespace) -> Iterator[Row]:
    count, starts = (6, 2) if options.smoke else (100, 20)
    if options.match in (name := f"Tammes, {count} points, {starts} starts"):
        best = rqnbm.multistart(Packing(count), starts=starts, rng=0, max_time=options.seconds)
        yield {
            "problem": name,
            "successes": sum(run.success for run in best.runs),
            "best angle (degrees)": f"{math.degrees(math.acos(best.fun)):.6f}",
            "total": f"{sum(run.time_total for run in best.runs):.3g}",
        }


def _coupled_kinks(options: argparse.Namespace) -> Iterator[Row]:
    for label, family in large.FAMILIES.items():
        if options.match in (name := f"coupled kinks, {label}"):
            case = coupled.as_terms(family, options.smoke)
            result = rqnbm.minimize(case.fun, case.x0, case.manifold, max_time=options.seconds)
            yield {
                "problem": name.split(" n=")[0] if options.smoke else name,
                "status": result.status.name,
                "gap": f"{gap(result.fun, case.optimum):.1e}",
                "total": f"{result.time_total:.3g}",
            }


def _tenfold(options: argparse.Namespace) -> Iterator[Row]:
    poses = 30 if options.smoke else 2000
    if options.match in (name := f"tenfold planar graph, {poses} / {10 * poses} poses"):
        runs = [growth.measure(factor * poses, factor * options.seconds) for factor in (1, 10)]
        statuses, times, memories = zip(*runs, strict=True)
        yield {
            "problem": name,
            "status": " / ".join(statuses),
            "total": _pair(times),
            "time ratio": _pair([_ratio(*times[::-1])]),
            "memory (MB)": _pair(memories),
            "memory ratio": _pair([_ratio(*memories[::-1])]),
        }


_TABLES = {"races": _races, "packings": _packings, "coupled": _coupled_kinks, "growth": _tenfold}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--match", default="", help="only problems whose name contains this")
    parser.add_argument(
        "--g2o", type=Path, action="append", default=[], metavar="PATH", help="one more pose graph"
    )
    parser.add_argument("--seconds", type=float, help="the limit of each run")
    add_page_option(parser)
    options = parser.parse_args(arguments)
    if options.seconds is None:
        options.seconds = 0.05 if options.smoke else 30
    with threadpool_limits(1):
        texts = []
        for name, rows in _TABLES.items():
            texts.append(labelled_table(rows(options)))
            publish(f"structured-{name}", texts[-1], options.page)
    if not any(texts):
        parser.error(f"no problem's name contains {options.match!r}")


if __name__ == "__main__":
    main()
