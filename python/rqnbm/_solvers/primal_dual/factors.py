"""Solvers for a positive definite matrix whose entries come as a list, with repeats to be added."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rqnbm._base.arrays import Array
from rqnbm._base.memory import fits_in_memory

Solve = Callable[[Array], Array]

# The diagonal grows by this share, so that rounding leaves the matrix definite. If not, by more.
_RIDGES = (1e-14, 1e-11, 1e-8, 1e-4, 1)
# A dense factorisation does a multiplication this many times faster than a sparse one.
_DENSE_SPEED = 30
_ALWAYS_DENSE = 150
# A factorisation of more multiplications than this, at the dense speed, takes minutes.
_MOST_WORK = 3e12


class Factor(Protocol):
    is_exact: bool

    def factorize(self, values: Array, dense: Array | None, shift: float) -> Solve:
        """Solve with the listed values, plus the upper triangle ``dense``, plus ``shift * I``."""


def affords_dense(size: int) -> bool:
    return size**3 / 3 <= _MOST_WORK and fits_in_memory(4 * size * size)


def choose_factor(size: int, places: Any, is_dense: bool) -> Factor:
    """Choose by the places ``column * size + row`` of the upper triangle, before any allocation."""
    if is_dense:
        return DenseFactor(size, places)
    columns, rows = np.divmod(places, max(size, 1))
    if np.array_equal(columns, rows):
        return DiagonalFactor(size, columns, rows)
    if size <= _ALWAYS_DENSE:
        return DenseFactor(size, places)
    factor = SparseFactor(size, places)
    heights = _envelope(factor.matrix)
    work = _DENSE_SPEED * float(heights @ heights)
    # The factorisation's own ordering usually fills in far less than this one.
    if work > 5 * size**3 / 3 and affords_dense(size):
        return DenseFactor(size, places)
    if work <= 30 * _MOST_WORK and fits_in_memory(2 * heights.sum()):
        return factor
    return DiagonalFactor(size, columns, rows)


def _envelope(upper: Any) -> Array:
    """Return the height of each column after a banding permutation, which bounds its fill."""
    whole = sparse.csr_matrix(upper + upper.T)
    rank = np.argsort(reverse_cuthill_mckee(whole, symmetric_mode=True))
    heights: Array = rank - np.minimum.reduceat(rank[whole.indices], whole.indptr[:-1]) + 1.0
    return heights


def _ridged(diagonal: Array, ridge: float, shift: float) -> Array:
    """A variable that nothing depends on gets a 1."""
    raised = diagonal * (1 + ridge) + shift
    return np.where(raised > 0, raised, 1.0)


class DiagonalFactor:
    def __init__(self, size: int, columns: Any, rows: Any) -> None:
        self._size = size
        self._kept = np.flatnonzero(columns == rows)
        self._places = columns[self._kept]
        self.is_exact = len(self._kept) == len(columns)

    def factorize(self, values: Array, dense: Array | None, shift: float) -> Solve:
        diagonal = np.bincount(self._places, values[self._kept], self._size)
        inverse = 1 / _ridged(diagonal, 0, shift)
        return lambda vectors: inverse * vectors


class DenseFactor:
    is_exact = True

    def __init__(self, size: int, places: Any) -> None:
        self._size, self._places = size, places

    def factorize(self, values: Array, dense: Array | None, shift: float) -> Solve:
        size = self._size
        matrix = dense
        if matrix is None or values.size:
            listed = np.bincount(self._places, values, size * size).reshape(size, size).T
            matrix = listed if dense is None else listed + dense
        diagonal = matrix.diagonal().copy()
        for ridge in _RIDGES:
            np.fill_diagonal(matrix, _ridged(diagonal, ridge, shift))
            upper, failed = lapack.dpotrf(matrix, clean=False)
            if not failed:
                return lambda vectors: np.asarray(lapack.dpotrs(upper, vectors.T)[0].T)
        return lambda vectors: vectors / _ridged(diagonal, 0, shift)


class SparseFactor:
    """QDLDL's factorisation, whose ordering and symbolic analysis are done once."""

    is_exact = True

    def __init__(self, size: int, places: Any) -> None:
        diagonal = np.arange(size) * (size + 1)
        distinct, targets = np.unique(np.append(places, diagonal), return_inverse=True)
        self._targets, self._diagonal = targets[: len(places)], targets[len(places) :]
        parts = np.ones(len(distinct)), distinct % size, np.append(0, self._diagonal + 1)
        self.matrix = sparse.csc_matrix(parts, shape=(size, size))
        self._solver: Any = None

    def factorize(self, values: Array, dense: Array | None, shift: float) -> Solve:
        import qdldl

        entries = np.bincount(self._targets, values, self.matrix.nnz)
        entries[self._diagonal] = _ridged(entries[self._diagonal], _RIDGES[0], shift)
        self.matrix.data = entries
        if self._solver is None:
            self._solver = qdldl.Solver(self.matrix, upper=True)
        else:
            self._solver.update(self.matrix, upper=True)
        solve = self._solver.solve
        return lambda vectors: (
            solve(vectors) if vectors.ndim == 1 else np.array([*map(solve, vectors)])
        )
