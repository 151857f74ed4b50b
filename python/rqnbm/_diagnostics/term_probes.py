"""Smooth functions whose gradients are right only if those of one term of a sum are.

A subgradient of the sum would not do: that of a maximum shows one row of its Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rqnbm._base.arrays import Array
from rqnbm._problem.objective import MalformedSubgradient
from rqnbm._problem.residuals import Local, Map
from rqnbm.manifolds import Manifold
from rqnbm.terms._smooth import FlatFunction
from rqnbm.terms._sum import Sum

_ADJOINT_TOLERANCE = 1e-5  # an operator may compute in float32


class Probe(NamedTuple):
    fun: Callable[[Any], tuple[float, Any]]
    fault: str  # what to say if it fails


def sum_of(fun: Any) -> Sum | None:
    """Return ``fun`` if it is just what its terms say."""
    return fun if isinstance(fun, Sum) and fun._structure is not None else None


def probes(
    terms: Sum, manifold: Manifold, point: Array, random: np.random.Generator
) -> Iterator[Probe]:
    """Yield a probe for each term that brings a derivative of its own."""
    bound = terms._bound(manifold._unflatten(point))

    def on_points(function: FlatFunction, x: Any) -> tuple[float, Any]:
        value, gradient = function(bound.layout.flatten(x, "x"))
        return value, bound.layout.unflatten(gradient)

    for name, function in bound.smooth.items():
        yield Probe(partial(on_points, function), f"The gradient of {name} fails the test.")
    for term in bound.kinked:
        name, residual = term.outer.name, term.map
        if not residual.has_matrix:
            _require_adjoint(residual.at(point), point.size, name, random)
        if not residual.is_linear:
            mix = random.standard_normal(residual.output.size)
            yield Probe(
                partial(on_points, partial(_mixed, residual, mix)),
                f"The Jacobian of {name} fails the test, with f a random sum of its residuals.",
            )


def _mixed(residual: Map, mix: Array, point: Array) -> tuple[float, Array]:
    local = residual.at(point)
    return float(mix @ local.values), local.pullback(mix)


def _require_adjoint(local: Local, size: int, name: str, random: np.random.Generator) -> None:
    vector, mix = random.standard_normal(size), random.standard_normal(local.values.size)
    forward, backward = mix * (local.jacobian() @ vector), vector * local.pullback(mix)
    scale = np.linalg.norm(forward) + np.linalg.norm(backward)
    if abs(forward.sum() - backward.sum()) > _ADJOINT_TOLERANCE * scale:
        raise MalformedSubgradient(
            f"rmatvec of the operator of {name} must be the adjoint of its matvec, but one inner "
            f"product is {forward.sum():.6g} by matvec and {backward.sum():.6g} by rmatvec"
        )
