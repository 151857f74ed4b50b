"""The native manifold for each of pymanopt's, and the maps between their points.

pymanopt keeps sizes in private attributes. Its only public route to them, ``random_point``, would
advance NumPy's global generator.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

from rqnbm import manifolds
from rqnbm._base.arrays import numeric_array
from rqnbm.manifolds import Manifold


class Twin(Protocol):
    """A native manifold that holds the same points as one of pymanopt's."""

    manifold: Manifold

    def inward(self, given: Any, name: str) -> Any:
        """Return pymanopt's point or Euclidean gradient in the native layout."""

    def outward(self, point: Any) -> Any:
        """Return a native point in pymanopt's layout."""

    def from_riemannian(self, point: Any, gradient: Any) -> Any:
        """Return a Euclidean gradient that has this Riemannian one, all in pymanopt's layout."""


class _ArrayTwin:
    def __init__(self, original: Any, base: Manifold) -> None:
        copies = getattr(original, "_k", 1)
        self.original = original
        self.manifold = base if copies == 1 else manifolds.Power(base, copies)
        # pymanopt's spheres hold arrays of any shape.
        self.shape = original._shape if isinstance(base, manifolds.Sphere) else self.manifold.shape

    def inward(self, given: Any, name: str) -> Any:
        array = numeric_array(given, name)
        if array.shape != self.shape:
            raise ValueError(f"{name} must have shape {self.shape}, got {array.shape}")
        return array.reshape(self.manifold.shape)

    def outward(self, point: Any) -> Any:
        return point.reshape(self.shape)

    def from_riemannian(self, point: Any, gradient: Any) -> Any:
        # On a group, pymanopt holds the tangent vector X @ W as the skew matrix W.
        vector = self.inward(self.original.embedding(point, gradient), "the gradient")
        return self.outward(self.manifold._lower(self.inward(point, "the point"), vector))


class _ProductTwin:
    def __init__(self, factors: list[Twin]) -> None:
        self.factors = factors
        self.manifold: Manifold = manifolds.Product(*(factor.manifold for factor in factors))

    def inward(self, given: Any, name: str) -> Any:
        if not isinstance(given, tuple | list) or len(given) != len(self.factors):
            raise ValueError(
                f"{name} must be a list of {len(self.factors)} arrays, got {given!r:.80}"
            )
        return tuple(twin.inward(given[i], f"{name}[{i}]") for i, twin in enumerate(self.factors))

    def outward(self, point: Any) -> Any:
        return [twin.outward(block) for twin, block in zip(self.factors, point, strict=True)]

    def from_riemannian(self, point: Any, gradient: Any) -> Any:
        parts = zip(self.factors, point, gradient, strict=True)
        return [twin.from_riemannian(block, vector) for twin, block, vector in parts]


_BASES: dict[str, Callable[[Any], Manifold]] = {
    "ComplexCircle": lambda m: manifolds.ComplexCircle(m._n),
    "Euclidean": lambda m: manifolds.Euclidean(*m._shape),
    "Grassmann": lambda m: manifolds.Grassmann(m._n, m._p),
    "Oblique": lambda m: manifolds.Oblique(m._m, m._n),
    "Positive": lambda m: manifolds.Positive(m._m, m._n),
    "SpecialOrthogonalGroup": lambda m: manifolds.SpecialOrthogonal(m._n),
    "Sphere": lambda m: manifolds.Sphere(math.prod(m._shape)),
    "Stiefel": lambda m: manifolds.Stiefel(m._n, m._p),
    "SymmetricPositiveDefinite": lambda m: manifolds.SPD(m._n),
    "UnitaryGroup": lambda m: manifolds.Unitary(m._n),
}


def find_twin(manifold: Any) -> Twin:
    """Return the twin of a class of pymanopt's own. A subclass may be another set, so has none."""
    kind = type(manifold)
    if kind.__module__.startswith("pymanopt."):
        if kind.__name__ == "Product":
            return _ProductTwin([find_twin(factor) for factor in manifold.manifolds])
        if kind.__name__ in _BASES:
            return _ArrayTwin(manifold, _BASES[kind.__name__](manifold))
    raise ValueError(
        f"the manifold {kind.__name__} ({manifold}) has no native twin in rqnbm. These of "
        f"pymanopt's have one: {', '.join(_BASES)}, and a Product of them. For another, subclass "
        "rqnbm.manifolds.CustomManifold and call rqnbm.minimize"
    )
