"""A residual whose Jacobian comes from an automatic differentiation library, as an operator.

A pullback is the gradient of ``Re(vdot(y, r))``, as df/dRe + i df/dIm. That is PyTorch's
convention; JAX and Autograd take and give conjugates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rqnbm._base.arrays import Array, blocks, map_blocks
from rqnbm._base.extras import import_extra
from rqnbm._problem.layout import Layout
from rqnbm._problem.matrices import operator
from rqnbm._problem.residuals import Local, Map, Residual, output_of

Unary: TypeAlias = Callable[[Any], Any]
# From x to the residual, the product with its Jacobian, and the pullback, in the user's layouts.
Linearizer: TypeAlias = Callable[[Any], tuple[Any, Unary, Unary]]


@dataclass(frozen=True, eq=False)
class Automatic(Residual):
    function: Unary
    library: str

    def bind(self, layout: Layout, point: Array, name: str) -> Map:
        def checked(x: Any) -> Any:
            residual = self.function(x)
            if not hasattr(residual, "shape"):
                raise TypeError(
                    f"with jac={self.library!r}, the function of {name} must return one array of "
                    f"that library, got {residual!r:.80}"
                )
            return residual

        linearize = _LINEARIZERS[self.library](checked)
        output = output_of(linearize(layout.unflatten(point.copy()))[0], name)
        label = f"the residual of {name}"

        def at(point: Array) -> Local:
            residual, push, pull = linearize(layout.unflatten(point.copy()))

            def forward(vector: Array) -> Array:
                return output.flatten(push(layout.unflatten(vector)), label)

            def backward(multipliers: Array) -> Array:
                return layout.flatten(pull(output.unflatten(multipliers)), label)

            return Local(
                output.flatten(residual, label),
                backward,
                lambda: operator((output.size, layout.size), forward, backward),
            )

        self._require_derivative(at, point, name)
        return Map(at, output, has_matrix=False)

    def _require_derivative(self, at: Callable[[Array], Local], point: Array, name: str) -> None:
        """A zero Jacobian would end the run as a success, so make sure that it is true."""
        random, here = np.random.default_rng(0), at(point)
        mix = random.standard_normal(here.values.size)
        if here.pullback(mix).any():
            return
        nearby = at(point + (1 + np.abs(point)) * random.uniform(1e-6, 2e-6, point.size))
        if not nearby.pullback(mix).any() and (np.abs(nearby.values - here.values) > 0).any():
            raise ValueError(
                f"with jac={self.library!r}, the residual of {name} must be computed from x by "
                "that library, got one that changes with x but has no derivative; look for "
                "detach(), item(), numpy() or stop_gradient()"
            )


def _conjugate(point: Any) -> Any:
    return map_blocks(lambda block: np.asarray(block).conj(), point)


def _with_jax(function: Unary) -> Linearizer:
    jax = import_extra("jax", "jax", "jac='jax'")
    double = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64

    def staged(eager: Callable[..., Any]) -> Callable[..., Any]:
        """Compile on first use, in double precision whatever JAX's own setting is."""
        ready: list[Callable[..., Any]] = []

        def call(*arguments: Any) -> Any:
            # A cached trace in the other precision would supply its own copy of NumPy data.
            is_stale = not ready and not jax.config.jax_enable_x64
            if is_stale:
                jax.clear_caches()
            try:
                with double(True):
                    if not ready:
                        ready.append(_compiled_if_possible(jax, eager, arguments))
                    return ready[0](*arguments)
            finally:
                if is_stale:
                    jax.clear_caches()

        return call

    def pullback(x: Any, multipliers: Any) -> Any:
        residual, transposed = jax.vjp(function, x)
        return transposed(jax.numpy.asarray(multipliers, residual.dtype))[0]

    value, pull = staged(function), staged(pullback)
    push = staged(lambda x, vector: jax.jvp(function, (x,), (vector,))[1])
    return lambda x: (value(x), lambda v: push(x, v), lambda y: _conjugate(pull(x, y.conj())))


def _compiled_if_possible(jax: Any, eager: Callable[..., Any], arguments: Any) -> Any:
    try:
        return jax.jit(eager).lower(*arguments).compile()
    except (TypeError, IndexError):  # it branches on values, or its shapes depend on them
        return lambda *given: eager(*jax.tree_util.tree_map(jax.numpy.asarray, given))


def _with_autograd(function: Unary) -> Linearizer:
    autograd = import_extra("autograd", "autograd", "jac='autograd'")

    def linearize(x: Any) -> tuple[Any, Unary, Unary]:
        transposed, residual = autograd.make_vjp(function)(x)

        def push(vector: Any) -> Any:
            # Autograd's forward mode lacks many functions. The transpose of a transpose needs none.
            return autograd.make_vjp(transposed)(np.zeros_like(residual))[0](vector)

        return residual, push, lambda y: _conjugate(transposed(y.conj()))

    return linearize


def _with_torch(function: Unary) -> Linearizer:
    torch = import_extra("torch", "torch", "jac='torch'")

    def derivative(outputs: list[Any], inputs: list[Any], weights: list[Any], **more: bool) -> Any:
        pairs = zip(outputs, weights, strict=True)
        live = [(out, weight.to(out.dtype)) for out, weight in pairs if out.requires_grad]
        found = [None] * len(inputs)
        if live:  # unlike backward(), this leaves a model's .grad alone
            ends, seeds = zip(*live, strict=True)
            found = torch.autograd.grad(
                ends, inputs, seeds, retain_graph=True, allow_unused=True, **more
            )
        return [torch.zeros_like(x) if g is None else g for x, g in zip(inputs, found, strict=True)]

    def recorded(call: Unary) -> Unary:
        def wrapped(argument: Any) -> Any:
            with torch.inference_mode(False), torch.enable_grad():
                return call(argument)

        return wrapped

    def linearize(x: Any) -> tuple[Any, Unary, Unary]:
        point = map_blocks(lambda block: torch.tensor(block, requires_grad=True), x)
        residual, leaves = torch.as_tensor(function(point)), blocks(point)

        def pull(multipliers: Any) -> Any:
            found = iter(derivative([residual], leaves, [torch.tensor(multipliers)]))
            return map_blocks(lambda _: next(found), x)

        def push(vector: Any) -> Any:
            seed = torch.zeros_like(residual, requires_grad=True)
            pulled = derivative([residual], leaves, [seed], create_graph=True)
            return derivative(pulled, [seed], list(map(torch.tensor, blocks(vector))))[0]

        return residual, recorded(push), recorded(pull)

    return recorded(linearize)


_LINEARIZERS = {"jax": _with_jax, "torch": _with_torch, "autograd": _with_autograd}
