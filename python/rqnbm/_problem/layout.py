"""How a point's arrays lie in one flat real array: end to end, a complex entry as two."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rqnbm._base.arrays import Array, blocks, map_blocks, numeric_array, real_array
from rqnbm.manifolds import Manifold


@dataclass(frozen=True)
class Block:
    """One array: of a point, or a whole residual."""

    shape: tuple[int, ...]
    is_complex: bool

    @classmethod
    def of(cls, array: Any) -> Block:
        return cls(array.shape, array.dtype.kind == "c")

    @property
    def entries(self) -> int:
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        """The real numbers in one entry."""
        return 2 if self.is_complex else 1

    @property
    def size(self) -> int:
        return self.entries * self.width

    def flatten(self, value: Any, name: str) -> Array:
        """Return a new flat array, since its owner may reuse ``value``."""
        array = numeric_array(value, name) if self.is_complex else real_array(value, name)
        if array.shape != self.shape:
            raise ValueError(f"{name} must have shape {self.shape}, got {array.shape}")
        dtype = np.complex128 if self.is_complex else np.float64
        return np.array(array, dtype, order="C").reshape(-1).view(np.float64)

    def unflatten(self, flat: Array) -> Any:
        entries = np.ascontiguousarray(flat).view(np.complex128) if self.is_complex else flat
        return entries.reshape(self.shape)


def form_of(point: Any) -> Any:
    """Return a ``Block``, or on a product a nested tuple of them."""
    return map_blocks(lambda array: Block.of(numeric_array(array, "x")), point)


class Layout:
    """The layout of all points of one ``form``. Terms need no more than this of a manifold.

    ``order`` is for a manifold that interleaves its blocks: ``flat[order]`` has them end to end.
    """

    def __init__(self, form: Any, order: Any = None) -> None:
        self.form, self.order = form, order
        self._inverse = slice(None) if order is None else np.argsort(order)
        self.blocks: list[Block] = blocks(form)
        self.entries = sum(block.entries for block in self.blocks)
        self.size = sum(block.size for block in self.blocks)
        self.is_real = self.size == self.entries
        self._cuts = np.cumsum([block.size for block in self.blocks[:-1]], dtype=int)

    def flatten(self, point: Any, name: str) -> Array:
        """Return a point or a gradient as a new flat array."""
        return _flatten(self.form, point, name)[self._inverse]

    def unflatten(self, flat: Array) -> Any:
        """Undo ``flatten``. The result may share memory."""
        if self.order is not None:
            flat = flat[self.order]
        if isinstance(self.form, Block):
            return self.form.unflatten(flat)
        parts = iter(np.split(flat, self._cuts))
        return map_blocks(lambda block: block.unflatten(next(parts)), self.form)

    def sources(self) -> tuple[Any, Any]:
        """Return the entry of ``x.ravel()`` that each real number is part of, and 1 or i."""
        widths = np.concatenate([np.full(block.entries, block.width) for block in self.blocks])
        entries = np.repeat(np.arange(self.entries), widths)
        units = np.where(np.diff(entries, prepend=-1) == 0, 1j, 1)
        return entries[self._inverse], units[self._inverse]


def layout_on(manifold: Manifold, point: Array) -> Layout:
    """Return the layout of a manifold's flat points."""
    x = manifold._unflatten(point)
    form = form_of(x)
    if isinstance(x, tuple):
        places = np.arange(point.size, dtype=np.float64)
        order = Layout(form).flatten(manifold._unflatten(places), "x").astype(np.int64)
        if not np.array_equal(order, places):
            return Layout(form, order)
    return Layout(form)


def _flatten(form: Any, point: Any, name: str) -> Array:
    if isinstance(form, Block):
        return form.flatten(point, name)
    if not isinstance(point, tuple | list) or len(point) != len(form):
        raise ValueError(f"{name} must be a tuple or list of {len(form)} blocks, got {point!r:.80}")
    return np.concatenate([_flatten(part, point[i], f"{name}[{i}]") for i, part in enumerate(form)])
