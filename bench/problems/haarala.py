"""The ten large problems of Haarala, Miettinen and Makela (2004), in any dimension."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.linalg import hilbert

from bench.problems.case import Case, Family
from rqnbm.manifolds import Euclidean

# Each piece is its value and its derivatives in u = x[i] and v = x[i + 1].
Pieces = Callable[[Any, Any], list[tuple[Any, Any, Any]]]

# Chained Mifflin 2 has no known optimum. Full memory gets this far in 20,000 evaluations.
_MIFFLIN_BEST = {1000: -706.5460}


def _chained(pieces: Pieces, max_of_sums: bool, x: Any) -> tuple[float, Any]:
    with np.errstate(all="ignore"):
        listed = pieces(x[:-1], x[1:])
        if max_of_sums:
            value, left, right = max(listed, key=lambda piece: piece[0].sum())
        else:
            value, left, right = listed[0]
            for other, other_left, other_right in listed[1:]:
                larger = other > value
                left, right = (
                    np.where(larger, other_left, left),
                    np.where(larger, other_right, right),
                )
                value = np.maximum(value, other)
        subgradient = np.zeros_like(x)
        subgradient[:-1] = left
        subgradient[1:] += right
        return float(value.sum()), subgradient


def _lq(u: Any, v: Any) -> list[tuple[Any, Any, Any]]:
    return [(-u - v, -1, -1), (-u - v + u * u + v * v - 1, 2 * u - 1, 2 * v - 1)]


def _cb3(u: Any, v: Any) -> list[tuple[Any, Any, Any]]:
    growth, cube = 2 * np.exp(v - u), u * u * u
    return [
        (u * cube + v * v, 4 * cube, 2 * v),
        ((2 - u) ** 2 + (2 - v) ** 2, 2 * u - 4, 2 * v - 4),
        (growth, -growth, growth),
    ]


def _brown(u: Any, v: Any) -> list[tuple[Any, Any, Any]]:
    def term(base: Any, other: Any) -> tuple[Any, Any, Any]:
        size = np.maximum(np.abs(base), 1e-300)
        power = size ** (other * other)
        value = size * power
        return value, (other * other + 1) * power * np.sign(base), 2 * other * value * np.log(size)

    first, second = term(u, v), term(v, u)
    return [(first[0] + second[0], first[1] + second[2], first[2] + second[1])]


def _mifflin(u: Any, v: Any) -> list[tuple[Any, Any, Any]]:
    ring = u * u + v * v - 1
    weight = 2 + 1.75 * np.sign(ring)
    return [(weight * ring - u, 2 * weight * u - 1, 2 * weight * v)]


def _crescent(u: Any, v: Any) -> list[tuple[Any, Any, Any]]:
    bowl = u * u + (v - 1) ** 2
    return [(bowl + v - 1, 2 * u, 2 * v - 1), (v + 1 - bowl, -2 * u, 3 - 2 * v)]


def maxq(x: Any) -> tuple[float, Any]:
    index = np.argmax(np.abs(x))
    subgradient = np.zeros_like(x)
    subgradient[index] = 2 * x[index]
    return x[index] ** 2, subgradient


_hilbert = lru_cache(hilbert)


def mxhilb(x: Any) -> tuple[float, Any]:
    matrix = _hilbert(len(x))
    sums = matrix @ x
    index = np.argmax(np.abs(sums))
    return abs(sums[index]), np.sign(sums[index]) * matrix[index]


def active_faces(x: Any) -> tuple[float, Any]:
    index, total = np.argmax(np.abs(x)), x.sum()
    subgradient = np.zeros_like(x)
    largest, where = (total, slice(None)) if abs(total) > abs(x[index]) else (x[index], index)
    subgradient[where] = np.sign(largest) / (1 + abs(largest))
    return np.log1p(abs(largest)), subgradient


def perturbed(
    fun: Any, x0: Any, optimum: float | None, convex: bool, seed: int, proven: bool = True
) -> Case:
    """Seed 0 keeps the published start. Others move each entry by about a tenth."""
    start = np.array(x0, dtype=float)
    if seed:
        start += 0.1 * (np.abs(start) + 0.1) * np.random.default_rng(seed).normal(size=len(start))
    return Case(fun, Euclidean(len(start)), start, optimum, convex, proven)


def families(n: int) -> dict[str, Family]:
    """The ten problems in ``n`` variables."""
    index = np.arange(1.0, n + 1)
    ones, odd = np.ones(n), index % 2 == 1
    sums, maxima = partial(partial, _chained), np.where(odd, -1.5, 2)
    table = {
        "MAXQ": (maxq, np.where(index <= n / 2, index, -index), 0, True),
        "MXHILB": (mxhilb, ones, 0, True),
        "Chained LQ": (sums(_lq, False), -0.5 * ones, -(n - 1) * np.sqrt(2), True),
        "Chained CB3 I": (sums(_cb3, False), 2 * ones, 2 * (n - 1), True),
        "Chained CB3 II": (sums(_cb3, True), 2 * ones, 2 * (n - 1), True),
        "Active faces": (active_faces, ones, 0, False),
        "Brown 2": (sums(_brown, False), np.where(odd, -1, 1), 0, False),
        "Chained Mifflin 2": (sums(_mifflin, False), -ones, _MIFFLIN_BEST.get(n), False),
        "Chained Crescent I": (sums(_crescent, True), maxima, 0, False),
        "Chained Crescent II": (sums(_crescent, False), maxima, 0, False),
    }
    return {
        f"{name} n={n}": partial(perturbed, *row, proven="Mifflin" not in name)
        for name, row in table.items()
    }
