"""BFGS with a weak Wolfe line search, which Lewis and Overton propose for nonsmooth functions.

It has no stop test: it goes on until a line search fails. The two constants of the search, and the
scaling of the first matrix, are the defaults of PyGRANSO.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2

Objective = Callable[[Any], tuple[float, Any]]

_DECREASE, _CURVATURE = 1e-4, 0.5
_TRIALS = 100
_PAIRS = 10  # as in SciPy's L-BFGS-B


class FullMemory:
    """The inverse Hessian, of which only the upper triangle is kept."""

    def __init__(self) -> None:
        self.matrix: Any = None

    def times(self, vector: Any) -> Any:
        return vector if self.matrix is None else dsymv(1.0, self.matrix, vector)

    def update(self, step: Any, change: Any) -> None:
        curvature = step @ change
        if self.matrix is None:
            self.matrix = np.eye(len(step), order="F") * (curvature / (change @ change))
        image = self.times(change)
        other = (1 + change @ image / curvature) / 2 * step - image
        self.matrix = dsyr2(1 / curvature, step, other, a=self.matrix, overwrite_a=True)


class LimitedMemory:
    """The two-loop recursion over the latest pairs."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[Any, Any, float]] = deque(maxlen=_PAIRS)
        self.scale = 1.0

    def times(self, vector: Any) -> Any:
        vector, shares = vector.copy(), []
        for step, change, curvature in reversed(self.pairs):
            shares.append(step @ vector / curvature)
            vector -= shares[-1] * change
        vector *= self.scale
        for step, change, curvature in self.pairs:
            vector += (shares.pop() - change @ vector / curvature) * step
        return vector

    def update(self, step: Any, change: Any) -> None:
        self.pairs.append((step, change, step @ change))
        self.scale = step @ change / (change @ change)


def _search(fun: Objective, x: Any, value: float, slope: float, direction: Any) -> Any:
    """Double, then bisect, until f has fallen enough and its slope has risen enough."""
    low, high, length = 0.0, math.inf, 1.0
    for _ in range(_TRIALS):
        trial = x + length * direction
        trial_value, gradient = fun(trial)
        if not trial_value < value + _DECREASE * length * slope:
            high = length
        elif not gradient @ direction > _CURVATURE * slope:
            low = length
        else:
            return trial, trial_value, gradient
        length = (low + high) / 2 if high < math.inf else 2 * low
    return None


def minimize(fun: Objective, x: Any, inverse: FullMemory | LimitedMemory) -> Any:
    """Return the last iterate."""
    value, gradient = fun(x)
    while True:
        direction = -inverse.times(gradient)
        slope = gradient @ direction
        found = _search(fun, x, value, slope, direction) if slope < 0 else None
        if found is None:
            return x
        step, change = found[0] - x, found[2] - gradient
        if step @ change > 0:  # only rounding can make it otherwise
            inverse.update(step, change)
        x, value, gradient = found
