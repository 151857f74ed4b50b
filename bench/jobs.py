"""Whole jobs side by side: multistart on one and two cores, and boxes against trimesh.

Run ``python -m bench.jobs`` on a quiet machine. It prints two Markdown tables.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from trimesh.bounds import oriented_bounds

import rqnbm
from bench.markdown import add_page_option, publish, table
from bench.problems.clouds import SHAPES, cloud
from rqnbm.problems import SparseVector

# Where most points are on the hull, trimesh needs minutes for a million of them.
CLOUDS = [
    *((shape, 1000) for shape in SHAPES),
    *((shape, 10_000) for shape in ("gaussian", "sphere", "ellipsoid", "torus mesh")),
    *((shape, 100_000) for shape in ("gaussian", "scanned cone")),
    *((shape, 1_000_000) for shape in ("gaussian", "cube", "polytope")),
]
SMOKE_CLOUDS = [("gaussian", 1000), ("torus mesh", 400)]


def race(calls: list[Callable[[], Any]], seconds: float) -> tuple[list[float], list[Any]]:
    """Take turns for about that long, and return each call's best time and its result."""
    best, results = [math.inf] * len(calls), [None] * len(calls)
    end = time.perf_counter() + seconds
    while math.inf in best or time.perf_counter() < end:
        for index, call in enumerate(calls):
            began = time.perf_counter()
            results[index] = call()
            best[index] = min(best[index], time.perf_counter() - began)
    return best, results


def compare_cores(n: int, starts: int, seconds: float) -> str:
    problem = SparseVector.random(n, rng=0)
    Q = problem.Q

    def in_python(x: np.ndarray) -> tuple[float, np.ndarray]:
        image = Q @ x
        return np.abs(image).sum(), np.sign(image) @ Q

    lines = []
    for name, fun in {"compiled": problem, "Python": in_python}.items():
        search = partial(rqnbm.multistart, fun, problem.manifold, rng=0)
        search(starts=4, n_jobs=2, maxiter=1)  # the workers start once, and are then reused
        calls = [partial(search, starts=starts, n_jobs=n_jobs) for n_jobs in (1, 2)]
        (serial, parallel), results = race(calls, seconds)
        values = [[run.fun for run in result.runs] for result in results]
        lines.append(
            [
                f"sparse vector, n = {n}, {name}",
                starts,
                f"{1e3 * serial / starts:.0f}",
                f"{serial / parallel:.2f}",
                "yes" if values[0] == values[1] else "NO",
            ]
        )
    return table(
        ["objective", "starts", "one run (ms)", "speed-up on two cores", "same runs"], lines
    )


def compare_boxes(clouds: list[tuple[str, int]], seconds: float) -> str:
    lines = []
    for shape, count in clouds:
        points = cloud(shape, count, 0)
        calls = [partial(find, points) for find in (rqnbm.oriented_bounding_box, oriented_bounds)]
        (ours, theirs), (box, (_, extents)) = race(calls, seconds)
        ratios = f"{ours / theirs:.2f}", f"{box.volume / extents.prod():.6f}"
        lines.append([shape, len(points), f"{1e3 * ours:.1f}", *ratios])
    return table(["shape", "points", "time (ms)", "time / trimesh", "volume / trimesh"], lines)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, to check that it runs")
    add_page_option(parser)
    options = parser.parse_args(arguments)
    cores, boxes = ((5, 4, 0), (SMOKE_CLOUDS, 0)) if options.smoke else ((200, 12, 8), (CLOUDS, 1))
    publish("jobs-cores", compare_cores(*cores), options.page)
    publish("jobs-boxes", compare_boxes(*boxes), options.page)


if __name__ == "__main__":
    main()
