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

    Examples
    --------
    The line through the origin with the least total distance from four points, one an outlier:

    >>> import numpy as np
    >>> import rqnbm
    >>> from rqnbm.manifolds import Grassmann
    >>> points = np.array([[3.0, 4], [6, 8], [-3, -4], [4, 0]])
    >>> def distances(basis):
    ...     return np.linalg.norm(points - points @ basis @ basis.T, axis=1).sum()
    >>> result = rqnbm.minimize(distances, [[0], [1]], Grassmann(2, 1), jac="2-point")
    >>> abs(result.x).round(3)
    array([[0.6],
           [0.8]])
    """

    def __init__(self, n: int, p: int) -> None:
        shape = tall_shape(n, p)
        super().__init__(_core.grassmann(*shape), shape, *shape)


class ComplexGrassmann(Subspaces):
    """Complex subspaces, each held as an orthonormal basis of shape ``(n, p)``.

    An objective must have the same value for every basis of a subspace.

    Examples
    --------
    A phase does not change a line, and the distance between two lines is their angle:

    >>> import numpy as np
    >>> from rqnbm.manifolds import ComplexGrassmann
    >>> lines = ComplexGrassmann(2, 1)
    >>> basis = np.array([[1], [1j]]) / np.sqrt(2)
    >>> print(round(lines.dist(basis, 1j * basis), 6))
    0.0
    >>> print(np.degrees(lines.dist(basis, [[1], [0]])).round(3))
    45.0
    """

    _is_complex = True

    def __init__(self, n: int, p: int) -> None:
        shape = tall_shape(n, p)
        super().__init__(_core.complex_grassmann(*shape), shape, *shape)
