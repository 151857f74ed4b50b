"""Linear subspaces."""

from __future__ import annotations

import numpy as np

from rqnbm import _core
from rqnbm.manifolds._sizes import tall_shape
from rqnbm.manifolds._stacks import (
    Stack,
    adjoint,
    length,
    quotient,
)
from rqnbm.manifolds._stiefel import OrthonormalColumns


class Subspaces(OrthonormalColumns):
    """Real or complex subspaces, each held as an orthonormal basis."""

    def _exp(self, points: Stack, vectors: Stack) -> Stack:
        return super()._exp(points, self._normal(points, vectors))

    def _geodesic(self, starts: Stack, ends: Stack) -> tuple[Stack, Stack]:
        left, cosines, right = np.linalg.svd(adjoint(starts) @ ends)
        # The sines come from the difference, since the cosines of tiny angles round to 1.
        departures = self._normal(starts, ends - starts) @ adjoint(right)
        sines = length(adjoint(departures))
        angles = np.arctan2(sines, cosines)
        vectors = (departures * quotient(angles, sines)[..., None, :]) @ adjoint(left)
        return vectors, length(angles)

    def _normal(self, points: Stack, vectors: Stack) -> Stack:
        return vectors - points @ (adjoint(points) @ vectors)


class Grassmann(Subspaces):
    """Subspaces, each held as an orthonormal basis of shape ``(n, p)``.

    An objective must have the same value for every basis of a subspace.
    """

    def __init__(self, n: int, p: int) -> None:
        shape = tall_shape(n, p)
        super().__init__(_core.grassmann(*shape), shape, *shape)


class ComplexGrassmann(Subspaces):
    """Complex subspaces, each held as an orthonormal basis of shape ``(n, p)``.

    An objective must have the same value for every basis of a subspace.
    """

    _is_complex = True

    def __init__(self, n: int, p: int) -> None:
        shape = tall_shape(n, p)
        super().__init__(_core.complex_grassmann(*shape), shape, *shape)
