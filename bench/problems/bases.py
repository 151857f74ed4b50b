"""The same problem, from the same start, after an orthogonal change of variables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import block_diag
from scipy.stats import special_ortho_group

from bench.problems.case import Case
from rqnbm import manifolds
from rqnbm.manifolds import Manifold

# Above this size a dense rotation would cost more than the objectives do.
_DENSE_LIMIT = 500
# A rotation from the left maps each of these onto itself.
_TURNED_FROM_THE_LEFT = (
    manifolds.Euclidean,
    manifolds.Sphere,
    manifolds.ComplexSphere,
    manifolds.Oblique,
    manifolds.Stiefel,
    manifolds.ComplexStiefel,
    manifolds.Grassmann,
)


class Basis(NamedTuple):
    """An isometry from the new variables to the old, and its inverse, which is its adjoint."""

    forward: Callable[[Any], Any]
    backward: Callable[[Any], Any]


COSINES = Basis(partial(dct, norm="ortho"), partial(idct, norm="ortho"))


def _dense(turn: Any) -> Basis:
    return Basis(partial(np.matmul, turn), partial(np.matmul, turn.T))


def _fast(size: int, rng: np.random.Generator) -> Basis:
    """The cosine transform, shuffled and with random signs so that smoothness does not show."""
    signs, order = rng.choice([-1.0, 1.0], size), rng.permutation(size)
    inverse = np.argsort(order)
    return Basis(
        lambda z: signs * COSINES.forward(z)[order],
        lambda x: COSINES.backward((signs * x)[inverse]),
    )


def _factorwise(maps: tuple[Callable[[Any], Any], ...], point: Any) -> tuple[Any, ...]:
    return tuple(apply(part) for apply, part in zip(maps, point, strict=True))


def random_basis(manifold: Manifold, rng: np.random.Generator) -> Basis | None:
    """None for a manifold that is tied to its axes, such as the simplex."""
    if isinstance(manifold, manifolds.Product):
        parts = [random_basis(factor, rng) for factor in manifold.factors]
        if None in parts:
            return None
        return Basis(*(partial(_factorwise, maps) for maps in zip(*parts, strict=True)))
    draw, size = partial(special_ortho_group.rvs, random_state=rng), manifold.shape[0]
    if isinstance(manifold, manifolds.Power) and isinstance(manifold.base, manifolds.Stiefel):
        turns = np.array([draw(manifold.shape[1]) for _ in range(size)])
        return Basis(partial(np.matmul, turns), partial(np.matmul, turns.swapaxes(1, 2)))
    if isinstance(manifold, manifolds.SPD):
        turn = draw(size)
        return Basis(lambda z: turn @ z @ turn.T, lambda x: turn.T @ x @ turn)
    if isinstance(manifold, manifolds.Hyperbolic):
        return _dense(block_diag(1, draw(size - 1)))
    if not isinstance(manifold, _TURNED_FROM_THE_LEFT):
        return None
    is_long = size > _DENSE_LIMIT and len(manifold.shape) == 1
    return _fast(size, rng) if is_long else _dense(draw(size))


def in_basis(case: Case, basis: Basis) -> Case:
    def fun(z: Any) -> tuple[float, Any]:
        value, subgradient = case.fun(basis.forward(z))
        return value, basis.backward(subgradient)

    return replace(case, fun=fun, x0=basis.backward(case.x0))


def rotated(case: Case, seed: int) -> Case | None:
    """The case in a random basis, if its manifold has one."""
    basis = random_basis(case.manifold, np.random.default_rng([seed, 1]))
    return basis and in_basis(case, basis)
