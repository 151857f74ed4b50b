"""A subgradient from values alone.

Differences that straddle a kink mix its pieces coordinate by coordinate, which gives no subgradient
and can confirm a point far from stationary. So each set of differences is tested for straightness.
If it is bent the steps shrink, and at last move a little aside, to where f has one piece.

Steps follow the retraction along the manifold's own coordinates. Nothing is kept between points, so
a run repeats, and resumes, exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rqnbm._base.arrays import Array
from rqnbm._problem.bounds import Box
from rqnbm.manifolds import Manifold

SCHEMES = ("2-point", "3-point")
DIFFERENCE_TOLERANCE = 1e-5

_EPSILON = float(np.finfo(np.float64).eps)
# The widest steps change f by about this share of the numbers that it is made of.
_WIDE = 1e-5
# No step is shorter than this share of the entries that it moves, or rounding would undo it.
_SHORTEST = 4 * _EPSILON
# No step is longer than this share of the longest that the manifold allows.
_NEARLY_FLAT = 1 / 64
# The search for such a step: how far it may miss, its largest factor, and its number of tries.
_WIDE_SLACK = 30.0
_WIDE_FACTOR = 1e3
_WIDE_TRIES = 8
# The finest steps change f by this share of the geometric mean of |f| and its rounding,
_FINE = 1e-2
# and by at least this many roundings.
_FINE_ROUNDINGS = 1e3
# The steps in between, as a multiple of the finest.
_MIDDLE = 256
# Differences are straight if they deviate by at most this many roundings for each one,
_STRAIGHT_ROUNDINGS = 4
# or, the finest, by this share of the change that they are meant to cause.
_STRAIGHT_SHARE = 1e-4
# A deviation of this many such changes for each coordinate is noise, since no kink is as steep.
_NOISY = 10
# Moves aside: how many are tried, and their most steps along each coordinate.
_MOVES = 3
_MOVE_STEPS = 64


def is_scheme(jac: Any) -> bool:
    """Return whether ``jac`` asks for differences."""
    return isinstance(jac, str) and jac in SCHEMES


def differenced(
    value: Callable[[Array], float], manifold: Manifold, scheme: str, box: Box | None
) -> Callable[[Array], tuple[float, Array]]:
    """Turn a function of a flat point into one that also returns a flat Euclidean subgradient."""

    def evaluate(point: Array) -> tuple[float, Array]:
        chart = Chart(value, manifold, point, box=box)
        if not math.isfinite(chart.value) or manifold.dim == 0:
            return chart.value, np.zeros_like(point)
        return chart.value, chart.subgradient(slopes_at(chart, central=scheme == "3-point"))

    return evaluate


class Chart:
    """The objective around a point, as a function of tangent coordinates.

    Its axes are those of the manifold's frame, or else the rows of ``basis``. With a ``box``, steps
    keep inside it.
    """

    def __init__(
        self,
        function: Callable[[Array], float],
        manifold: Manifold,
        point: Array,
        frame: Array | None = None,
        basis: Array | None = None,
        box: Box | None = None,
    ) -> None:
        self.function = function
        self.manifold = manifold
        self.native = manifold._native
        self.point = point
        self.frame = self.native.make_frame(point) if frame is None else frame
        self.basis = basis
        self.count = manifold.dim if basis is None else len(basis)
        self.box = box if box and box.entries.size else None
        self.room = self.box.room(point, manifold.dim) if self.box else None
        self.value = function(point.copy())
        self.known: dict[tuple[int, float], float] = {}

    def at(self, offset: Array) -> float:
        """Return the value, or NaN if there is no finite one."""
        arrival = self.native.retract(self.point, self.frame, self._in_frame(offset))
        if arrival is None:
            return math.nan
        value = self.function(self.inside(arrival[0]))
        return value if math.isfinite(value) else math.nan

    def inside(self, point: Array) -> Array:
        return self.box.clip(point) if self.box else point

    def along(self, index: int, step: float, origin: Array | None = None) -> float:
        if origin is not None:
            return self.at(origin + step * self.axis(index))
        if (index, step) not in self.known:
            self.known[index, step] = self.at(step * self.axis(index))
        return self.known[index, step]

    def axis(self, index: int) -> Array:
        axis = np.zeros(self.count)
        axis[index] = 1
        return axis

    def tangent(self, coordinates: Array) -> Array:
        return self.native.tangent(self.point, self.frame, self._in_frame(coordinates))

    def _size(self, index: int) -> float:
        speeds = np.abs(self.tangent(self.axis(index)))
        fastest = speeds.max()
        shares = speeds / fastest
        return float(shares @ np.abs(self.point) / (shares @ shares) / fastest)

    def longest(self, index: int) -> float:
        """Return a step over which the manifold is still nearly flat."""
        limit = self.native.step_limit(self._in_frame(self.axis(index))) * _NEARLY_FLAT
        width = self.room.upper[index] - self.room.lower[index] if self.room else 0
        return min(limit, width / 4) if width > 0 else limit

    def inward(self, steps: Array, origin: Array | None) -> Array | None:
        """Return the origin nearest to this one from which these steps fit, both ways."""
        if self.room is None:
            return origin
        down, up = self.room
        margins = np.minimum(abs(steps), (up - down) / 2)
        moved = np.clip(0 if origin is None else origin, down + margins, up - margins)
        return moved if moved.any() else None

    def subgradient(self, slopes: Array) -> Array:
        """Return a Euclidean gradient whose Riemannian one has these coordinates."""
        manifold = self.manifold
        if not np.isfinite(slopes).all():
            return np.full_like(self.point, math.nan)
        point, vector = map(manifold._unflatten, (self.point, self.tangent(slopes)))
        return manifold._rows(manifold._lower(point, vector))

    def _in_frame(self, offset: Array) -> Array:
        return offset if self.basis is None else offset @ self.basis

    @cached_property
    def sizes(self) -> Array:
        """The steps that would change the entries that they move by their own size."""
        return np.array([self._size(index) for index in range(self.count)])


class _Differences(NamedTuple):
    slopes: Array
    deviation: float  # how far the values are from lying in a plane, or inf


def slopes_at(chart: Chart, central: bool) -> Array:
    """Return the slopes from the longest steps over which f is straight."""
    count, sizes = chart.count, chart.sizes
    if not math.isfinite(chart.value):
        return np.zeros(count)
    wide, changes, magnitude = wide_steps(chart)
    rounding = _EPSILON * magnitude
    change = max(_FINE * math.sqrt(rounding) * abs(chart.value) ** 0.5, _FINE_ROUNDINGS * rounding)
    shares = np.divide(change, changes, out=np.full(count, _WIDE), where=changes > change)
    fine = np.copysign(_exact(np.maximum(shares * abs(wide), _SHORTEST * sizes)), wide)
    middle = np.copysign(np.minimum(_MIDDLE * abs(fine), abs(wide)), wide)

    straight = _STRAIGHT_ROUNDINGS * rounding * (count + 1)
    for steps in (wide, middle):
        found = _differences(chart, steps, central)
        if found.deviation <= straight and (steps is wide or found.slopes.any()):
            return found.slopes
    best = _differences(chart, fine, central)
    moves = np.random.default_rng(0)
    for _ in range(_MOVES):
        if best.deviation <= max(straight, _STRAIGHT_SHARE * change):
            break
        origin = fine * moves.integers(-_MOVE_STEPS, _MOVE_STEPS, count, endpoint=True)
        best = min(
            best, _differences(chart, fine, central, origin), key=lambda found: found.deviation
        )
    if best.slopes.any() and best.deviation <= _NOISY * count * change:
        return best.slopes
    # Fine steps drown in noise, or are lost on an f that computes in single precision.
    return _differences(chart, wide, central=True).slopes


def wide_steps(chart: Chart) -> tuple[Array, Array, float]:
    """Return a step for each coordinate, the changes of f, and the size of the numbers in f."""
    sizes = chart.sizes
    steps = _exact(_WIDE * np.where(sizes > 0, sizes, 1))
    changes = np.empty_like(steps)
    for index, step in enumerate(steps):
        steps[index], changes[index] = _probe(chart, index, step)
    # Rounding x is felt in f, however much of that cancels in its value.
    magnitude = abs(chart.value) + float(np.nansum(changes / abs(steps) * sizes))
    magnitude = magnitude or float(np.nansum(changes))
    target = _WIDE * magnitude
    for index in range(len(steps) if target > 0 else 0):
        steps[index], changes[index] = scaled_step(
            chart, index, steps[index], changes[index], target
        )
    return steps, changes, magnitude


def _probe(chart: Chart, index: int, step: float) -> tuple[float, float]:
    """Return a step of this length that stays in f's domain if one does, and the change of f."""
    length = min(max(abs(step), _SHORTEST * chart.sizes[index]), chart.longest(index))
    step = math.copysign(_exact(length), step)
    is_outside = chart.room and not chart.room.lower[index] <= step <= chart.room.upper[index]
    if is_outside or math.isnan(chart.along(index, step)):
        step = -step
    return step, abs(chart.along(index, step) - chart.value)


def scaled_step(
    chart: Chart, index: int, step: float, change: float, target: float
) -> tuple[float, float]:
    """Scale a step until it changes f by about ``target``, whatever the variable's unit."""
    has_shrunk = False
    for _ in range(_WIDE_TRIES):
        if not change <= _WIDE_SLACK * target:
            step *= max(1 / _WIDE_FACTOR, target / change)
            has_shrunk = True
        elif change >= target / _WIDE_SLACK or has_shrunk:
            break
        elif change > 0:
            step *= min(_WIDE_FACTOR, target / change)
        else:  # a variable that is nearly zero says nothing of its unit
            step = math.copysign(max(_WIDE_FACTOR * abs(step), _WIDE * _WIDE), step)
        step, change = _probe(chart, index, step)
    return step, change


def _differences(
    chart: Chart, steps: Array, central: bool, origin: Array | None = None
) -> _Differences:
    is_aside, origin = origin is not None, chart.inward(steps, origin)
    value = chart.value if origin is None else chart.at(origin)

    def rises(steps: Array) -> Array:
        return np.array([chart.along(i, step, origin) - value for i, step in enumerate(steps)])

    ahead = rises(steps)
    if central:
        behind = -rises(-steps)
        deviation = float(np.abs(ahead - behind).sum())
        if math.isnan(deviation):  # the edge of f's domain is near
            return _differences(chart, steps, False, origin)
        ahead = (ahead + behind) / 2
    else:
        # Where f is convex, a step back along all coordinates shows a kink that any one crossed.
        deviation = abs(
            chart.at(-steps if origin is None else origin - steps) - value + ahead.sum()
        )
    if origin is not None and not is_aside:  # the plane must also pass through the point itself
        deviation += abs(value - chart.value - float(ahead / steps @ origin))
    return _Differences(ahead / steps, math.inf if math.isnan(deviation) else deviation)


def _exact(steps: Any) -> Any:
    """Round down to powers of two, which are added to a point without error."""
    return np.ldexp(0.5, np.frexp(np.maximum(steps, np.finfo(np.float64).tiny))[1])
