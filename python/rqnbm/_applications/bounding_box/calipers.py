"""The least rectangles around many convex polygons at once, by rotating calipers.

A least rectangle has a side along an edge of its polygon, so each edge is tried. Points of the
plane are complex numbers.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Plane: TypeAlias = NDArray[np.complex128]

# Wider than the range of one polygon's angles, so that one sorted array holds all polygons.
_STRIDE = 16.0


def least_rectangles(tails: Plane, heads: Plane, owners: NDArray[np.intp]) -> Plane:
    """Return the unit normal of one side of each polygon's least rectangle.

    Edge ``i`` joins ``tails[i]`` and ``heads[i]`` in polygon ``owners[i]``. The edges come in any
    order and direction. The polygons are numbered from 0 and have the origin inside.
    """
    clockwise = (tails.conj() * heads).imag < 0
    tails, heads = np.where(clockwise, heads, tails), np.where(clockwise, tails, heads)
    # Collinear edges tie in direction, so order by position: that of the middle, which is distinct.
    middles = tails + heads
    bearings = _STRIDE * owners + np.angle(middles)
    order = np.argsort(bearings)
    owners, heads, normals = owners[order], heads[order], (tails - heads)[order] * 1j
    normals /= np.abs(normals)
    inverses = normals.conj()
    angles = np.maximum.accumulate(bearings[order] - np.angle(middles[order] * inverses))
    firsts = np.searchsorted(owners, np.arange(owners[-1] + 1))
    starts = angles[firsts][owners]

    def farthest(quarter_turns: int) -> Plane:
        """The vertex that is farthest along each turned normal, in the frame of its edge."""
        turned = angles + quarter_turns * np.pi / 2
        turned = np.where(
            turned < starts + 2 * np.pi, turned, np.maximum(turned - 2 * np.pi, starts)
        )
        vertices: Plane = heads[np.searchsorted(angles, turned, side="right") - 1]
        return vertices * inverses

    areas = (heads * inverses - farthest(2)).real * (farthest(1) - farthest(3)).imag
    least = np.minimum.reduceat(areas, firsts)
    winners = np.flatnonzero(areas == least[owners])
    chosen: Plane = normals[winners[np.searchsorted(winners, firsts)]]
    return chosen
