"""The value and a subgradient in one pass, from an automatic differentiation library.

The project's gradient of a function of complex numbers is df/dRe + i df/dIm. That is PyTorch's;
JAX and Autograd return its conjugate.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from rqnbm._base.arrays import blocks, map_blocks
from rqnbm._base.extras import import_extra
from rqnbm._problem.jax_precision import compiled_if_possible, double_precision

Function: TypeAlias = Callable[[Any], Any]


def _with_jax(fun: Function) -> Function:
    jax = import_extra("jax", "jax", "jac='jax'")
    if type(fun) is type(jax.jit(abs)):  # its own cache is for the caller's precision
        fun = getattr(fun, "__wrapped__", fun)
    eager = jax.value_and_grad(lambda x: _scalar(fun(x), jax.numpy, "jax"))
    chosen: Function | None = None
    preparing = threading.Lock()  # the starts of a search may share this from several threads

    def evaluate(x: Any) -> Any:
        nonlocal chosen
        with preparing:
            chosen = chosen or compiled_if_possible(jax, eager, x)
        with double_precision(jax):
            return _conjugated(*chosen(x))

    return evaluate


def _with_autograd(fun: Function) -> Function:
    autograd = import_extra("autograd", "autograd", "jac='autograd'")
    numpy = import_extra("autograd.numpy", "autograd", "jac='autograd'")
    both = autograd.value_and_grad(lambda x: _scalar(fun(x), numpy, "autograd"))
    return lambda x: _conjugated(*both(x))


def _with_torch(fun: Function) -> Function:
    torch = import_extra("torch", "torch", "jac='torch'")
    first_call = True

    def forward(x: Any) -> tuple[Any, Any]:
        point = map_blocks(lambda block: torch.tensor(block, requires_grad=True), x)
        value = fun(point)
        if isinstance(value, int | float | np.number):
            value = torch.tensor(np.asarray(value))
        return point, _scalar(value, torch, "torch")

    def require_constant(x: Any, value: float) -> None:
        """A zero gradient would end the run as a success, so make sure that it is true."""
        shift = np.random.default_rng(0).uniform
        nearby = map_blocks(lambda b: b + (1 + abs(b)) * shift(1e-6, 2e-6, b.shape), x)
        other = forward(nearby)[1].item()
        if math.isfinite(value) and other != value:
            raise ValueError(
                "with jac='torch', the value of fun must be computed from x by torch operations, "
                "got one that changes with x but has no gradient; look for detach(), item(), "
                "numpy(), torch.tensor() or no_grad()"
            )

    def evaluate(x: Any) -> Any:
        nonlocal first_call
        with torch.inference_mode(False), torch.enable_grad():
            point, value = forward(x)
            leaves = blocks(point)
            gradients = [None] * len(leaves)
            if value.requires_grad:  # unlike backward(), this leaves a model's .grad alone
                gradients = torch.autograd.grad(value, leaves, allow_unused=True)
            if first_call and all(gradient is None for gradient in gradients):
                require_constant(x, value.item())
        first_call = False
        filled = (
            np.zeros(leaf.shape) if gradient is None else gradient.to_dense().numpy(force=True)
            for leaf, gradient in zip(leaves, gradients, strict=True)
        )
        return value.item(), map_blocks(lambda _: next(filled), x)

    return evaluate


def _scalar(value: Any, library: Any, name: str) -> Any:
    """Return the value with no axes, without leaving the library's own types."""
    if isinstance(value, int | float):
        return float(value)
    if not hasattr(value, "shape"):
        raise TypeError(f"with jac={name!r}, fun must return only its value, got {value!r:.80}")
    if math.prod(value.shape) != 1:
        raise ValueError(f"the value of fun must be a scalar, got shape {tuple(value.shape)}")
    if "complex" in str(value.dtype):
        raise ValueError(f"the value of fun must be real, got the complex type {value.dtype}")
    return library.reshape(value, ()) if value.shape else value


def _conjugated(value: Any, gradient: Any) -> tuple[float, Any]:
    return float(value), map_blocks(lambda block: np.asarray(block).conj(), gradient)


DIFFERENTIATORS = {"jax": _with_jax, "torch": _with_torch, "autograd": _with_autograd}
