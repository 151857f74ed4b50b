"""pymanopt's points and tangent vectors: arrays, or sequences of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from rqnbm._base.arrays import Array, numeric_array, real_array


def shaped(given: Any, shape: tuple[int, ...], name: str) -> Any:
    array = numeric_array(given, name)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return array


def listed(given: Any, count: int, name: str) -> Any:
    if not isinstance(given, tuple | list) or len(given) != count:
        raise ValueError(f"{name} must be a list of {count} arrays, got {given!r:.80}")
    return given


class Layout:
    """Maps whatever is laid out like ``sample`` to a real vector, and back."""

    def __init__(self, sample: Any, name: str) -> None:
        self.container: Any = type(sample) if isinstance(sample, tuple | list) else None
        if self.container:
            self.parts = [Layout(block, name) for block in sample]
            self.ends = np.cumsum([part.size for part in self.parts])
            self.size: int = int(self.ends[-1])
        else:
            array = numeric_array(sample, name)
            self.shape, self.is_complex = array.shape, np.iscomplexobj(array)
            self.size = array.size * (2 if self.is_complex else 1)

    def pack(self, given: Any, name: str) -> Array:
        if self.container:
            blocks = listed(given, len(self.parts), name)
            return np.concatenate(
                [part.pack(blocks[i], f"{name}[{i}]") for i, part in enumerate(self.parts)]
            )
        array = shaped(given, self.shape, name)
        array = array.astype(complex) if self.is_complex else real_array(array, name)
        flat: Array = array.flatten().view(np.float64)
        return flat

    def unpack(self, flat: Array) -> Any:
        if not self.container:
            entries = flat[: self.size].copy()
            return (entries.view(complex) if self.is_complex else entries).reshape(self.shape)
        pieces = zip(self.parts, np.split(flat, self.ends[:-1]), strict=True)
        blocks = [part.unpack(piece) for part, piece in pieces]
        is_named = hasattr(self.container, "_fields")
        return self.container(*blocks) if is_named else self.container(blocks)
