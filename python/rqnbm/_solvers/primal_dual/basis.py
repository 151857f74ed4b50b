"""The tangent basis T as a sparse matrix, and the normals of a manifold that is too wide for it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from rqnbm._base.arrays import Array
from rqnbm.manifolds import (
    ComplexCircle,
    ComplexEuclidean,
    Euclidean,
    Manifold,
    Oblique,
    Positive,
    Power,
    Product,
    Sphere,
    Stiefel,
)

# A factor of up to this dimension gets a dense block of T.
_WIDEST_BLOCK = 48
# So does a wider one, if its metric is not the ambient one and T has at most this many entries.
_MOST_ENTRIES = 4_000_000
_MOST_NORMALS = 500


class Basis:
    """The coordinates in which the normal matrix is assembled.

    Row i of T has ``widths[i]`` entries, from column ``starts[i]`` on. If it ``is_ambient``, T is
    the identity instead, and the matrix must be restricted to the tangent space afterwards.
    """

    def __init__(self, manifold: Manifold, point: Array, frame: Array) -> None:
        self._manifold = manifold
        self._native = native = manifold._native
        self.starts, self.widths = _pattern(manifold)
        widest = int(self.widths.max())
        self.is_isometric = _is_isometric(manifold, point, frame)
        self.is_ambient = widest > _WIDEST_BLOCK and (
            self.is_isometric or widest * native.size > _MOST_ENTRIES
        )
        self.is_identity = self.is_ambient or isinstance(manifold, Euclidean | ComplexEuclidean)
        if self.is_ambient:
            self.starts, self.widths = _separate(native.size)
        self.dimension = native.size if self.is_ambient else manifold.dim
        if not self.is_identity:
            firsts = np.zeros(manifold.dim + 1, np.int64)
            firsts[self.starts] = self.starts
            places = np.arange(manifold.dim) - np.maximum.accumulate(firsts)[:-1]
            self._units = (places == np.arange(widest)[:, None]).astype(np.float64)

    def entries(self, point: Array, frame: Array) -> Array:
        """Return the first entry of every row of T, then the second, and so on."""
        if self.is_identity:
            return np.ones((1, self.dimension))
        return np.array([self._native.tangent(point, frame, unit) for unit in self._units])

    def matrix(self, entries: Array) -> Any:
        places = np.arange(len(entries))
        used = places < self.widths[:, None]
        columns = (self.starts[:, None] + places)[used]
        parts = entries.T[used], columns, np.append(0, np.cumsum(self.widths))
        return sparse.csr_array(parts, shape=(len(self.widths), self.dimension))

    def normals(self, point: Array, frame: Array) -> Array | None:
        """Return rows that span the normal space, unless they would be too many."""
        manifold, native = self._manifold, self._native
        count = native.size - manifold.dim
        if not self.is_isometric or count > _MOST_NORMALS:
            return None
        if isinstance(manifold, Sphere | Stiefel):
            columns = point.reshape(manifold.shape[0], -1).T
            first, second = np.triu_indices(len(columns))
            rows = np.zeros((count, *columns.T.shape))
            rows[np.arange(count), :, first] = columns[second]
            rows[np.arange(count), :, second] = columns[first]
            return rows.reshape(count, -1)
        rows = np.random.default_rng(0).standard_normal((count, native.size))
        for row in rows:
            row -= native.tangent(point, frame, native.coordinates(point, frame, row))
        return rows


def _separate(size: int) -> tuple[Any, Any]:
    return np.arange(size), np.ones(size, np.int64)


def _pattern(manifold: Manifold) -> tuple[Any, Any]:
    size = manifold._native.size
    if isinstance(manifold, Euclidean | ComplexEuclidean | Positive):
        return _separate(size)
    if isinstance(manifold, ComplexCircle):
        return np.arange(size) // 2, np.ones(size, np.int64)
    if isinstance(manifold, Oblique):
        rows, columns = manifold.shape
        return np.arange(size) % columns * (rows - 1), np.full(size, rows - 1)
    if isinstance(manifold, Power):
        starts, widths = _pattern(manifold.base)
        offsets = manifold.base.dim * np.arange(manifold.k)[:, None]
        return (offsets + starts).ravel(), np.tile(widths, manifold.k)
    if isinstance(manifold, Product):
        offsets = np.cumsum([0, *(factor.dim for factor in manifold.factors[:-1])])
        starts, widths = zip(*map(_pattern, manifold.factors), strict=True)
        return np.concatenate(list(map(np.add, starts, offsets))), np.concatenate(widths)
    return np.zeros(size, np.int64), np.full(size, manifold.dim)


def _is_isometric(manifold: Manifold, point: Array, frame: Array) -> bool:
    """Whether T has orthonormal columns. The cones' have only at the identity."""
    native = manifold._native
    vector = np.random.default_rng(0).standard_normal(manifold.dim)
    back = native.coordinates(point, frame, native.tangent(point, frame, vector))
    return native.flat_chart() is None and bool(np.allclose(back, vector, rtol=0, atol=1e-9))
