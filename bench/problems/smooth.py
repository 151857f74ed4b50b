"""Problems without a kink, on which a method for kinks should lose nothing."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bench.problems.case import Case, Family
from bench.problems.planted import rosenbrock
from rqnbm.manifolds import Euclidean


def quadratic(size: int, condition: float, seed: int) -> Case:
    """Diagonal as it stands. In a random basis, no scaling lowers its condition."""
    curvatures = np.geomspace(1, condition, size)

    def fun(x: Any) -> tuple[float, Any]:
        gradient = curvatures * x
        return 1 + x @ gradient / 2, gradient

    start = np.random.default_rng(seed).standard_normal(size)
    return Case(fun, Euclidean(size), start, 1.0, convex=True)


def logistic(size: int, correlation: float, seed: int) -> Case:
    """Logistic regression with a ridge. Newton's method, with the true Hessian, has the optimum."""
    rng, count, ridge = np.random.default_rng(seed), 5 * size, 1e-3
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    features = rng.standard_normal((count, size)) @ np.linalg.cholesky(correlation**lags).T
    chances = expit(features @ rng.standard_normal(size) * 3 / np.sqrt(size))
    rows = features * np.where(rng.random(count) < chances, -1, 1)[:, None]

    def fun(x: Any) -> tuple[float, Any]:
        margins = rows @ x
        value = np.logaddexp(0, margins).mean() + ridge * (x @ x) / 2
        return value, expit(margins) @ rows / count + ridge * x

    def hessian(x: Any) -> Any:
        shares = expit(rows @ x)
        return rows.T * (shares * (1 - shares)) @ rows / count + ridge * np.eye(size)

    start = np.zeros(size)
    optimum = minimize(fun, start, jac=True, hess=hessian, method="trust-exact", tol=1e-10).fun
    return Case(fun, Euclidean(size), start, optimum, convex=True)


FAMILIES: dict[str, Family] = {
    **{
        f"quadratic n={size}, condition 1e{digits}": partial(quadratic, size, 10.0**digits)
        for size, digits in [(10, 2), (30, 6), (100, 2), (100, 4), (1000, 2), (1000, 4)]
    },
    **{f"Rosenbrock n={size}": partial(rosenbrock, size) for size in (2, 30, 100)},
    "logistic n=20": partial(logistic, 20, 0.0),
    "logistic n=100, correlated": partial(logistic, 100, 0.9),
    "logistic n=300, correlated": partial(logistic, 300, 0.9),
}
