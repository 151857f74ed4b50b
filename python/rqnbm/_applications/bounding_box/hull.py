"""Convex hulls, on whose vertices alone a box depends."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from rqnbm._applications.bounding_box.box import BLOCK
from rqnbm._base.arrays import Array

_SAMPLE = 4096
# In more dimensions an inner polytope has too many facets and holds too few of the points.
_MAX_FILTER_DIMENSION = 4


def convex_hull(points: Array) -> tuple[Any, Array]:
    """Return the hull of ``points / scales``, and the scales, which make thin shapes round.

    The points must be on their principal axes and flat along none.
    """
    scales = np.abs(points.T, order="C").max(axis=1)
    try:
        return ConvexHull(points / scales), scales
    except QhullError:  # nearly coincident facets that Qhull cannot merge, so let it perturb them
        return ConvexHull(points / scales, qhull_options="QJ"), scales


def without_interior(points: Array) -> Array:
    """Drop the points within a polytope of a few outer ones, if that is most of them.

    This takes a fraction of the time that Qhull would spend on them.
    """
    count, dimension = points.shape
    if count < 2 * _SAMPLE or not 2 <= dimension <= _MAX_FILTER_DIMENSION:
        return points
    sample = points[np.linspace(0, count - 1, _SAMPLE).astype(np.intp)]
    rounded = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[0]
    directions = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=dimension)))
    corners = sample[np.unique((directions @ rounded.T).argmax(axis=1))]
    try:
        planes = ConvexHull(corners).equations
    except QhullError:  # the sample is flat
        return points
    if np.count_nonzero(_outside(sample, planes)) > 0.7 * _SAMPLE:
        return points
    return np.concatenate([corners, points[_outside(points, planes)]])


def _outside(points: Array, planes: Array) -> Any:
    normals, limits = np.ascontiguousarray(planes[:, :-1]), -planes[:, -1:]
    step = BLOCK // len(planes)
    return np.concatenate(
        [
            (normals @ points[first : first + step].T > limits).any(axis=0)
            for first in range(0, len(points), step)
        ]
    )
