"""Problems with bounds and constraints, in SciPy's conventions. No optimum comes from rqnbm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog

from bench.problems.case import Case
from bench.problems.planted import largest_residual, residual_sum
from rqnbm.manifolds import Euclidean, Sphere

Constraint = LinearConstraint | NonlinearConstraint


def row_values(constraint: Constraint, x: Any) -> Any:
    is_linear = isinstance(constraint, LinearConstraint)
    return constraint.A @ x if is_linear else np.atleast_1d(constraint.fun(x))


def excess(values: Any, limits: Bounds | Constraint) -> float:
    """How far the worst of the values lies beyond its limits."""
    return float(np.maximum(limits.lb - values, values - limits.ub).max(initial=0))


@dataclass(frozen=True, kw_only=True)
class ConstrainedCase(Case):
    """Points are vectors. ``optimum`` is inf where none is feasible."""

    bounds: Bounds | None = None
    constraints: tuple[Constraint, ...] = ()

    @property
    def keywords(self) -> dict[str, Any]:
        """What ``minimize`` takes, in SciPy and in rqnbm."""
        return {"bounds": self.bounds, "constraints": list(self.constraints)}

    def violation(self, x: Any) -> float:
        """The largest violation of a bound or a row, unscaled."""
        beyond = [excess(row_values(each, x), each) for each in self.constraints]
        return float(np.max([*beyond, excess(x, self.bounds) if self.bounds else 0]))


def _flat(fun: Any, x0: Any, optimum: float, *rows: Constraint, **more: Any) -> ConstrainedCase:
    start = np.array(x0, dtype=float)
    return ConstrainedCase(fun, Euclidean(len(start)), start, optimum, constraints=rows, **more)


def _box(size: int, low: float, high: float) -> Bounds:
    return Bounds(np.full(size, float(low)), np.full(size, float(high)))


def _least_deviations(matrix: Any, target: Any, total: float | None = None) -> float:
    """By HiGHS, over non-negative unknowns that sum to at most ``total``."""
    count, size = matrix.shape
    is_slack = np.arange(size + 2 * count) >= size
    limit = {} if total is None else {"A_ub": [1.0 * ~is_slack], "b_ub": [total]}
    split = np.hstack([matrix, np.eye(count), -np.eye(count)])
    return float(linprog(1.0 * is_slack, A_eq=split, b_eq=target, **limit).fun)


def non_negative_fit(size: int, seed: int) -> ConstrainedCase:
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((3 * size, size))
    target = matrix @ rng.standard_normal(size) + rng.laplace(size=len(matrix))
    fun, optimum = partial(residual_sum, matrix, target), _least_deviations(matrix, target)
    return _flat(fun, np.ones(size), optimum, bounds=_box(size, 0, math.inf), convex=True)


def minimax_in_a_box(seed: int) -> ConstrainedCase:
    rng, size, half = np.random.default_rng(seed), 30, 0.5
    matrix = rng.standard_normal((4 * size, size))
    target = matrix @ rng.standard_normal(size) + 0.1 * rng.standard_normal(len(matrix))
    rows = np.insert(np.vstack([matrix, -matrix]), size, -1, axis=1)
    sides = size * [(-half, half)] + [(None, None)]
    optimum = linprog(np.eye(size + 1)[-1], rows, np.append(target, -target), bounds=sides).fun
    fun = partial(largest_residual, matrix, target)
    return _flat(fun, np.zeros(size), optimum, bounds=_box(size, -half, half), convex=True)


def fit_in_a_ball(seed: int) -> ConstrainedCase:
    """Both the loss and the ball are of the L1 norm."""
    rng, size, radius = np.random.default_rng(seed), 30, 6
    matrix = rng.standard_normal((3 * size, size))
    target = matrix[:, :6] @ [2.0, -2, 1, -1, 1, 1] + 0.3 * rng.laplace(size=len(matrix))
    ball = NonlinearConstraint(
        lambda x: np.abs(x).sum(), -math.inf, radius, jac=lambda x: np.sign([x])
    )
    optimum = _least_deviations(np.hstack([matrix, -matrix]), target, radius)
    return _flat(partial(residual_sum, matrix, target), np.zeros(size), optimum, ball, convex=True)


def non_negative_pca(seed: int) -> ConstrainedCase:
    """The variance along a planted axis is 5, across it at most 4, and the coupling only lowers it.

    The coupling joins the axis's support to the other entries, so the axis does not feel it.
    """
    rng, size, support = np.random.default_rng(seed), 50, 25
    axis = np.pad(0.2 + rng.random(support), (0, size - support))
    axis /= np.linalg.norm(axis)
    along = np.outer(axis, axis)
    root = (np.eye(size) - along) @ rng.standard_normal((size, size))
    across, coupling = root @ root.T, np.zeros((size, size))
    coupling[:support, support:] = 0.2 * rng.random((support, size - support))
    covariance = 5 * along + 4 * across / np.linalg.norm(across, 2) - coupling - coupling.T
    covariance += max(-np.linalg.eigvalsh(covariance)[0], 0) * np.eye(size)

    def fun(x: Any) -> tuple[float, Any]:
        half = -covariance @ x
        return x @ half, 2 * half

    start = np.ones(size) / math.sqrt(size)
    return ConstrainedCase(fun, Sphere(size), start, fun(axis)[0], bounds=_box(size, 0, math.inf))


def _sphere_row(low: float, high: float) -> NonlinearConstraint:
    return NonlinearConstraint(lambda x: x @ x, low, high, jac=lambda x: 2 * np.array([x]))


def in_flat_space(case: ConstrainedCase) -> ConstrainedCase:
    """For a solver without manifolds: a sphere becomes one more equality."""
    if not isinstance(case.manifold, Sphere):
        return case
    rows = (*case.constraints, _sphere_row(1, 1))
    return _flat(case.fun, case.x0, case.optimum, *rows, bounds=case.bounds)


def hock_schittkowski_71(seed: int) -> ConstrainedCase:
    def fun(x: Any) -> tuple[float, Any]:
        ends, total = x[0] * x[3], x[:3].sum()
        return ends * total + x[2], np.array([x[3] * total + ends, ends, ends + 1, x[0] * total])

    def cofactors(x: Any) -> Any:
        return np.where(np.eye(4), 1, x).prod(axis=1)[None]

    rows = NonlinearConstraint(np.prod, 25, math.inf, jac=cofactors), _sphere_row(40, 40)
    return _flat(fun, [1, 5, 5, 1], 17.0140173, *rows, bounds=_box(4, 1, 5))


def rosen_suzuki(seed: int) -> ConstrainedCase:
    # The first row of each table is the objective's.
    squares = np.array([[1.0, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    slopes = np.array([[-5.0, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])

    def values(x: Any) -> Any:
        return (squares * x + slopes) @ x

    def jacobian(x: Any) -> Any:
        return 2 * squares * x + slopes

    rows = NonlinearConstraint(
        lambda x: values(x)[1:], -math.inf, np.array([8.0, 10, 5]), jac=lambda x: jacobian(x)[1:]
    )
    return _flat(lambda x: (values(x)[0], jacobian(x)[0]), np.zeros(4), -44.0, rows, convex=True)


def nonsmooth_rosenbrock(seed: int) -> ConstrainedCase:
    """The optimum is where the kink meets the corner of the two rows."""

    def fun(x: Any) -> tuple[float, Any]:
        height, short = x[0] ** 2 - x[1], 1 - x[0]
        kink = 8 * np.sign(height) * np.array([2 * x[0], -1])
        return 8 * abs(height) + short**2, kink - [2 * short, 0]

    rows = LinearConstraint(np.diag([math.sqrt(2), 2]), ub=1)
    return _flat(fun, [1, 1], (1 - math.sqrt(0.5)) ** 2, rows)


def root_under_cubics(seed: int) -> ConstrainedCase:
    """The objective has an infinite slope on its bound, and is NaN beyond it."""

    def fun(x: Any) -> tuple[float, Any]:
        with np.errstate(all="ignore"):
            root = np.sqrt(x[1])
            return root, np.array([0, 1 / (2 * root)])

    rows = NonlinearConstraint(
        lambda x: np.array([2 * x[0], 1 - x[0]]) ** 3 - x[1],
        -math.inf,
        0,
        jac=lambda x: np.array([[24 * x[0] ** 2, -1], [-3 * (1 - x[0]) ** 2, -1]]),
    )
    bounds = Bounds([-math.inf, 0], [math.inf, math.inf])
    return _flat(fun, [1.234, 5.678], math.sqrt(8 / 27), rows, bounds=bounds)


def infeasible(seed: int) -> ConstrainedCase:
    """A half-space that begins at a distance of 2 from the center of the unit ball."""
    rng, size = np.random.default_rng(seed), 5
    fun = partial(residual_sum, rng.standard_normal((15, size)), rng.standard_normal(15))
    beyond = LinearConstraint(np.ones((1, size)), lb=2 * math.sqrt(size))
    return _flat(fun, np.zeros(size), math.inf, _sphere_row(-math.inf, 1), beyond, convex=True)


def smooth_box(size: int, seed: int) -> ConstrainedCase:
    """An obstacle problem with a condition near 400. Half of the runs of 20 entries touch."""
    rng, run, stiffness = np.random.default_rng(seed), 20, 0.01
    inside = rng.uniform(0.1, 0.9, size)
    touches = (rng.permutation(size // run) % 2 == 0).repeat(run)
    is_upper = rng.random(size) < 0.5
    answer = np.where(touches, is_upper, inside)
    force = touches * (1 - 2 * is_upper) * rng.uniform(0.01, 1, size)

    def fun(x: Any) -> tuple[float, Any]:
        error = x - answer
        steps, squares = np.diff(error, prepend=0, append=0), error * error
        value = 1 + force @ error + steps @ steps / 2 + squares @ (stiffness / 2 + squares / 4)
        return value, force - np.diff(steps) + (stiffness + squares) * error

    return _flat(fun, np.full(size, 0.5), 1.0, bounds=_box(size, 0, 1), convex=True)


FAMILIES: dict[str, Callable[[int], ConstrainedCase]] = {
    "non-negative L1 fit n=20": partial(non_negative_fit, 20),
    "non-negative L1 fit n=200": partial(non_negative_fit, 200),
    "minimax in a box": minimax_in_a_box,
    "L1 fit in an L1 ball": fit_in_a_ball,
    "non-negative PCA on the sphere": non_negative_pca,
    "Hock-Schittkowski 71": hock_schittkowski_71,
    "Rosen-Suzuki": rosen_suzuki,
    "nonsmooth Rosenbrock": nonsmooth_rosenbrock,
    "square root under two cubics": root_under_cubics,
    "smooth box n=1000": partial(smooth_box, 1000),
    "infeasible": infeasible,
}
# These have one instance and a published start, whatever the seed.
UNSEEDED = (hock_schittkowski_71, rosen_suzuki, nonsmooth_rosenbrock, root_under_cubics)
