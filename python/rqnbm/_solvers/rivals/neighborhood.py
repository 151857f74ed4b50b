"""The surroundings of the best point, in the problem's own units.

A distance is a multiple of the length L, a subgradient a multiple of the slope S, and a change of
f a multiple of S L. A method that sees only such numbers cannot depend on the units of f or x.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm._solvers.base import Start
from rqnbm._solvers.state import State, load_arrays, load_numbers, numbers_of

ROUNDING = sys.float_info.epsilon
_HUGE = 1e100  # its square still fits


def norm(vector: Array) -> float:
    """The Euclidean norm, without overflow in the squares."""
    return float(dnrm2(vector)) if vector.size else 0.0


class Site(NamedTuple):
    """An evaluated point, with the coordinates of a subgradient in the frame there."""

    point: Array
    frame: Array
    value: float
    subgradient: Array


class Trial(NamedTuple):
    """A site as seen from the center."""

    site: Site
    direction: Array  # a unit vector
    distance: float
    change: float
    subgradient: Array  # transported to the center
    slope: float  # of f along the step, at its end


@dataclass
class _Units:
    extent: float
    widest: float
    slope: float
    next_slope: float  # lagging by a tenth of L keeps S from vanishing at a smooth minimum
    travelled: float = 0.0


class Neighborhood:
    """Holds the center and the units, and evaluates steps."""

    def __init__(self, start: Start, *, exponential: bool = False) -> None:
        self._manifold = start.manifold
        self._native = native = start.manifold._native
        self._evaluator = start.evaluator
        self._exponential = exponential
        center = self._site(start.point, start.value, start.subgradient)
        if self._is_rounding(center, start.subgradient):
            center.subgradient[:] = 0
        slope, extent = norm(center.subgradient), native.extent(center.point)
        # A start so near the origin that f cannot tell them apart suggests no length.
        widest = extent if slope * extent > 1e-8 * abs(start.value) else max(extent, 1e3)
        self._units = _Units(extent, widest if extent else 0.0, slope or 1.0, slope or 1.0)
        self._settle(center)
        self._lowest = start.value - 1e20 * max(abs(start.value), self.slope * self.length)
        self._farthest = _HUGE * self.length

    def accuracy(self, tolerance: float) -> float:
        """The error in f that a relative tolerance allows."""
        return max(tolerance * self.scale, 16 * self.noise)

    def is_unbounded(self) -> bool:
        return self.center.value < self._lowest or self.length > self._farthest

    def reach(self, direction: Array) -> float:
        """The longest step that should be taken along a unit vector."""
        return min(1.0, self._native.step_limit(direction) / self.length)

    def try_step(self, direction: Array, distance: float) -> Trial | None:
        """Evaluate a step along a unit vector; ``None`` if anything there is not finite."""
        center, length = self.center, distance * self.length
        arrival = self._native.retract(center.point, center.frame, direction, length)
        if arrival is None:
            return None
        point, frame, velocity = arrival
        target = self._follow_geodesic(length * direction) if self._exponential else point
        if target is None:
            return None
        value, euclidean = self._evaluator(target)
        # The retracted point lends its frame to the geodesic's end, which is within O(length^2).
        subgradient = self._native.coordinates(point, frame, euclidean)
        if not (math.isfinite(value) and norm(subgradient) / self.slope < _HUGE):
            return None
        site = Site(point, frame, value, subgradient)
        if self._exponential:
            site = self._site(target, value, euclidean)
        back = _core.transport(direction, velocity, subgradient / self.slope, True)
        back *= norm(velocity)  # so that its product with the direction is the slope
        change = (value - center.value) / self.slope / self.length
        if not abs(change) < _HUGE:
            change = math.copysign(_HUGE, change)
        return Trial(site, direction, distance, change, back, float(back @ direction))

    def step_from(self, site: Site, distance: float) -> Site | None:
        """Evaluate a step against the subgradient of any site."""
        direction = site.subgradient / -norm(site.subgradient)
        length = min(distance, self.reach(direction)) * self.length
        arrival = self._native.retract(site.point, site.frame, direction, length)
        if arrival is None:
            return None
        reached = self._site(arrival[0], *self._evaluator(arrival[0]))
        finite = math.isfinite(reached.value) and norm(reached.subgradient) / self.slope < _HUGE
        return reached if finite else None

    def move(self, site: Site, distance: float) -> None:
        """Make ``site`` the center."""
        units = self._units
        units.extent = self._native.extent(site.point)
        units.widest = max(units.widest, units.extent)
        units.travelled += distance
        if units.travelled >= 0.1:
            units.travelled = 0.0
            units.slope = units.next_slope
            units.next_slope = norm(site.subgradient) or units.slope
        renewed = self._native.renew_frame(site.point, site.frame)
        if renewed is not None:
            turned = self._native.change_frame(site.point, site.frame, renewed, site.subgradient)
            site = Site(site.point, renewed, site.value, turned)
        self._settle(site)

    def state(self) -> State:
        return {**site_state(self.center, "center"), **numbers_of(self._units, "units")}

    def restore(self, state: State) -> None:
        load_numbers(self._units, "units", state)
        self._settle(load_site(self.center, "center", state))

    def _settle(self, center: Site) -> None:
        units = self._units
        self.center = center
        self.length = max(units.extent, 1e-3 * units.widest) or 1.0
        self.slope = max(units.slope, units.next_slope)
        self.subgradient = center.subgradient / self.slope
        self.magnitude = abs(center.value) / self.slope / self.length
        self.scale = min(max(self.magnitude, 1e-4), 1.0)  # what a tolerance is relative to
        blur = norm(self.subgradient) * units.extent / self.length
        self.noise = ROUNDING * (self.magnitude + blur)  # of the value, and of the point

    def _site(self, point: Array, value: float, euclidean: Array) -> Site:
        frame = self._native.make_frame(point)
        return Site(point, frame, value, self._native.coordinates(point, frame, euclidean))

    def _is_rounding(self, site: Site, euclidean: Array) -> bool:
        """Whether the Euclidean subgradient is normal to the manifold, but for rounding."""
        size = norm(site.subgradient)
        if size == 0:
            return True
        tangent = self._native.tangent(site.point, site.frame, site.subgradient / size)
        return size < float(np.abs(8 * ROUNDING * euclidean) @ np.abs(tangent))

    def _follow_geodesic(self, step: Array) -> Array | None:
        manifold, center = self._manifold, self.center
        tangent = self._native.tangent(center.point, center.frame, step)
        with np.errstate(all="ignore"):
            end = manifold._exp(manifold._unflatten(center.point), manifold._unflatten(tangent))
        if not np.isfinite(manifold._flatten(end, "the result of exp")).all():
            return None
        nearest = manifold._project(end)  # so that rounding does not pile up
        return manifold._flatten(nearest, "the result of project")


def site_state(site: Site, prefix: str) -> State:
    return {f"{prefix}.{name}": np.array(part) for name, part in site._asdict().items()}


def load_site(like: Site, prefix: str, state: State) -> Site:
    point, frame, value, subgradient = load_arrays(site_state(like, prefix), state)
    return Site(point, frame, float(value), subgradient)
