"""Tuples of points of several manifolds."""

from __future__ import annotations

import numpy as np

from rqnbm import _core
from rqnbm.manifolds._base import Manifold, require_manifold
from rqnbm.manifolds._stacks import (
    Index,
    Label,
    Stack,
    length,
    subscripts,
)
from rqnbm.manifolds._tuples import Tuples


class Product(Tuples):
    """Tuples with a point of each of the ``factors``. ``shape`` is the tuple of their shapes.

    The objective takes a tuple, and returns a tuple or list of subgradients. Products nest. For
    many copies of one manifold, use ``Power``.

    Examples
    --------
    A vector, split into its length and its direction:

    >>> import numpy as np
    >>> import rqnbm
    >>> from rqnbm.manifolds import Positive, Product, Sphere
    >>> def misfit(x):
    ...     length, direction = x
    ...     residual = length * direction - [3, 4]
    ...     signs = np.sign(residual)
    ...     return np.abs(residual).sum(), (signs @ direction, length * signs)
    >>> length, direction = rqnbm.minimize(misfit, (1, [1, 0]), Product(Positive(), Sphere(2))).x
    >>> print(length.round(3), direction.round(3))
    5.0 [0.6 0.8]
    """

    def __init__(self, *factors: Manifold) -> None:
        if not factors:
            raise ValueError("factors must hold at least one manifold, got none")
        self.factors = tuple(
            require_manifold(factor, f"factors[{i}]") for i, factor in enumerate(factors)
        )
        native = _core.product([(factor._native, 1) for factor in factors])
        super().__init__(native, factors, *factors)

    def _random(self, rng: np.random.Generator, batch: Index) -> Stack:
        return tuple(factor._random(rng, batch) for factor in self.factors)

    def _project(self, arrays: Stack) -> Stack:
        return self._each("_project", arrays)

    def _admit(self, arrays: Stack, label: Label) -> Stack:
        # The factor's position goes between the axes of the stack and those of a power.
        axes = len(self._batch(arrays))

        def label_of(position: int) -> Label:
            return lambda index: label(index[:axes]) + subscripts((position, *index[axes:]))

        return self._each("_admit", arrays, [label_of(i) for i in range(len(self.factors))])

    def _exp(self, points: Stack, vectors: Stack) -> Stack:
        return self._each("_exp", points, vectors)

    def _geodesic(self, starts: Stack, ends: Stack) -> tuple[Stack, Stack]:
        vectors, distances = zip(*self._each("_geodesic", starts, ends), strict=True)
        return vectors, length(np.stack(distances, axis=-1))

    def _lower(self, points: Stack, vectors: Stack) -> Stack:
        return self._each("_lower", points, vectors)

    def _horizontal(self, points: Stack, vectors: Stack) -> Stack:
        return self._each("_horizontal", points, vectors)
