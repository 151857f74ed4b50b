"""How time and memory grow with a planar pose graph. Memory is read from Linux's /proc."""

from __future__ import annotations

import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

import rqnbm
from bench.structured import graphs


def _megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def _solve(poses: int, seconds: float) -> tuple[str, float, float]:
    rqnbm.minimize(graphs.streets(30), maxiter=3)  # imports are no part of the cost
    before = _megabytes("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    graph = graphs.streets(poses)
    with threadpool_limits(1):
        began = time.perf_counter()
        result = rqnbm.minimize(graph, max_time=seconds)
    return result.status.name, time.perf_counter() - began, _megabytes("VmHWM") - before


def measure(poses: int, seconds: float) -> tuple[str, float, float]:
    """Return the status, the seconds, and the megabytes that a fresh process gains."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_solve, poses, seconds).result()
