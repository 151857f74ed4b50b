"""The preconditioner ``(shift * I + J' W J)^-1`` on the tangent space."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, pinvh

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm._base.memory import fits_in_memory
from rqnbm._problem.structure import Matrix
from rqnbm._solvers.primal_dual.basis import Basis
from rqnbm._solvers.primal_dual.factors import Factor, Solve, affords_dense, choose_factor
from rqnbm._solvers.primal_dual.smoothing import Sample

# An operator with up to this many columns is turned into a matrix, one product at a time.
_MOST_COLUMNS = 2000
# Above this many entries of triangles, a dense product is used if it has few enough times more.
_FEW_ENTRIES = 1_000_000
_DENSE_SPEED = 50
# Doubles that the analysis takes for each entry of a triangle.
_DOUBLES_PER_ENTRY = 8
# Keeps a maximum's border from cancelling the matrix entirely.
_BORDER_RIDGE = 1e-13


class Preconditioner(NamedTuple):
    solve: Solve
    is_exact: bool  # it inverts just that matrix, so its inverse need never be applied


class _Plan(NamedTuple):
    """How one term enters: by a sparse assembly, by a dense product, or not at all."""

    jacobian: Matrix
    assembly: _core.Assembly | None
    is_dense: bool

    def suits(self, jacobian: Matrix) -> bool:
        old = self.jacobian
        if not (sparse.issparse(old) and sparse.issparse(jacobian)):
            return type(old) is type(jacobian)
        pairs = (old.indptr, jacobian.indptr), (old.indices, jacobian.indices)
        return all(first is second or np.array_equal(first, second) for first, second in pairs)


class NormalMatrix:
    """Analyses the Jacobians' patterns once, and again only if they change."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._plans: list[_Plan] = []
        self._factor: Factor | None = None

    def preconditioner(self, sample: Sample, shift: float) -> Preconditioner:
        """Factorise with the barriers' present weights."""
        basis, jacobians, barriers = self.basis, sample.jacobians, sample.terms.barriers
        if basis.dimension == 0 or (basis.is_ambient and not basis.is_isometric):
            return Preconditioner(lambda vector: vector / (shift or 1), False)
        if self._factor is None or not all(map(_Plan.suits, self._plans, jacobians)):
            self._factor = self._analyse(sample)
        entries = basis.entries(sample.point, sample.frame)
        listed, dense, borders = [np.zeros(0)], None, []
        for plan, jacobian, barrier in zip(self._plans, jacobians, barriers, strict=True):
            if plan.assembly:
                listed.append(plan.assembly.compute(jacobian.data, entries, barrier))
            elif plan.is_dense:
                product = _dense_product(self._in_basis(jacobian, entries), barrier)
                dense = product if dense is None else dense + product
            else:
                continue
            border, total = barrier.border()
            if border.size:
                borders.append((self._pull(sample, jacobian, border), total))

        solve = self._factor.factorize(np.concatenate(listed), dense, shift)
        for border, total in borders:
            solve = _downdated(solve, border, total)
        is_whole = all(plan.assembly or plan.is_dense for plan in self._plans)
        is_exact = is_whole and self._factor.is_exact and not borders
        if not basis.is_ambient:
            return Preconditioner(solve, is_exact)
        normals = basis.normals(sample.point, sample.frame)
        if normals is not None:
            solve = _restricted(solve, normals)
        native, place = sample.terms.native, (sample.point, sample.frame)
        return Preconditioner(
            lambda vector: native.coordinates(*place, solve(native.tangent(*place, vector))),
            is_exact and normals is not None,
        )

    def _analyse(self, sample: Sample) -> Factor:
        size, outers = self.basis.dimension, sample.terms.outers
        self._plans = [
            self._plan(jacobian, outer.size)
            for jacobian, outer in zip(sample.jacobians, outers, strict=True)
        ]
        places = [plan.assembly.places(size) for plan in self._plans if plan.assembly]
        is_dense = any(plan.is_dense for plan in self._plans)
        return choose_factor(size, np.concatenate([np.zeros(0, np.int64), *places]), is_dense)

    def _plan(self, jacobian: Matrix, group_size: int) -> _Plan:
        basis, (rows, columns) = self.basis, jacobian.shape
        may_be_dense = affords_dense(basis.dimension) and fits_in_memory(4 * rows * columns)
        if not sparse.issparse(jacobian):
            is_at_hand = isinstance(jacobian, np.ndarray) or columns <= _MOST_COLUMNS
            return _Plan(jacobian, None, may_be_dense and is_at_hand)
        assembly = _core.Assembly.of(
            group_size, jacobian.indptr, jacobian.indices, basis.starts, basis.widths
        )
        dense_work = rows * basis.dimension**2 / 2 / _DENSE_SPEED
        fits = fits_in_memory(_DOUBLES_PER_ENTRY * assembly.entries)
        if fits and not (may_be_dense and assembly.entries > max(_FEW_ENTRIES, dense_work)):
            return _Plan(jacobian, assembly, False)
        return _Plan(jacobian, None, may_be_dense)

    def _in_basis(self, jacobian: Matrix, entries: Array) -> Array:
        if sparse.issparse(jacobian):
            jacobian = jacobian.toarray()
        elif not isinstance(jacobian, np.ndarray):
            jacobian = np.column_stack([jacobian @ unit for unit in np.eye(jacobian.shape[1])])
        matrix: Array = (
            jacobian if self.basis.is_identity else jacobian @ self.basis.matrix(entries)
        )
        return matrix

    def _pull(self, sample: Sample, jacobian: Matrix, vector: Array) -> Array:
        pulled: Array = jacobian.T @ vector
        return pulled if self.basis.is_ambient else sample.coordinates(pulled)


def _dense_product(matrix: Array, barrier: _core.Barrier) -> Any:
    """Return the upper triangle of ``matrix' W matrix``, without a maximum's border."""
    diagonal, left, right = barrier.weights()
    groups = matrix.reshape(len(diagonal), -1, matrix.shape[1])
    scaled = (np.sqrt(diagonal)[:, None, None] * groups).reshape(matrix.shape)
    product = blas.dsyrk(1.0, scaled.T)
    if left.size:
        first, second = (
            np.einsum("gk,gkn->gn", side.reshape(groups.shape[:2]), groups)
            for side in (left, right)
        )
        product = blas.dsyr2k(-1.0, first.T, second.T, 1.0, product, overwrite_c=True)
    return product


def _downdated(solve: Solve, border: Array, total: float) -> Solve:
    """Sherman and Morrison's formula, for the matrix less ``border border' / total``."""
    image = solve(border)
    rest = max(total - float(border @ image), 0) + _BORDER_RIDGE * total
    return lambda vectors: solve(vectors) + np.multiply.outer(vectors @ image / rest, image)


def _restricted(solve: Solve, normals: Array) -> Solve:
    """The Schur complement that keeps a solution orthogonal to the normals."""
    images = solve(normals)
    products = images @ normals.T
    scales = products.diagonal() ** -0.5
    inverse = pinvh(scales[:, None] * products * scales, check_finite=False)
    return lambda vector: solve(vector) - scales * (inverse @ (scales * (images @ vector))) @ images
