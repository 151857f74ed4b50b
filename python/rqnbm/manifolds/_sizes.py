"""Checks of the sizes that define a manifold."""

from __future__ import annotations

import math

from rqnbm._base.arguments import whole_number

# BLAS counts entries with 32 bits.
MAX_ENTRIES = 2**31 - 1


def checked_shape(**sizes: int) -> tuple[int, ...]:
    """Return the named sizes as the shape of a point."""
    shape = tuple(whole_number(size, name, 1) for name, size in sizes.items())
    if math.prod(shape) > MAX_ENTRIES:
        raise ValueError(f"a point must have at most {MAX_ENTRIES} entries, got shape {shape}")
    return shape


def free_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a checked shape with any number of axes."""
    return checked_shape(**{f"shape[{axis}]": size for axis, size in enumerate(shape)})


def tall_shape(n: int, p: int, name: str = "p") -> tuple[int, ...]:
    """Return the checked shape of a matrix that can have orthonormal columns."""
    shape = checked_shape(n=n, **{name: p})
    if p > n:
        raise ValueError(f"{name} must be at most n = {n}, got {p}")
    return shape
