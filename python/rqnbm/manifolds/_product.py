"""Tuples of points of several manifolds."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm.manifolds._base import Manifold, Point, require_manifold
from rqnbm.manifolds._stacks import (
    Index,
    Label,
    Stack,
    length,
    subscripts,
)


class Product(Manifold):
    """Tuples with a point of each of the ``factors``. ``shape`` is the tuple of their shapes."""

    def __init__(self, *factors: Manifold) -> None:
        if not factors:
            raise ValueError("factors must hold at least one manifold, got none")
        self.factors = tuple(
            require_manifold(factor, f"factors[{i}]") for i, factor in enumerate(factors)
        )
        natives = [factor._native for factor in factors]
        ends = accumulate((native.size for native in natives), initial=0)
        self._slices = [slice(*bounds) for bounds in pairwise(ends)]
        native = _core.product([(native, 1) for native in natives])
        super().__init__(native, tuple(factor.shape for factor in factors), *factors)

    def _each(self, method: str, *stacks: Sequence[Stack]) -> tuple[Any, ...]:
        """Call a method of every factor, on that factor's part of each stack."""
        return tuple(
            getattr(factor, method)(*parts)
            for factor, *parts in zip(self.factors, *stacks, strict=True)
        )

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

    @property
    def _is_real_array(self) -> bool:
        return False

    def _blocks(self, point: Any, name: str) -> Sequence[Any]:
        count = len(self.factors)
        rule = f"{name} must be a tuple or list of {count} blocks, one for each factor of {self}"
        if not isinstance(point, tuple | list):
            raise TypeError(f"{rule}, got {type(point).__name__}")
        if len(point) != count:
            raise ValueError(f"{rule}, got {len(point)}")
        return point

    def _names(self, name: str) -> list[str]:
        return [f"{name}[{i}]" for i in range(len(self.factors))]

    def _flatten(self, point: Any, name: str) -> Array:
        return np.concatenate(self._each("_flatten", self._blocks(point, name), self._names(name)))

    def _unflatten(self, flat: Array) -> Point:
        return self._each("_unflatten", [flat[part] for part in self._slices])

    def _batch(self, stack: Stack) -> Index:
        return self.factors[0]._batch(stack[0])

    def _rows(self, stack: Stack) -> Array:
        return np.concatenate(self._each("_rows", stack), axis=-1)

    def _unstack(self, rows: Array) -> Stack:
        return self._each("_unstack", [rows[..., part] for part in self._slices])

    def _finite(self, point: Any, name: str) -> Point:
        return self._each("_finite", self._blocks(point, name), self._names(name))

    def _gather(self, points: Any, name: str) -> Stack:
        if not isinstance(points, tuple | list) or not points:
            raise ValueError(
                f"{name} must be a non-empty list of tuples on {self}, got {points!r:.80}"
            )
        rows = [self._blocks(point, f"{name}[{i}]") for i, point in enumerate(points)]
        blocks = [list(column) for column in zip(*rows, strict=True)]
        return self._each("_gather", blocks, self._names(f"{name}[:]"))
