"""Numerical checks of the identities that the solvers expect of a manifold."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rqnbm._base.arguments import Seed, generator
from rqnbm._base.arrays import Array
from rqnbm.manifolds._base import Manifold, require_manifold

TOLERANCE = 1e-6
SAMPLES = 5
# The step of the differences, as a share of the longest step that a solver may take.
STEP = 1e-5

# Each identity builds on those before it, so the first to fail is the likely cause.
CAUSES = {
    "point": "project moves a point from random_point, so one of them misses the manifold.",
    "seed": "random_point gives different points for one seed. Draw from its rng alone.",
    "adjoint": (
        "coordinates is not the adjoint of tangent: they must use one basis, and "
        "coordinates(x, g) @ c must equal the Euclidean inner product of g and tangent(x, c)."
    ),
    "isometry": "The basis of tangent is not orthonormal in the metric. Fix it, or define metric.",
    "tangency": "tangent gives vectors that leave the manifold, according to project.",
    "retraction": "retract(x, t * v) does not start from x with velocity v.",
    "closure": "retract gives points that are off the manifold, or not finite.",
    "velocity": "velocity is not the derivative of retract. If scale is far off, correct it.",
    "continuity": "The basis of tangent jumps between nearby points.",
    "log": "log is not the inverse of a short step.",
    "dist": "dist is not the length of log.",
    "exp": "exp is not the inverse of log.",
}


@dataclass(frozen=True)
class ManifoldCheck:
    """``errors`` holds the largest relative error of each identity, ``message`` the cause."""

    ok: bool
    errors: dict[str, float]
    message: str

    def __bool__(self) -> bool:
        return self.ok


def check_manifold(manifold: Manifold, *, rng: Seed = None) -> ManifoldCheck:
    """Test, at a few random points, the identities that the solvers rely on.

    ``exp``, ``log`` and ``dist`` are tested if the manifold has them. An exception from one of its
    methods, or a result of the wrong shape, is raised and not reported.

    Returns
    -------
    ok
        Whether every identity holds. This and the rest are attributes of one object.
    errors
        The largest relative error of each identity, by name.
    message
        The likely cause of the first failure.

    Examples
    --------
    >>> import rqnbm
    >>> rqnbm.check_manifold(rqnbm.manifolds.Stiefel(4, 2), rng=0).ok
    True
    """
    require_manifold(manifold)
    random = generator(rng)
    errors: dict[str, float] = {}
    for _ in range(SAMPLES):
        with np.errstate(all="ignore"):
            for name, error in _Probe(manifold, random).errors():
                errors[name] = max(errors.get(name, 0.0), math.inf if math.isnan(error) else error)
                if not error <= TOLERANCE:
                    break  # what follows would only fail for the same reason
    for name, cause in CAUSES.items():
        if errors.get(name, 0.0) > TOLERANCE:
            return ManifoldCheck(False, errors, f"{cause} The error is {errors[name]:.2g}.")
    return ManifoldCheck(True, errors, "Every identity holds.")


def _norm(vector: Array | float) -> float:
    return float(np.linalg.norm(vector))


def _mismatch(found: Array | float, expected: Array | float, scale: float | None = None) -> float:
    difference = _norm(found - expected)
    return difference and difference / ((_norm(expected) if scale is None else scale) or 1.0)


class _Probe:
    """One random point and direction, and the curve that the retraction draws through them."""

    def __init__(self, manifold: Manifold, rng: np.random.Generator) -> None:
        self.manifold = manifold
        self.native = manifold._native
        self.rng = rng
        self.seed = int(rng.integers(2**63))
        self.point = self._draw()
        self.frame = self.native.make_frame(self.point)
        self.direction = self._unit(manifold.dim)
        self.reach = min(
            self.native.step_limit(self.direction), self.native.extent(self.point) or 1
        )
        self.step = STEP * self.reach

    def errors(self) -> Iterator[tuple[str, float]]:
        yield "point", self._off(self.point)
        yield "seed", _mismatch(self._draw(), self.point)
        if self.manifold.dim == 0:
            return
        vector = self.native.tangent(self.point, self.frame, self.direction)
        yield from self._basis_errors(vector)
        yield from self._retraction_errors(vector)
        with suppress(NotImplementedError):
            yield from self._geodesic_errors(vector)

    def _basis_errors(self, vector: Array) -> Iterator[tuple[str, float]]:
        point, step = self.point, self.step
        gradient = self.rng.standard_normal(point.size)
        coordinates = self.native.coordinates(point, self.frame, gradient)
        yield "adjoint", _mismatch(coordinates @ self.direction, gradient @ vector, _norm(vector))
        yield "isometry", _mismatch(self._coordinates_of(vector), self.direction)
        ahead, behind = (self._nearest(point + time * vector) for time in (step, -step))
        yield "tangency", _mismatch((ahead - behind) / (2 * step), vector)

    def _retraction_errors(self, vector: Array) -> Iterator[tuple[str, float]]:
        step, time = self.step, self.reach / 2
        ahead, behind = self._at(step)[0], self._at(-step)[0]
        start = _mismatch((ahead + behind) / 2, self.point, self.reach * _norm(vector))
        yield "retraction", max(_mismatch((ahead - behind) / (2 * step), vector), start)
        point, frame, velocity = self._at(time)
        yield "closure", self._off(point)
        ahead, behind = self._at(time + step)[0], self._at(time - step)[0]
        difference = self._horizontal(point, (ahead - behind) / (2 * step))
        claimed = self._horizontal(point, self.native.tangent(point, frame, velocity))
        yield "velocity", _mismatch(claimed, difference)
        near, frame, _ = self._at(STEP * step)
        yield "continuity", _mismatch(self.native.tangent(near, frame, self.direction), vector)

    def _geodesic_errors(self, vector: Array) -> Iterator[tuple[str, float]]:
        manifold, step = self.manifold, self.step
        start, ahead, behind, end = (
            manifold._unflatten(self._at(time)[0]) for time in (0, step, -step, self.reach / 4)
        )
        forward, backward, log = (
            manifold._flatten(manifold.log(start, other), "the result of log()").copy()
            for other in (ahead, behind, end)
        )
        yield (
            "log",
            _mismatch((forward - backward) / (2 * step), self._horizontal(self.point, vector)),
        )
        distance = manifold.dist(start, end)
        yield "dist", _mismatch(distance, _norm(self._coordinates_of(log)))
        reached = manifold.exp(start, manifold._unflatten(log))
        # Compared by their logarithms, since one point of a quotient has many arrays.
        off = self._off(manifold._flatten(reached, "the result of exp()"))
        if off <= TOLERANCE:
            off = _mismatch(manifold._flatten(manifold.log(start, reached), "log"), log)
        yield "exp", off

    def _draw(self) -> Array:
        point = self.manifold._random(np.random.default_rng(self.seed), ())
        return self.manifold._rows(point)

    def _unit(self, size: int) -> Array:
        vector = self.rng.standard_normal(size)
        return vector / (_norm(vector) or 1.0)

    def _at(self, time: float) -> list[Array]:
        """The point, frame and velocity on the curve; NaN where the retraction refuses."""
        arrival = self.native.retract(self.point, self.frame, self.direction, time)
        return arrival or [np.nan * part for part in (self.point, self.frame, self.direction)]

    def _nearest(self, flat: Array) -> Array:
        if not np.isfinite(flat).all():
            return np.nan * flat
        return self.manifold._rows(self.manifold._project(self.manifold._unflatten(flat)))

    def _horizontal(self, point: Array, vector: Array) -> Array:
        if not np.isfinite(point).all():
            return np.nan * vector
        manifold = self.manifold
        return manifold._rows(manifold._horizontal(*map(manifold._unflatten, (point, vector))))

    def _off(self, flat: Array) -> float:
        return _mismatch(self._nearest(flat), flat)

    def _coordinates_of(self, vector: Array) -> Array:
        manifold = self.manifold
        lowered = manifold._lower(manifold._unflatten(self.point), manifold._unflatten(vector))
        return self.native.coordinates(self.point, self.frame, manifold._rows(lowered))
