"""Flat spaces."""

from __future__ import annotations

import math

import numpy as np

from rqnbm import _core
from rqnbm.manifolds._base import Manifold
from rqnbm.manifolds._sizes import checked_shape, free_shape
from rqnbm.manifolds._stacks import (
    Index,
    Label,
    Stack,
    adjoint,
    hermitian_part,
    length,
)


class Flat(Manifold):
    """A linear space of arrays."""

    _retraction_decides = True

    def _random(self, rng: np.random.Generator, batch: Index) -> Stack:
        return self._project(self._gaussian(rng, batch))

    def _project(self, arrays: Stack) -> Stack:
        return arrays.copy()

    def _admit(self, arrays: Stack, label: Label) -> Stack:
        return arrays

    def _exp(self, points: Stack, vectors: Stack) -> Stack:
        return points + self._project(vectors)

    def _geodesic(self, starts: Stack, ends: Stack) -> tuple[Stack, Stack]:
        vectors = ends - starts
        return vectors, length(vectors, len(self.shape))


class Euclidean(Flat):
    """All real arrays of the given shape. ``Euclidean()`` holds one number.

    ``minimize`` takes this manifold if it is given only a start. Name it for a random start, or as
    a factor of a ``Product``.

    Examples
    --------
    >>> import rqnbm
    >>> from rqnbm.manifolds import Euclidean
    >>> distance = rqnbm.terms.L1(b=[[1, 2], [3, 4]])
    >>> rqnbm.minimize(distance, manifold=Euclidean(2, 2), rng=0).x.round(3)
    array([[1., 2.],
           [3., 4.]])
    """

    def __init__(self, *shape: int) -> None:
        shape = free_shape(shape)
        super().__init__(_core.euclidean(math.prod(shape)), shape, *shape)


class ComplexEuclidean(Flat):
    """All complex arrays of the given shape.

    The subgradient of a real function of ``z = a + ib`` is ``df/da + i df/db``.

    Examples
    --------
    The point with the least total distance from the corners of a square:

    >>> import numpy as np
    >>> import rqnbm
    >>> from rqnbm.manifolds import ComplexEuclidean
    >>> corners = np.array([0, 2, 2j, 2 + 2j])
    >>> def distances(z):
    ...     return np.abs(z - corners).sum(), np.sum((z - corners) / np.abs(z - corners))
    >>> print(rqnbm.minimize(distances, manifold=ComplexEuclidean(), rng=0).x.round(2))
    (1+1j)
    """

    _is_complex = True

    def __init__(self, *shape: int) -> None:
        shape = free_shape(shape)
        super().__init__(_core.euclidean(2 * math.prod(shape)), shape, *shape)


class Mirrored(Flat):
    """Square matrices that their lower triangle determines."""

    _retraction_decides = False
    _is_skew: bool

    def __init__(self, n: int) -> None:
        side = checked_shape(n=n)
        super().__init__(_core.symmetric(side[0], self._is_skew), side * 2, *side)

    def _project(self, arrays: Stack) -> Stack:
        return arrays / 2 - adjoint(arrays) / 2 if self._is_skew else hermitian_part(arrays)

    def _magnitude(self, arrays: Stack) -> Stack:
        return np.maximum(length(arrays, 2), np.finfo(float).tiny)

    def _admit(self, arrays: Stack, label: Label) -> Stack:
        return self._project(Manifold._admit(self, arrays, label))


class Symmetric(Mirrored):
    """Symmetric matrices of shape ``(n, n)``.

    Examples
    --------
    The symmetric matrix nearest to another, by the largest error of an entry:

    >>> import rqnbm
    >>> from rqnbm.manifolds import Symmetric
    >>> error = rqnbm.terms.MaxAbs(b=[[1, 2], [4, 5]])
    >>> result = rqnbm.minimize(error, manifold=Symmetric(2), rng=0)
    >>> print(result.x[0, 1].round(3), result.x[1, 0].round(3))
    3.0 3.0
    """

    _is_skew = False


class SkewSymmetric(Mirrored):
    """Skew-symmetric matrices of shape ``(n, n)``.

    Examples
    --------
    The skew-symmetric matrix nearest to another, by the largest error of an entry:

    >>> import rqnbm
    >>> from rqnbm.manifolds import SkewSymmetric
    >>> error = rqnbm.terms.MaxAbs(b=[[0, 2], [-4, 0]])
    >>> result = rqnbm.minimize(error, manifold=SkewSymmetric(2), rng=0)
    >>> print(result.x[0, 1].round(3), result.x[1, 0].round(3))
    3.0 -3.0
    """

    _is_skew = True
