"""Conversion of what users pass as an array."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


def numeric_array(value: Any, name: str) -> NDArray[Any]:
    """Return ``value`` as a real or complex array, which may share its memory."""
    if hasattr(value, "resolve_conj"):  # a PyTorch tensor, which NumPy takes only in plain form
        value = value.detach().cpu().to_dense().resolve_conj().resolve_neg()
        if value.is_floating_point():
            value = value.double()  # NumPy has no bfloat16
    elif hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(isinstance(e, str | None) for e in array.flat):
            is_complex = any(map(np.iscomplexobj, array.flat))
            array = array.astype(np.complex128 if is_complex else np.float64)
    except (OverflowError, RuntimeError, TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers, got {value!r:.80}") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, got {value!r:.80}")
    return array


def real_array(value: Any, name: str) -> Array:
    """Return ``value`` as a C-ordered float64 array, which may share its memory."""
    array = numeric_array(value, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, got the complex type {array.dtype}")
    array = np.asarray(array, dtype=np.float64, order="C")
    return array if array.flags.aligned else array.copy()


def point_rows(points: Any, name: str) -> Array:
    """Return ``real_array``, without the middle axis of OpenCV's shape (n, 1, d)."""
    array = real_array(points, name)
    return array[:, 0] if array.ndim == 3 and array.shape[1] == 1 else array


def require_finite(array: NDArray[Any], name: str) -> None:
    """Raise a ``ValueError`` that locates the first entry that is NaN or infinite."""
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(int(i) for i in np.unravel_index(np.argmin(finite), array.shape))
        where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise ValueError(f"{name} must be finite, got {array[index]}{where}")


def data_array(value: Any, name: str, ndim: int) -> Array:
    """Return a private, read-only copy of finite, non-empty data with ``ndim`` axes."""
    array = real_array(value, name)
    if array.ndim != ndim or array.size == 0:
        raise ValueError(f"{name} must be a non-empty {ndim}-D array, got shape {array.shape}")
    require_finite(array, name)
    array = array.copy()
    array.flags.writeable = False
    return array


def map_blocks(function: Callable[..., Any], point: Any, *others: Any) -> Any:
    """Apply ``function`` to each array of a point, which on a product is a nested tuple."""
    if not isinstance(point, tuple):
        return function(point, *others)
    return tuple(map_blocks(function, *parts) for parts in zip(point, *others, strict=True))


def blocks(point: Any) -> list[Any]:
    """Return the arrays of a point, in order."""
    found: list[Any] = []
    map_blocks(found.append, point)
    return found
