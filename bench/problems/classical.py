"""Small problems from the collection of Luksan and Vlcek.

Where the optimum has no closed form, SLSQP finds it on the epigraph, and it must match the
published digits. That also confirms the definition.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import hilbert
from scipy.optimize import minimize

from bench.problems import haarala
from bench.problems.case import Case, Family
from bench.problems.haarala import perturbed

# The values of smooth pieces, and their gradients as rows.
Pieces = Callable[[Any], tuple[Any, Any]]


def _largest(pieces: Pieces, x: Any) -> tuple[float, Any]:
    with np.errstate(over="ignore"):
        values, gradients = pieces(x)
    index = np.argmax(values)
    return float(values[index]), np.array(gradients[index], dtype=float)


def _minimax(pieces: Pieces, x0: Any, published: float, seed: int) -> Case:
    fun = partial(_largest, pieces)
    start = np.append(x0, fun(np.array(x0, dtype=float))[0])
    above = {
        "type": "ineq",
        "fun": lambda z: z[-1] - np.array(pieces(z[:-1])[0]),
        "jac": lambda z: np.insert(-np.array(pieces(z[:-1])[1], dtype=float), len(x0), 1, axis=1),
    }
    height = np.eye(len(start))[-1]
    for _ in range(3):  # SLSQP gains digits from a restart
        start = minimize(
            lambda z: (z[-1], height), start, jac=True, method="SLSQP", constraints=above, tol=1e-15
        ).x
    optimum = fun(start[:-1])[0]
    if abs(optimum - published) > 1e-7 * (1 + abs(published)):
        raise AssertionError(f"found the optimum {optimum}, published is {published}")
    exact = published == round(published, 1)
    return perturbed(fun, x0, published if exact else optimum, True, seed)


def _cb2(x: Any) -> tuple[Any, Any]:
    u, v = x
    growth = 2 * np.exp(v - u)
    values = [u * u + v**4, (2 - u) ** 2 + (2 - v) ** 2, growth]
    return values, [[2 * u, 4 * v**3], [2 * u - 4, 2 * v - 4], [-growth, growth]]


def _dem(x: Any) -> tuple[Any, Any]:
    u, v = x
    return [5 * u + v, v - 5 * u, x @ x + 4 * v], [[5, 1], [-5, 1], [2 * u, 2 * v + 4]]


def _ql(x: Any) -> tuple[Any, Any]:
    slopes = np.array([[0, 0], [-40, -10], [-10, -20]])
    return x @ x + slopes @ x + [0, 40, 60], 2 * x + slopes


def _mifflin_1(x: Any) -> tuple[Any, Any]:
    return [-x[0], 20 * (x @ x - 1) - x[0]], [[-1, 0], 40 * x - [1, 0]]


def _rosen_suzuki(x: Any) -> tuple[Any, Any]:
    squares = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [1, 1, 1, 0]])
    slopes = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    mix = np.array([[1, 0, 0, 0], [1, 10, 0, 0], [1, 0, 10, 0], [1, 0, 0, 10]])
    return mix @ (squares @ x**2 + slopes @ x - [0, 8, 10, 5]), mix @ (2 * squares * x + slopes)


_SHOR_ROWS = "00000 21113 12112 14122 32101 02101 11111 10121 00210 11200"
_SHOR_CENTRES = np.array([[int(digit) for digit in row] for row in _SHOR_ROWS.split()])
_SHOR_WEIGHTS = np.array([1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5])


def _shor(x: Any) -> tuple[Any, Any]:
    offsets = x - _SHOR_CENTRES
    return _SHOR_WEIGHTS * (offsets**2).sum(axis=1), 2 * _SHOR_WEIGHTS[:, None] * offsets


def _maxquad() -> Pieces:
    k, i, j = np.ogrid[1:6, 1:11, 1:11]
    upper = np.triu(np.exp(i / j) * np.cos(i * j) * np.sin(k), 1)
    forms = upper + upper.transpose(0, 2, 1)
    forms += np.eye(10) * (i / 10 * np.abs(np.sin(k)) + np.abs(forms).sum(axis=2, keepdims=True))
    slopes = (np.exp(i / k) * np.sin(i * k))[:, :, 0]
    return lambda x: ((forms @ x - slopes) @ x, 2 * forms @ x - slopes)


def _wolfe(x: Any) -> tuple[float, Any]:
    u, v = x
    if u > abs(v):
        radius = np.hypot(3 * u, 4 * v)
        return 5 * radius, 5 * np.array([9 * u, 16 * v]) / radius
    left = min(u, 0)
    return 9 * u + 16 * abs(v) - left**9, np.array([9 - 9 * left**8, 16 * np.sign(v)])


def _maxl(x: Any) -> tuple[float, Any]:
    square, subgradient = haarala.maxq(x)
    return np.sqrt(square), np.sign(subgradient)


def _goffin(x: Any) -> tuple[float, Any]:
    return len(x) * x.max() - x.sum(), len(x) * (np.arange(len(x)) == np.argmax(x)) - 1.0


def _l1_hilbert(matrix: Any, x: Any) -> tuple[float, Any]:
    sums = matrix @ x
    return np.abs(sums).sum(), matrix @ np.sign(sums)


def _pair(name: str, x0: Any, optimum: float) -> Family:
    """A chained problem in two variables, from its classical start."""
    case = haarala.families(2)[f"{name} n=2"](0)
    return partial(perturbed, case.fun, x0, optimum, case.convex)


_SIGNED = np.concatenate([np.arange(1, 11), -np.arange(11, 21)])

FAMILIES: dict[str, Family] = {
    "Crescent": _pair("Chained Crescent I", [-1.5, 2], 0),
    "CB2": partial(_minimax, _cb2, [1, -0.1], 1.9522245),
    "CB3": _pair("Chained CB3 I", [2, 2], 2),
    "DEM": partial(_minimax, _dem, [1, 1], -3),
    "QL": partial(_minimax, _ql, [-1, 5], 7.2),
    "LQ": _pair("Chained LQ", [-0.5, -0.5], -np.sqrt(2)),
    "Mifflin 1": partial(_minimax, _mifflin_1, [0.8, 0.6], -1),
    "Mifflin 2": _pair("Chained Mifflin 2", [-1, -1], -1),
    "Wolfe": partial(perturbed, _wolfe, [3, 2], -8, True),
    "Rosen-Suzuki": partial(_minimax, _rosen_suzuki, [0, 0, 0, 0], -44),
    "Shor": partial(_minimax, _shor, [0, 0, 0, 0, 1], 22.600162),
    "Maxquad": partial(_minimax, _maxquad(), np.zeros(10), -0.8414083),
    "Maxq": partial(perturbed, haarala.maxq, _SIGNED, 0, True),
    "Maxl": partial(perturbed, _maxl, _SIGNED, 0, True),
    "Goffin": partial(perturbed, _goffin, np.arange(50) - 24.5, 0, True),
    "MXHILB": partial(perturbed, haarala.mxhilb, np.ones(50), 0, True),
    "L1HILB": partial(perturbed, partial(_l1_hilbert, hilbert(50)), np.ones(50), 0, True),
}
