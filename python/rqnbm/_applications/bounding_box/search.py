"""Chooses the axes of the box: exactly in the plane, and by local searches beyond it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rqnbm._applications.bounding_box.box import volumes, widths
from rqnbm._applications.bounding_box.calipers import least_rectangles
from rqnbm._applications.bounding_box.hull import convex_hull
from rqnbm._applications.bounding_box.polyhedron import Polyhedron
from rqnbm._base.arrays import Array
from rqnbm._driver.minimize import minimize
from rqnbm.problems import BoundingBox


class _Effort(NamedTuple):
    tol: float
    evaluations_per_entry: int  # of the rotation; it bounds the time in many dimensions


_ROUGH = _Effort(1e-4, 10)
_FINE = _Effort(1e-10, 100)
# Shares of the other widths: below which a width is thin, and to which it is stretched.
_THIN = 1e-4
_THICKENED = 1e-2
# Boxes whose axes all agree to this cosine lead to the same minimum, as a rule.
_SAME_AXIS = 0.995
# In space a rounder hull has more local minima, and is given more runs.
_VARIETY_PER_RUN = 24
_MAX_RUNS = 24
# Beyond three dimensions: the runs, the points that they see, and the runs finished on all points.
_RANDOM_STARTS = 32
_OUTER_POINTS = 2000
_FINALISTS = 3


def best_axes(points: Array, given_axes: Array, rng: np.random.Generator) -> Array:
    """Return the rows of the best rotation for points that are on their principal axes.

    ``given_axes`` are the caller's coordinate axes, along which data is often built.
    """
    dimension = points.shape[1]
    if dimension < 2:
        return np.eye(dimension)
    if dimension == 2:
        return _in_plane(points)
    if dimension > 3:
        spreads = np.ptp(points, axis=0)
        thin = spreads < _THIN * spreads.max()
        if thin.any():
            return _settled(points, _thin_axes_first(points, thin, rng), rng)
        return _in_many_dimensions(points, given_axes, rng)
    return _settled(points, _in_space(points), rng)


def _thin_axes_first(points: Array, thin: Any, rng: np.random.Generator) -> Array:
    """Solve for a thicker copy of nearly flat points, and carry its thin sides back.

    While the copy is still thin, the best sides hardly depend on how thin it is.
    """
    spreads = np.ptp(points, axis=0)
    stretch = np.where(thin, max(1, _THICKENED * spreads[~thin].min() / spreads[thin].max()), 1)
    thicker = points * stretch
    axes = _in_many_dimensions(thicker, np.eye(len(thin)), rng)
    normals = axes[np.argsort(widths(thicker, axes))] * stretch
    orthonormal: Array = np.linalg.qr(normals.T)[0].T
    return orthonormal


def _settled(points: Array, axes: Array, rng: np.random.Generator) -> Array:
    """Search again within a span that nearly holds the points.

    The thin widths are so sensitive to a step that they keep the solver from turning the others.
    """
    extents = widths(points, axes)
    wide = extents >= _THIN * extents.max()
    if not wide.all():
        within = points @ axes[wide].T
        turn = best_axes(within, np.eye(within.shape[1]), rng)
        if volumes(within, turn) < extents[wide].prod():
            axes[wide] = turn @ axes[wide]
    return axes


def _in_plane(points: Array) -> Array:
    ring = points[convex_hull(points)[0].vertices] @ np.array([1, 1j])
    ring -= ring.mean()
    (normal,) = least_rectangles(ring, np.roll(ring, -1), np.zeros(len(ring), np.intp))
    return np.array([[normal.real, normal.imag], [-normal.imag, normal.real]])


def _in_space(points: Array) -> Array:
    polyhedron = Polyhedron(points)
    sizes, frames = polyhedron.promising_frames()
    best: Array = frames[0]
    if abs(sizes[0] / polyhedron.volume - 1) < _FINE.tol:  # the hull is itself a box
        return best
    problem = _unit_problem(polyhedron.vertices)
    runs = min(1 + polyhedron.variety // _VARIETY_PER_RUN, _MAX_RUNS)
    if runs > 1:
        starts = islice(_distinct(frames), runs)
        best = _polished(problem, starts, _ROUGH)
    return _polished(problem, [best], _FINE)


def _in_many_dimensions(points: Array, given_axes: Array, rng: np.random.Generator) -> Array:
    dimension = points.shape[1]
    reach = np.square(points / points.std(axis=0)).sum(axis=1)
    outer = _unit_problem(points[np.argsort(-reach, kind="stable")[:_OUTER_POINTS]])
    starts = [np.eye(dimension), *([given_axes] if len(given_axes) == dimension else [])]
    drawn = [outer.manifold.random_point(rng) for _ in range(_RANDOM_STARTS)]
    found = [_polished(outer, [start], _ROUGH) for start in starts + drawn]
    frames = np.array(starts + found)
    whole = _unit_problem(points)
    finalists = frames[np.argsort(volumes(whole.points, frames), kind="stable")[:_FINALISTS]]
    return _polished(whole, finalists, _FINE)


def _polished(problem: BoundingBox, starts: Iterable[Array], effort: _Effort) -> Array:
    maxfev = effort.evaluations_per_entry * problem.points.shape[1] ** 2
    results = (minimize(problem, start, tol=effort.tol, maxfev=maxfev) for start in starts)
    axes: Array = min(results, key=lambda result: result.fun).x
    return axes


def _distinct(frames: Array) -> Iterator[Array]:
    """Yield the frames in order, but for those with nearly the axes of an earlier one."""
    while len(frames):
        yield frames[0]
        frames = frames[np.abs(frames @ frames[0].T).max(axis=2).min(axis=1) < _SAME_AXIS]


def _unit_problem(points: Array) -> BoundingBox:
    """Scale the volume to about 1, far from underflow however thin the points are."""
    return BoundingBox(points / np.exp(np.log(np.ptp(points, axis=0)).mean()))
