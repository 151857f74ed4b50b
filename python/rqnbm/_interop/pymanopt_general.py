"""Any manifold of pymanopt's, through its own methods.

The solvers need an orthonormal basis of each tangent space. Here that basis is the frame: it is
drawn once, and each step transports it and makes it orthonormal again with the least change. So it
never jumps, at the price of a transport for each dimension.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm._base.memory import require_memory
from rqnbm._interop.pymanopt_layout import Layout
from rqnbm.manifolds import Manifold
from rqnbm.manifolds._stacks import Index, Label, Stack

# Below this share of the largest, an eigenvalue of a Gram matrix counts as zero.
_NEGLIGIBLE = 1e-12
# Random vectors beyond the dimension, so that they span it well.
_SPARE = 10
# No seed that a point was drawn with: a vector drawn with the same one is normal to a sphere.
_VECTOR_SEED = 2_718_281_828
# A run holds about this many bases at a time.
_BASES_HELD = 12


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """pymanopt draws from NumPy's global generator; lend it a seed, and put its state back."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


class _Geometry:
    """What the core calls. A subgradient is a Riemannian one, as pymanopt lays it out.

    Points and vectors are padded with zeros to one size. The rows of a frame are the basis.
    """

    def __init__(self, original: Any) -> None:
        self.original = original
        with _seeded(0):
            point = original.random_point()
            vector = (original.random_tangent_vector if original.dim else original.zero_vector)(
                point
            )
        self.points = Layout(point, "the result of random_point()")
        self.vectors = Layout(vector, "the result of random_tangent_vector()")
        self.size = max(self.points.size, self.vectors.size)
        require_memory(
            _BASES_HELD * int(original.dim) * self.size,
            f"a basis of {original}, which has no native twin,",
            "subclass rqnbm.manifolds.CustomManifold, which needs none",
        )
        self.dim = self._measure_dimension(point)

    def padded(self, flat: Array) -> Array:
        return np.concatenate([flat, np.zeros(self.size - flat.size)])

    def make_frame(self, point: Array) -> Array:
        axes, values, rows = self._draw(self.points.unpack(point), self.dim + _SPARE)
        if not values[-self.dim] > _NEGLIGIBLE * values[-1]:
            raise ValueError(
                f"random_tangent_vector must span {self.dim} dimensions at each point of "
                f"{self.original}, got {np.sum(values > _NEGLIGIBLE * values[-1])}"
            )
        basis: Array = (axes[:, -self.dim :] / np.sqrt(values[-self.dim :])).T @ rows
        return basis

    def coordinates(self, point: Array, frame: Array, gradient: Array) -> Array:
        vector = gradient[None, : self.vectors.size]
        return self._products(self.points.unpack(point), self._basis(frame), vector)[:, 0].copy()

    def tangent(self, point: Array, frame: Array, coordinates: Array) -> Array:
        return self.padded(coordinates @ self._basis(frame))

    def change_frame(self, point: Array, frame: Array, renewed: Array, vector: Array) -> Array:
        return self.coordinates(point, renewed, self.tangent(point, frame, vector))

    def retract(
        self, point: Array, frame: Array, direction: Array, time: float
    ) -> tuple[Array, Array, Array] | None:
        """The velocity is the transported direction, which is exact to first order in the step."""
        start, basis = self.points.unpack(point), self._basis(frame)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            step = time * direction @ basis
            if not np.isfinite(step).all():
                return None
            end = self.move(self.points.unpack(point), self.vectors.unpack(step))
            flat = self.points.pack(end, "the result of retraction()")
            if not np.isfinite(flat).all():
                return None
            end = self.points.unpack(flat)
            rows = np.array([self._transport(start, end, row) for row in basis])
            values, axes = np.linalg.eigh(self._gram(end, rows))
            if values[0] > math.sqrt(_NEGLIGIBLE) * values[-1]:
                return self.padded(flat), direction, (axes / np.sqrt(values)) @ axes.T @ rows
        return None

    def move(self, point: Any, vector: Any) -> Any:
        return self._first_of(("retraction", point, vector), ("exp", point, vector))

    def _basis(self, frame: Array) -> Array:
        return frame.reshape(self.dim, self.vectors.size)

    def _transport(self, start: Any, end: Any, row: Array) -> Array:
        vector = self.vectors.unpack(row)
        moved = self._first_of(
            ("transport", start, end, vector),
            ("to_tangent_space", end, vector),
            ("projection", end, self.original.embedding(start, vector)),
        )
        return self.vectors.pack(moved, "a transported vector")

    def _first_of(self, *calls: tuple[Any, ...]) -> Any:
        for method, *arguments in calls:
            with suppress(NotImplementedError):
                return getattr(self.original, method)(*arguments)
        names = " or ".join(call[0] for call in calls)
        raise ValueError(f"the manifold must define {names}, got {type(self.original).__name__}")

    def _measure_dimension(self, point: Any) -> int:
        """Count what the tangent vectors span. Some of pymanopt's own classes misstate ``dim``."""
        count = int(self.original.dim) + _SPARE
        while self.original.dim > 0:
            values = self._draw(point, count)[1]
            rank = int(np.sum(values > _NEGLIGIBLE * values[-1]))
            if rank < count:
                return rank
            count *= 2
        return 0

    def _draw(self, point: Any, count: int) -> tuple[Array, Array, Array]:
        """Return the eigenvectors and eigenvalues of a Gram matrix, and its random vectors."""
        name = "the result of random_tangent_vector()"
        with _seeded(_VECTOR_SEED):
            drawn = [self.original.random_tangent_vector(point) for _ in range(count)]
        rows = np.array([self.vectors.pack(vector, name) for vector in drawn])
        values, axes = np.linalg.eigh(self._gram(point, rows))
        return axes, values, rows

    def _gram(self, point: Any, rows: Array) -> Array:
        # Most metrics are the dot product, which one generic pair of vectors reveals.
        pair = np.random.default_rng(0).standard_normal((2, len(rows))) @ rows
        dots = pair @ pair.T
        if np.abs(self._products(point, pair, pair) - dots).max() <= _NEGLIGIBLE * dots.trace():
            return rows @ rows.T
        return self._products(point, rows, rows)

    def _products(self, point: Any, rows: Array, others: Array) -> Array:
        left, right = (list(map(self.vectors.unpack, side)) for side in (rows, others))
        products = [self.original.inner_product(point, u, v) for u in left for v in right]
        return np.real(products).astype(float).reshape(len(left), len(right))


class _Isolated:
    """What the core calls on a manifold of dimension zero, which has no frame."""

    def coordinates(self, point: Array, gradient: Array) -> Array:
        return np.zeros(0)

    def tangent(self, point: Array, coordinates: Array) -> Array:
        return np.zeros_like(point)

    def retract(self, point: Array, direction: Array, time: float) -> tuple[Array, Array]:
        return point, direction


class _General(Manifold):
    """The flat vectors of a ``_Geometry``."""

    def __init__(self, geometry: _Geometry) -> None:
        self.geometry = geometry
        scale = 1.0
        with suppress(NotImplementedError):
            scale = float(geometry.original.typical_dist) or scale
        frame = geometry.dim * geometry.vectors.size
        methods = geometry if frame else _Isolated()
        native = _core.python_manifold(methods, geometry.dim, geometry.size, scale, frame)
        super().__init__(native, (geometry.size,))

    def __repr__(self) -> str:
        return str(self.geometry.original)

    def _random(self, rng: np.random.Generator, batch: Index) -> Stack:
        geometry = self.geometry
        with _seeded(int(rng.integers(2**32))):
            point = geometry.original.random_point()
        return geometry.padded(geometry.points.pack(point, "the result of random_point()"))

    def _project(self, arrays: Stack) -> Stack:
        """A step of length zero, which in most retractions ends by normalising."""
        geometry = self.geometry
        zero = geometry.vectors.unpack(np.zeros(geometry.size))
        with np.errstate(all="ignore"):
            end = geometry.move(geometry.points.unpack(arrays), zero)
        return geometry.padded(geometry.points.pack(end, "the result of retraction()"))

    def _magnitude(self, arrays: Stack) -> Stack:
        return max(np.abs(arrays).max(), 1.0)

    def _admit(self, arrays: Stack, label: Label) -> Stack:
        # Of factors, a retraction may return others that stand for the same point.
        return arrays if self.geometry.points.container else super()._admit(arrays, label)

    def _exp(self, points: Stack, vectors: Stack) -> Stack:
        raise NotImplementedError(f"{self} has no native twin, and so no exp")

    def _geodesic(self, starts: Stack, ends: Stack) -> tuple[Stack, Stack]:
        raise NotImplementedError(f"{self} has no native twin, and so no log or dist")


class GeneralTwin:
    """The twin of a manifold that has no native one."""

    is_isometric = True

    def __init__(self, original: Any) -> None:
        self.geometry = _Geometry(original)
        self.manifold: Manifold = _General(self.geometry)

    def inward(self, given: Any, name: str) -> Any:
        return self.geometry.padded(self.geometry.points.pack(given, name))

    def outward(self, point: Any) -> Any:
        return self.geometry.points.unpack(point)

    def gradient(self, native: Any, point: Any, given: Any, is_riemannian: bool) -> Any:
        geometry = self.geometry
        if not is_riemannian:
            given = geometry.original.euclidean_to_riemannian_gradient(point, given)
        return geometry.padded(geometry.vectors.pack(given, "the gradient"))

    def vector(self, native: Any, point: Any, vector: Any) -> Any:
        return self.geometry.vectors.unpack(vector)
