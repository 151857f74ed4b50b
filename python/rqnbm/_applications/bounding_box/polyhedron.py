"""Good boxes around a convex polyhedron, from which the solver starts.

Some least box has two adjacent faces that each contain an edge of the polyhedron (O'Rourke's
condition). So its first axis is the normal of a face, or lies on the arc between the normals of
two adjacent faces, and the other axes belong to the least rectangle around the shadow along it.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rqnbm._applications.bounding_box.box import BLOCK, volumes, widths
from rqnbm._applications.bounding_box.calipers import least_rectangles
from rqnbm._applications.bounding_box.hull import convex_hull
from rqnbm._base.arrays import Array

Indices: TypeAlias = NDArray[np.intp]

# In radians: the step along an arc, and the side of the cells that group similar normals.
_SPACING = 0.1
# Up to these numbers of faces, all are tried: at once, and in the second round. More faces cost
# more each, so fewer are tried.
_FEW_FACES = 200
_ALL_FACES = 500
# Ratios to the best volume: worth a closer look, and not worth a local search.
_CLOSE = 1.005
_HOPELESS = 1.05
# Cosines below this are rounding.
_EDGE_ON = 1e-10
# An edge whose shadow is relatively this short has no reliable direction.
_END_ON = 1e-9


class Polyhedron:
    """The convex hull of points in space that are on their principal axes.

    ``variety`` counts the clearly different directions among the normals of its faces.
    """

    def __init__(self, points: Array) -> None:
        hull, self._scales = convex_hull(points)
        used = np.zeros(len(points), bool)
        used[hull.simplices] = True
        self.vertices: Array = points[used]
        self.volume = float(hull.volume * self._scales.prod())
        centred = points - self.vertices.mean(axis=0)
        self._round_normals = np.ascontiguousarray(hull.equations[:, :3])
        self._normals = _unit(self._round_normals / self._scales)
        first, second, third = centred[hull.simplices.T]
        self._areas = _lengths(_cross(second - first, third - first)) / 2

        # An edge is opposite a corner of its face. Those within a flat side are never in outline.
        face, corner = np.nonzero(hull.neighbors > np.arange(len(hull.neighbors))[:, None])
        neighbour = hull.neighbors[face, corner]
        bent = (self._round_normals[face] != self._round_normals[neighbour]).any(axis=1)
        face, corner = face[bent], corner[bent]
        self._sides = face, neighbour[bent]
        self._ends = [centred[hull.simplices[face, (corner + turn) % 3]] for turn in (1, 2)]

        # Large faces come first, as they are the likeliest to be flush with the box.
        count = len(self._normals)
        self._axes = np.concatenate([self._normals[np.argsort(-self._areas)], self._edge_normals()])
        self._cells, self._ranks = _cells_and_ranks(self._axes)
        self.variety = int(np.count_nonzero(self._ranks[:count] == 0))

    def promising_frames(self) -> tuple[Array, Array]:
        """Return the volumes and the axes of small boxes, least first."""
        count = len(self._normals)
        quota = max(_FEW_FACES**2 // count, self.variety)
        faces, spare = np.split(np.argsort(self._ranks[:count], kind="stable"), [quota])
        edges = count + np.flatnonzero(self._ranks[count:] == 0)
        spread = np.concatenate([faces, edges[:: 1 + len(edges) // quota]])
        tried, sizes, frames = self._boxes(spread, np.inf)

        # Then the other faces, or those of the best cells: on a symmetric hull they nearly tie.
        cell_sizes = np.full(len(self._axes), np.inf)
        np.minimum.at(cell_sizes, self._cells[tried], sizes)
        prospects = cell_sizes[self._cells[spare]]
        if count > _ALL_FACES:
            close = int(np.count_nonzero(prospects < _CLOSE * sizes.min()))
            quota = min(close, max(_ALL_FACES**2 // count, self.variety))
            spare = spare[np.argsort(prospects, kind="stable")[:quota]]
        if len(spare):
            _, more_sizes, more_frames = self._boxes(spare, sizes.min())
            sizes, frames = np.append(sizes, more_sizes), np.concatenate([frames, more_frames])
        order = np.argsort(sizes, kind="stable")
        return sizes[order], frames[order]

    def _boxes(self, chosen: Indices, least: float) -> tuple[Indices, Array, Array]:
        """Return those of the chosen first axes that have a hope, with their volumes and frames."""
        normals = self._axes[chosen]
        heights = widths(self.vertices, normals)
        step = max(16, 2 * BLOCK // len(self._normals))
        bounds = heights * self._shadow_areas(normals, step)
        waiting = np.argsort(bounds, kind="stable")[: np.count_nonzero(bounds < least)]
        sizes, frames = np.full(len(normals), np.inf), np.empty((len(normals), 3, 3))
        while len(waiting):
            batch, waiting = waiting[:step], waiting[step:]
            frames[batch] = self._least_frames(normals[batch])
            sizes[batch] = heights[batch] * volumes(self.vertices, frames[batch, 1:])
            waiting = waiting[bounds[waiting] < _HOPELESS * min(least, sizes.min())]
        tried = sizes < np.inf
        return chosen[tried], sizes[tried], frames[tried]

    def _edge_normals(self) -> Array:
        left, right = (self._normals[side] for side in self._sides)
        angles = 2 * np.arctan2(_lengths(left - right), _lengths(left + right))
        counts = (angles / _SPACING).astype(np.intp)
        edges = np.repeat(np.arange(len(counts)), counts)
        steps = np.arange(1, len(edges) + 1) - (np.cumsum(counts) - counts)[edges]
        turned = angles[edges] * steps / (counts[edges] + 1)
        rest = angles[edges] - turned
        blends = np.sin(rest)[:, None] * left[edges] + np.sin(turned)[:, None] * right[edges]
        return _unit(blends[blends.any(axis=1)])

    def _shadow_areas(self, normals: Array, step: int) -> Array:
        """The faces cover a shadow twice, and no rectangle around it is smaller than it."""
        parts = []
        for first in range(0, len(normals), step):
            cosines = normals[first : first + step] @ self._normals.T
            parts.append(np.abs(cosines, out=cosines) @ self._areas)
        return np.concatenate(parts) / 2

    def _least_frames(self, normals: Array) -> Array:
        """Complete each normal with the axes of the least rectangle around the shadow along it."""
        across = _unit(_cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
        planes = across + 1j * _cross(normals, across)
        lit = self._round_normals @ _unit(normals / self._scales).T > _EDGE_ON
        outline = lit.take(self._sides[0], axis=0) != lit.take(self._sides[1], axis=0)
        edges, owners = np.divmod(np.flatnonzero(outline), len(normals))
        onto = planes.take(owners, axis=0)
        tails, heads = (np.einsum("ij,ij->i", end.take(edges, axis=0), onto) for end in self._ends)
        seen = np.abs(heads - tails) > _END_ON * np.abs(tails)
        turns = least_rectangles(tails[seen], heads[seen], owners[seen])
        planes *= turns.conj()[:, None]
        return np.stack([normals, planes.real, planes.imag], axis=1)


def _cells_and_ranks(normals: Array) -> tuple[Indices, Indices]:
    """Return each normal's cell, and how many earlier ones share it. Opposites count as equal."""
    keys = np.abs(np.rint(normals / _SPACING) @ (4 / _SPACING) ** np.arange(3))
    order = np.argsort(keys, kind="stable")
    cells, ranks = np.empty_like(order), np.empty_like(order)
    cells[order] = np.searchsorted(keys[order], keys[order])
    ranks[order] = np.arange(len(order)) - cells[order]
    return cells, ranks


def _cross(left: Array, right: Array) -> Array:
    """As ``np.cross``, whose overhead would be much of the time for a small hull."""
    following, preceding = [1, 2, 0], [2, 0, 1]
    return left[:, following] * right[:, preceding] - left[:, preceding] * right[:, following]


def _lengths(vectors: Array) -> Array:
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return lengths


def _unit(vectors: Array) -> Array:
    return vectors / _lengths(vectors)[:, None]
