"""Compiles a JAX function in double precision, in a process that otherwise uses single.

Recent JAX remembers how it converted a NumPy array for as long as a cached trace holds the result,
and reuses that in the other precision. It then fails, or silently computes with rounded data. The
only cure is to clear all caches, so that is done only where the two precisions would really meet.
"""

from __future__ import annotations

import gc
import re
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

_SINGLE = ("float32", "complex64", "int32", "uint32")
_DOUBLE = ("float64", "complex128", "int64", "uint64")
_SINGLE_IN_TRACE = re.compile(r"\b(f32|c64)\[")
# A function that branches on values, or whose shapes depend on them, cannot be traced.
_UNTRACEABLE = (TypeError, IndexError)


def double_precision(jax: Any) -> Any:
    """Return a context in which this thread computes in double precision."""
    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True)


def compiled_if_possible(jax: Any, function: Callable[[Any], Any], x: Any) -> Callable[[Any], Any]:
    """Return ``function``, compiled for points like ``x`` unless it cannot be traced."""
    if jax.config.jax_enable_x64:
        return _compile(jax, function, x, strict=False) or function
    doubles = _doubles()
    has_singles = bool(_conversions(_SINGLE))
    try:
        compiled = _compile(jax, function, x, strict=has_singles)
        if compiled is None and has_singles:
            jax.clear_caches()
            gc.collect()
            compiled = _compile(jax, function, x, strict=False)
    finally:
        _forget_new(jax, doubles)
    if compiled is None:  # the parts that it jits itself are traced during the run
        weakref.finalize(function, _forget_new, jax, doubles).atexit = False
    return compiled or function


def _compile(jax: Any, function: Callable[[Any], Any], x: Any, strict: bool) -> Any:
    """Return ``None`` if tracing fails, or, if ``strict``, may have met rounded data."""

    def fresh(x: Any) -> Any:  # JAX keeps a trace for as long as its function lives
        return function(x)

    with double_precision(jax):
        try:
            if strict and _SINGLE_IN_TRACE.search(str(jax.make_jaxpr(fresh)(x))):
                return None
            return jax.jit(fresh).lower(x).compile()
        except _UNTRACEABLE:
            return None
        except ValueError:
            if strict:
                return None
            raise


def _conversions(types: tuple[str, ...]) -> list[Any]:
    """Return JAX's conversions to these types, which subclass NumPy's array."""
    kinds = {kind for kind in np.ndarray.__subclasses__() if kind.__module__.startswith("jax")}
    living = gc.get_objects() if kinds else []
    return [item for item in living if type(item) in kinds and item.dtype.name in types]


def _doubles() -> set[int]:
    """Scalars are left out, since JAX keeps some of its own."""
    return {id(item) for item in _conversions(_DOUBLE) if item.ndim}


def _forget_new(jax: Any, doubles: set[int]) -> None:
    """Leave no conversion behind that would break the caller's later traces."""
    if _doubles() <= doubles:
        return
    gc.collect()
    if not _doubles() <= doubles:
        jax.clear_caches()
