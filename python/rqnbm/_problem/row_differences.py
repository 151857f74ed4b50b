"""The Jacobian of a constraint from its values, which are taken only inside the box."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rqnbm._base.arrays import Array
from rqnbm._problem.bounds import Box
from rqnbm._problem.differences import Chart, slopes_at
from rqnbm._problem.layout import Layout
from rqnbm._problem.residuals import Local, Map, Residual, output_of
from rqnbm.manifolds import Euclidean

# A step is this share of its entry, which counts as at least the second share of the largest.
_STEP = 2.0**-17
_LEAST_ENTRY = 1e-2
# A row is bent if two changes along one axis differ by this share of their mean, plus the second
# share of the row's largest change. Changes below the third share of its value are too rounded.
_BEND = 1e-3
_LEAST_BEND = 1e-6
_LEAST_CHANGE = 1e-10


@dataclass(frozen=True, eq=False)
class Differenced(Residual):
    """All rows share differences of second order. One that a kink bends gets steps of its own."""

    function: Callable[[Any], Any]
    box: Box

    def bind(self, layout: Layout, point: Array, name: str) -> Map:
        output = output_of(self.function(layout.unflatten(point.copy())), name)
        # Steps are along the axes of the array, whatever the manifold.
        box = self.box._replace(coordinates=self.box.entries)

        def values_at(point: Array) -> Array:
            given = self.function(layout.unflatten(box.clip(point)))
            return output.flatten(given, f"the value of {name}")

        def at(point: Array) -> Local:
            point, values = point.copy(), values_at(point)
            jacobian = cache(lambda: _jacobian(values_at, point, values, box))
            return Local(values, lambda multipliers: jacobian().T @ multipliers, jacobian)

        return Map(at, output)


def _jacobian(values_at: Callable[[Array], Array], point: Array, values: Array, box: Box) -> Array:
    down, up = box.room(point, point.size)
    sizes = np.maximum(np.abs(point), _LEAST_ENTRY * np.abs(point).max())
    steps = np.minimum(_STEP * np.where(sizes > 0, sizes, 1), (up - down) / 4)
    steps = (point + np.where(up >= -down, steps, -steps)) - point
    is_central = np.abs(steps) <= np.minimum(up, -down)

    def rises(multiples: Any) -> Array:
        table = np.zeros((len(values), point.size))
        for index in np.flatnonzero(steps):
            moved = point.copy()
            moved[index] += multiples[index] * steps[index]
            table[:, index] = values_at(moved) - values
        return table

    with np.errstate(all="ignore"):
        first, other = rises(np.ones(point.size)), rises(np.where(is_central, -1, 2))
        bends = np.where(is_central, first + other, other - 2 * first)
        changes = first - bends / 2
        largest = np.abs(changes).max(axis=1)
        allowed = _BEND * np.abs(changes) + _LEAST_BEND * largest[:, None]
        # One-sided steps along each axis are straight even at a kink, unlike one along them all.
        together = values_at(point + steps) - values - first.sum(axis=1)
        is_straight = (np.abs(bends) <= allowed).all(axis=1)
        is_straight &= np.abs(together) <= _BEND * largest
        is_straight &= largest >= _LEAST_CHANGE * np.abs(values)
        jacobian: Array = np.where(steps == 0, 0, changes / steps)
    for row in np.flatnonzero(~is_straight & np.isfinite(values)):
        value = _one_row(values_at, row)
        jacobian[row] = slopes_at(Chart(value, Euclidean(point.size), point, box=box), central=True)
    return jacobian


def _one_row(values_at: Callable[[Array], Array], row: Any) -> Callable[[Array], float]:
    return lambda point: float(values_at(point)[row])
