"""The layout of points that are tuples."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm.manifolds._base import Manifold, Point
from rqnbm.manifolds._stacks import Index, Stack


class Tuples(Manifold):
    """A point is a tuple of blocks, each laid out like a point of one of the ``parts``."""

    def __init__(self, native: _core.Manifold, parts: Sequence[Manifold], *arguments: Any) -> None:
        self._parts = tuple(parts)
        ends = accumulate((part._native.size for part in parts), initial=0)
        self._slices = [slice(*bounds) for bounds in pairwise(ends)]
        Manifold.__init__(self, native, tuple(part.shape for part in parts), *arguments)

    def _each(self, method: str, *stacks: Sequence[Stack]) -> tuple[Any, ...]:
        """Call a method of every part, on that part's block of each stack."""
        return tuple(
            getattr(part, method)(*blocks)
            for part, *blocks in zip(self._parts, *stacks, strict=True)
        )

    @property
    def _is_real_array(self) -> bool:
        return False

    def _blocks(self, point: Any, name: str) -> Sequence[Any]:
        count = len(self._parts)
        rule = f"{name} must be a tuple or list of {count} blocks, one for each factor of {self}"
        if not isinstance(point, tuple | list):
            raise TypeError(f"{rule}, got {type(point).__name__}")
        if len(point) != count:
            raise ValueError(f"{rule}, got {len(point)}")
        return point

    def _names(self, name: str) -> list[str]:
        return [f"{name}[{i}]" for i in range(len(self._parts))]

    def _flatten(self, point: Any, name: str) -> Array:
        return np.concatenate(self._each("_flatten", self._blocks(point, name), self._names(name)))

    def _unflatten(self, flat: Array) -> Point:
        return self._each("_unflatten", [flat[part] for part in self._slices])

    def _batch(self, stack: Stack) -> Index:
        return self._parts[0]._batch(stack[0])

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
