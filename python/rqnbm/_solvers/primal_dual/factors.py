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
# How many times faster than QDLDL a dense and a banded factorisation do a multiplication.
_DENSE_SPEED = 30
_BAND_SPEED = 20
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
    pattern = _Pattern(size, places)
    rank, heights = _banding(pattern.matrix)
    # The heights bound the fill, though the factorisation's own ordering usually does far better.
    bound = _DENSE_SPEED * float(heights @ heights)
    if bound > 5 * size**3 / 3 and affords_dense(size):
        return DenseFactor(size, places)
    if bound > 30 * _MOST_WORK or not fits_in_memory(2 * heights.sum()):
        return DiagonalFactor(size, columns, rows)
    factor, width = SparseFactor(pattern), int(heights.max())
    if size * width**2 < _BAND_SPEED * factor.work() and fits_in_memory(3 * size * width):
        return BandFactor(rank, width, columns, rows)
    return factor


def _banding(upper: Any) -> tuple[Any, Any]:
    """Return each variable's place in a narrow band, and the height of its column there."""
    whole = sparse.csr_matrix(upper + upper.T)
    rank = np.argsort(reverse_cuthill_mckee(whole, symmetric_mode=True))
    return rank, rank - np.minimum.reduceat(rank[whole.indices], whole.indptr[:-1]) + 1.0


def _added_up(places: Any, values: Array, size: int) -> Array:
    return np.asarray(np.bincount(places, values, size), np.float64)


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
        diagonal = _added_up(self._places, values[self._kept], self._size)
        inverse = 1 / _ridged(diagonal, 0, shift)
        return lambda vectors: inverse * vectors


class DenseFactor:
    is_exact = True

    def __init__(self, size: int, places: Any) -> None:
        self._size, self._places = size, places

    def factorize(self, values: Array, dense: Array | None, shift: float) -> Solve:
        size = self._size
        matrix = _added_up(self._places, values, size * size).reshape(size, size).T
        if dense is not None:
            matrix += dense
        diagonal = matrix.diagonal().copy()
        for ridge in _RIDGES:
            np.fill_diagonal(matrix, _ridged(diagonal, ridge, shift))
            upper, failed = lapack.dpotrf(matrix, clean=False)
            if not failed:
                return lambda vectors: np.asarray(lapack.dpotrs(upper, vectors.T)[0].T)
        return lambda vectors: vectors / _ridged(diagonal, 0, shift)


class BandFactor:
    """LAPACK's blocked factorisation, which beats a general sparse one on images and meshes."""

    is_exact = True

    def __init__(self, rank: Any, width: int, columns: Any, rows: Any) -> None:
        self._rank, self._order, self._width = rank, np.argsort(rank), width
        first, second = rank[rows], rank[columns]
        self._places = np.minimum(first, second) * width + np.abs(first - second)

    def factorize(self, values: Array, dense: Array | None, shift: float) -> Solve:
        size, rank, order = len(self._rank), self._rank, self._order
        for ridge in _RIDGES:
            band = _added_up(self._places, values, size * self._width).reshape(size, -1).T
            diagonal = band[0] = _ridged(band[0], ridge, shift)
            lower, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
            if not failed:
                return lambda vectors: np.asarray(
                    lapack.dpbtrs(lower, vectors.T[order], lower=True)[0][rank].T
                )
        return lambda vectors: vectors / diagonal[rank]


class _Pattern:
    """The upper triangle in compressed columns, and where each listed entry goes in it."""

    def __init__(self, size: int, places: Any) -> None:
        diagonal = np.arange(size) * (size + 1)
        distinct, targets = np.unique(np.append(places, diagonal), return_inverse=True)
        self.targets, self.diagonal = targets[: len(places)], targets[len(places) :]
        entries = np.ones(len(distinct))
        entries[self.diagonal] = size  # so that it can be factorised as it is
        parts = entries, distinct % size, np.append(0, self.diagonal + 1)
        self.matrix = sparse.csc_matrix(parts, shape=(size, size))


class SparseFactor:
    """QDLDL's factorisation, whose ordering and symbolic analysis are done once."""

    is_exact = True

    def __init__(self, pattern: _Pattern) -> None:
        import qdldl

        self._pattern = pattern
        self._solver = qdldl.Solver(pattern.matrix, upper=True)

    def work(self) -> float:
        """The sum of the squared lengths of the factor's columns."""
        lengths = np.diff(self._solver.factors()[0].indptr).astype(np.float64)
        return float(lengths @ lengths)

    def factorize(self, values: Array, dense: Array | None, shift: float) -> Solve:
        pattern, solve = self._pattern, self._solver.solve
        entries = _added_up(pattern.targets, values, pattern.matrix.nnz)
        entries[pattern.diagonal] = _ridged(entries[pattern.diagonal], _RIDGES[0], shift)
        pattern.matrix.data = entries
        self._solver.update(pattern.matrix, upper=True)
        return lambda vectors: (
            solve(vectors) if vectors.ndim == 1 else np.array([*map(solve, vectors)])
        )
