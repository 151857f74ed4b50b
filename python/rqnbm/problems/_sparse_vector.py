"""The sparsest vector in a subspace."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from rqnbm import _objectives
from rqnbm._base.arguments import Seed, generator, whole_number
from rqnbm._base.arrays import data_array
from rqnbm.manifolds import Sphere
from rqnbm.problems._base import Problem


class SparseVector(Problem):
    """The L1 norm of ``Q @ x``, for unit vectors ``x``. A sparse ``Q`` is stored dense.

    Examples
    --------
    >>> import rqnbm
    >>> from rqnbm.problems import SparseVector
    >>> rqnbm.minimize(SparseVector([[4, -3], [8, -6], [1, 1]]), [0, 1]).x.round(3)
    array([0.6, 0.8])
    >>> SparseVector.random(9, rng=0).manifold
    Sphere(10)
    """

    def __init__(self, Q: Any) -> None:
        self.Q = data_array(Q, "Q", 2)
        super().__init__(_objectives.L1Norm(self.Q), Sphere(self.Q.shape[1]), self.Q)

    @classmethod
    def random(cls, n: int, *, rng: Seed = None) -> Self:
        """Plant the first unit vector beside ``n`` orthonormal columns of length ``10 n``.

        The planted solution has the value 1.
        """
        columns = whole_number(n, "n", 1)
        basis, _ = np.linalg.qr(generator(rng).standard_normal((10 * columns, columns)))
        return cls(np.hstack([np.eye(len(basis), 1), basis]))
