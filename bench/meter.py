"""An objective that keeps count for any solver, and ends its run at the same limits."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any


class Stop(BaseException):
    """Carries the status. It is no ``Exception``, because some solvers swallow those."""


class Meter:
    """``records`` has the count, the value and the CPU seconds of each new lowest value."""

    def __init__(
        self,
        fun: Callable[[Any], tuple[float, Any]],
        budget: float = math.inf,
        seconds: float = math.inf,
        goal: float = -math.inf,
    ) -> None:
        self.fun, self.budget, self.seconds, self.goal = fun, budget, seconds, goal
        self.count, self.best = 0, math.inf
        self.records: list[tuple[int, float, float]] = []
        self._began = time.process_time()

    def elapsed(self) -> float:
        return time.process_time() - self._began

    def cost_to(self, goal: float) -> tuple[float, float]:
        """The count and the seconds at which the value first fell that low, or inf."""
        met = ((count, seconds) for count, value, seconds in self.records if value <= goal)
        return next(met, (math.inf, math.inf))

    def __call__(self, x: Any) -> tuple[float, Any]:
        if self.count >= self.budget:
            raise Stop("MAX_EVALUATIONS")
        value, subgradient = self.fun(x)
        self.count += 1
        elapsed = self.elapsed()
        if value < self.best:
            self.best = float(value)
            self.records.append((self.count, self.best, elapsed))
        if self.best <= self.goal:
            raise Stop("REACHED")
        if elapsed > self.seconds:
            raise Stop("MAX_TIME")
        return value, subgradient
