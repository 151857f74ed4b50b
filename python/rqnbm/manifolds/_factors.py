"""Tall factors that stand for the same matrix after any rotation of their columns."""

from __future__ import annotations

import numpy as np

from rqnbm.manifolds._stacks import EPSILON, Label, Stack, adjoint, first, quotient


def is_deficient(values: Stack) -> Stack:
    """Whether the last of these descending singular values is lost in rounding."""
    return ~(values[..., -1] > 64 * EPSILON * values[..., 0])


def floored(values: Stack, share: float) -> Stack:
    """Return singular values of full rank, raising deficient ones to a share of the largest."""
    floor = share * np.where(values[..., :1] > 0, values[..., :1], 1.0)
    return np.where(is_deficient(values)[..., None], np.maximum(values, floor), values)


def require_full_rank(values: Stack, label: Label, manifold: object) -> None:
    """Refuse a start from which no subgradient leads to the full rank."""
    deficient = is_deficient(values)
    if deficient.any():
        found = values[first(deficient)]
        raise ValueError(
            f"{label(first(deficient))} must have rank {len(found)} on {manifold}, by more than "
            f"rounding, but its least singular value is {quotient(found[-1], found[0]):.3g} of its "
            "largest; add noise to it, or lower the rank"
        )


def scaled_down(matrices: Stack) -> tuple[Stack, Stack]:
    """Return matrices whose products neither overflow nor vanish, and their divisors."""
    largest = np.abs(matrices).max(axis=(-2, -1), keepdims=True)
    largest = np.where(largest > 0, largest, 1.0)
    return matrices / largest, largest


def aligned(factors: Stack, targets: Stack) -> Stack:
    """Return the rotations of ``factors`` that are nearest to ``targets``."""
    left, _, right = np.linalg.svd(adjoint(scaled_down(factors)[0]) @ scaled_down(targets)[0])
    return factors @ (left @ right)


def without_rotation(factors: Stack, vectors: Stack) -> Stack:
    """Remove from ``vectors`` the nearest ``factors @ skew``."""
    left, values, right = np.linalg.svd(scaled_down(factors)[0], full_matrices=False)
    values = values[..., None]
    overlap = values * (adjoint(left) @ vectors @ adjoint(right))
    skew = quotient(overlap - adjoint(overlap), values**2 + adjoint(values) ** 2)
    return vectors - left @ (values * skew) @ right
