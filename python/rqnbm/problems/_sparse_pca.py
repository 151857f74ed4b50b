"""Principal components with few nonzero loadings."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from rqnbm._base.arguments import real_number, whole_number
from rqnbm._base.arrays import Array, data_array
from rqnbm.manifolds import Stiefel
from rqnbm.problems._structured import StructuredProblem
from rqnbm.terms import L1, Smooth


class SparsePCA(StructuredProblem):
    """``-norm(data @ X)**2 + penalty * abs(X).sum()``, over orthonormal columns ``X``.

    The rows of ``data`` are samples, and are used as they are: centre and scale them first. ``X``
    has a row for each feature and a column for each of the ``components``.

    Examples
    --------
    Two of four features share a signal, and the component uses only those:

    >>> import numpy as np
    >>> import rqnbm
    >>> from rqnbm.problems import SparsePCA
    >>> rng = np.random.default_rng(0)
    >>> data = rng.normal(size=(50, 1)) * [1, 1, 0, 0] + rng.normal(0, 0.1, size=(50, 4))
    >>> loadings = rqnbm.minimize(SparsePCA(data - data.mean(axis=0), 1, penalty=10)).x
    >>> np.flatnonzero(loadings)
    array([0, 1])
    """

    def __init__(self, data: Any, components: int, penalty: float) -> None:
        self.data = data_array(data, "data", 2)
        samples, features = self.data.shape
        self.components = whole_number(components, "components", 1, features)
        self.penalty = real_number(penalty, "penalty", ends="[)")
        # The triangular factor gives the same norms, at a cost that is free of the samples.
        self._rows = np.asarray(np.linalg.qr(self.data, "r")) if samples > features else self.data
        terms = Smooth(partial(_negative_variance, self._rows)) + self.penalty * L1()
        manifold = Stiefel(features, self.components)
        super().__init__(terms, manifold, self.data, self.components, self.penalty)

    def initial_point(self) -> Array:
        """Return the leading principal components."""
        missing = max(self.components - len(self._rows), 0)
        axes = np.linalg.svd(np.pad(self._rows, [(0, missing), (0, 0)]), full_matrices=False)[2]
        return np.ascontiguousarray(axes[: self.components].T)


def _negative_variance(rows: Array, loadings: Array) -> tuple[float, Array]:
    scores = rows @ loadings
    return -float(np.vdot(scores, scores)), rows.T @ (-2 * scores)
