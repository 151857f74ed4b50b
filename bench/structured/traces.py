"""The values that a solver reaches, against the clock."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import numpy as np

import rqnbm
from bench.structured.contests import Contest, Rival


class Trace(NamedTuple):
    times: Any
    values: Any
    status: str
    total: float

    @property
    def final(self) -> float:
        return float(np.nanmin(self.values))

    def time_to(self, reference: float, gap: float) -> float:
        reached = self.values <= reference + gap * abs(reference)
        return float(self.times[reached.argmax()]) if reached.any() else math.inf


def trace(contest: Contest, solver: Rival, seconds: float) -> Trace:
    """Run a method of ``minimize``, or a specialist, for at most about that long."""
    if isinstance(solver, str):
        return _trace_method(contest, solver, seconds)
    iterates, status = solver(contest.x0.copy()), "ended"
    times, values = [0.0], [contest.problem(contest.x0)[0]]
    began = time.perf_counter()
    for x in iterates:
        times.append(times[-1] + time.perf_counter() - began)
        values.append(contest.problem(x)[0])  # off the clock, since a specialist does not need it
        if times[-1] > seconds:
            status = "out of time"
            break
        began = time.perf_counter()
    return Trace(np.array(times), np.array(values), status, times[-1])


def _trace_method(contest: Contest, method: str, seconds: float) -> Trace:
    began = time.perf_counter()
    result = rqnbm.minimize(
        contest.problem, contest.x0, contest.manifold, method=method, max_time=seconds, record=True
    )
    total = time.perf_counter() - began
    # Whatever the run's own clock missed is charged to its start.
    times = np.append(result.history["time"] + max(total - result.time_total, 0), total)
    return Trace(times, np.append(result.history["fun"], result.fun), result.status.name, total)
