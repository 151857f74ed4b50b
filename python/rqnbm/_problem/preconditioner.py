"""The user's preconditioner, on the core's flat arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rqnbm._base.arrays import Array
from rqnbm.manifolds import Manifold


@dataclass(frozen=True)
class Lowered:
    """A preconditioner that returns a Euclidean gradient of its image, and not the image."""

    function: Callable[[Any, Any], Any]

    def __call__(self, point: Any, vector: Any) -> Any:
        return self.function(point, vector)


def flat_preconditioner(preconditioner: Any, manifold: Manifold) -> Callable[[Array, Array], Array]:
    """Return a map from a point and a tangent vector to a Euclidean gradient of the image."""
    if not callable(preconditioner):
        raise TypeError(
            f"preconditioner must be a function of (x, v) or None, got {preconditioner!r:.80}"
        )

    def apply(point: Array, vector: Array) -> Array:
        given = preconditioner(manifold._unflatten(point.copy()), manifold._unflatten(vector))
        image = manifold._unflatten(manifold._flatten(given, "the result of preconditioner"))
        if not isinstance(preconditioner, Lowered):
            with np.errstate(all="ignore"):
                image = manifold._lower(manifold._unflatten(point), image)
        return manifold._rows(image)

    return apply
