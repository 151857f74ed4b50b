"""A box with its axes, and the boxes that given axes put around points."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rqnbm._base.arrays import Array

# Temporary arrays of about this many entries stay in cache.
BLOCK = 2**17


@dataclass(frozen=True, eq=False)
class OrientedBox:
    """The points ``p`` with ``abs(rotation @ (p - center)) <= extents / 2``.

    The rows of ``rotation`` are the axes, longest first, and its determinant is +1.
    """

    center: Array
    rotation: Array
    extents: Array

    @property
    def volume(self) -> float:
        """The product of the extents: in the plane, the area."""
        return math.prod(map(float, self.extents))

    @property
    def corners(self) -> Array:
        """One row for each of the ``2 ** d`` corners. The last axis changes side fastest."""
        sides = np.array(list(itertools.product((-0.5, 0.5), repeat=len(self.extents))))
        corners: Array = self.center + (sides * self.extents) @ self.rotation
        return corners


def enclose(coordinates: Array, axes: Array, origin: Array, unit: float) -> OrientedBox:
    """Return the box with these axes around the columns of ``origin + unit * coordinates``."""
    heights = axes @ coordinates
    low, high = heights.min(axis=1), heights.max(axis=1)
    order = np.argsort(low - high, kind="stable")
    rotation = axes[order]
    leading = rotation[np.arange(len(axes)), np.abs(rotation).argmax(axis=1)]
    rotation *= np.sign(leading)[:, None]
    rotation[-1] *= np.sign(np.linalg.det(rotation))
    return OrientedBox(
        origin + unit * ((low + high) / 2 @ axes), rotation, unit * (high - low)[order]
    )


def widths(points: Array, directions: Array) -> Array:
    """Return the width of the points along each unit vector in the last axis of ``directions``."""
    rows = directions.reshape(-1, points.shape[1])
    step = max(8, BLOCK // len(points))
    # NumPy reduces fastest along whichever axis leaves it long, contiguous runs.
    blocks = [
        np.ptp(points @ block.T, axis=0)
        if len(block) > len(points)
        else np.ptp(block @ points.T, axis=1)
        for block in np.split(rows, range(step, len(rows), step))
    ]
    return np.concatenate(blocks).reshape(directions.shape[:-1])


def volumes(points: Array, frames: Array) -> Array:
    """Return the volume of the box around the points for each matrix of axes."""
    products: Array = widths(points, frames).prod(axis=-1)
    return products
