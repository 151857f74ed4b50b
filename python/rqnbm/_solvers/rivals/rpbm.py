"""The Riemannian proximal bundle method of Hoseini Monjezi, Nobakhtian and Pouryayevali."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from rqnbm._base.arguments import real_number, whole_number
from rqnbm._base.result import Status
from rqnbm._solvers.base import Method, Solver, Start
from rqnbm._solvers.rivals.neighborhood import Trial, norm
from rqnbm._solvers.rivals.rival import SHORTEST_STEP, Rival

_STEP_RANGE = (1e-20, 1e20)


@dataclass(frozen=True, kw_only=True)
class RPBM(Method):
    """The Riemannian proximal bundle method, for comparisons: ``"rpbm"``.

    This method of Hoseini Monjezi, Nobakhtian and Pouryayevali minimises a cutting-plane model of
    f, made convex by a quadratic, plus a proximal term.

    Parameters
    ----------
    retraction
        ``"qf"`` for the retraction that all methods use, or ``"exp"`` for the exponential map.
    bundle_size
        The most cuts kept. Beyond it, two are merged.
    radius
        The longest step, as a share of the manifold's size, or of ``|x|``: the paper's epsilon.
    descent
        The share of the predicted decrease that makes a step serious: the paper's m_L.

    Examples
    --------
    >>> import rqnbm
    >>> problem = rqnbm.problems.SparseVector([[4, -3], [8, -6], [1, 1]])
    >>> rqnbm.minimize(problem, [0, 1], method=rqnbm.RPBM(retraction="exp")).x.round(2)
    array([0.6, 0.8])
    """

    retraction: Literal["qf", "exp"] = "qf"
    bundle_size: int = 50
    radius: float = 0.05
    descent: float = 2e-4

    def __post_init__(self) -> None:
        if self.retraction not in ("qf", "exp"):
            raise ValueError(f"retraction must be 'qf' or 'exp', got {self.retraction!r}")
        object.__setattr__(self, "bundle_size", whole_number(self.bundle_size, "bundle_size", 3))
        for name in ("radius", "descent"):
            object.__setattr__(self, name, real_number(getattr(self, name), name, 0, 1))

    def _start(self, start: Start) -> Solver:
        return _Solver(start, self)


@dataclass
class _Control:
    step: float  # 1 / mu, the inverse of the proximal parameter
    radius: float


class _Solver(Rival):
    control: _Control

    def __init__(self, start: Start, method: RPBM) -> None:
        capacity = min(method.bundle_size, 2 * start.manifold.dim + 10)
        exponential = method.retraction == "exp"
        super().__init__(start, capacity, "bundle_size", tilted=True, exponential=exponential)
        self.method = method
        self.begin_again()

    def begin_again(self) -> None:
        self.control = _Control(self.method.radius, self.method.radius)

    def advance(self) -> Status | None:
        near, control = self.near, self.control
        aggregate, error = self.cuts.proximal(control.step)
        if self.proposes_stop():
            return self.finish(self.cuts)
        size = norm(aggregate)
        length = control.step * size
        predicted = length * size + error
        if predicted < control.step * self.cuts.resolution() ** 2:  # lost in the QP's rounding
            self._scale_step(0.1)
            self.null_step()
            return None
        if min(length, control.radius) < SHORTEST_STEP or predicted < near.noise:
            return self.give_up()
        direction = aggregate / -size
        distance = min(length, control.radius, near.reach(direction))
        predicted *= distance / length
        trial = near.try_step(direction, distance)
        if trial is None:
            control.radius = distance / 4
            self.null_step()
        elif trial.change < -self.method.descent * predicted:
            self._move(trial, -trial.change / predicted, distance < length)
        else:
            self._cut(trial, predicted)
        return None

    def _move(self, trial: Trial, achieved: float, truncated: bool) -> None:
        control, slope = self.control, self.near.slope
        self.serious_step(trial.iterate, trial.distance)
        factor = 2 if achieved > 0.5 and not truncated else 1
        self._scale_step(factor * self.near.slope / slope)
        control.radius = min(2 * control.radius, self.method.radius)

    def _cut(self, trial: Trial, predicted: float) -> None:
        error = self.cuts.add(trial)
        # Twice the tilt (eta) that puts the cut back below f at the center.
        self.cuts.raise_tilt(min(-4 * (error + self.near.noise) / trial.distance**2, 1e100))
        if abs(error) > 10 * predicted:  # the step went far beyond where the model holds
            self._scale_step(0.5)
        elif self.cuts.is_full():  # a model that cannot grow is good over a shorter step
            self._scale_step(0.95)
        self.null_step()

    def _scale_step(self, factor: float) -> None:
        low, high = _STEP_RANGE
        self.control.step = min(max(factor * self.control.step, low), high)
