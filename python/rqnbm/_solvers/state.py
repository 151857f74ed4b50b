"""A solver's state as a dictionary of numeric arrays."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from rqnbm._base.arrays import Array

State: TypeAlias = dict[str, np.ndarray]


def load_arrays(like: State, state: State) -> list[Array]:
    """Return copies of the arrays that ``like`` names, which must have its shapes."""
    for name, array in like.items():
        if name not in state or np.shape(state[name]) != array.shape:
            found = f"shape {np.shape(state[name])}" if name in state else "none"
            raise ValueError(f"state must have {name!r} of shape {array.shape}, got {found}")
    return [np.array(state[name], dtype=np.float64) for name in like]


def numbers_of(record: Any, prefix: str) -> State:
    """Return the fields of a dataclass of numbers."""
    return {f"{prefix}.{name}": np.array(float(value)) for name, value in vars(record).items()}


def load_numbers(record: Any, prefix: str, state: State) -> None:
    """Undo ``numbers_of``."""
    stored = load_arrays(numbers_of(record, prefix), state)
    for (name, old), value in zip(list(vars(record).items()), stored, strict=True):
        setattr(record, name, int(value) if isinstance(old, int) else float(value))
