"""The plain Riemannian subgradient method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, get_args

from rqnbm._base.arguments import real_number
from rqnbm._base.result import Status
from rqnbm._solvers.base import Method, Solver, Start
from rqnbm._solvers.rivals.neighborhood import iterate_state, load_iterate, norm
from rqnbm._solvers.rivals.rival import SHORTEST_STEP, Rival
from rqnbm._solvers.state import State

_Rule = Literal["geometric", "sqrt", "harmonic", "constant", "polyak"]

# Steps without a notable decrease before the first look for a certificate. The wait then doubles.
_FIRST_LOOK = 32


@dataclass(frozen=True, kw_only=True)
class Subgradient(Method):
    """The plain subgradient method, for comparisons: ``"subgradient"``.

    A step counts as serious if it finds a new best point.

    Parameters
    ----------
    rule
        The length of a step after k null steps: ``step * decay**k`` (``"geometric"``),
        ``step / sqrt(k + 1)`` (``"sqrt"``), ``step / (k + 1)`` (``"harmonic"``), ``step``
        (``"constant"``), or ``(f - target) / |g|`` (``"polyak"``).
    step
        As a share of the manifold's size, or of ``|x|``.
    decay
        The factor of the geometric rule.
    target
        The least value of f, which only Polyak's rule needs.

    Examples
    --------
    >>> import rqnbm
    >>> problem = rqnbm.problems.SparseVector([[4, -3], [8, -6], [1, 1]])
    >>> rqnbm.minimize(problem, [0, 1], method=rqnbm.Subgradient(decay=0.9)).x.round(2)
    array([0.6, 0.8])
    """

    rule: _Rule = "geometric"
    step: float = 0.1
    decay: float = 0.995
    target: float | None = None

    def __post_init__(self) -> None:
        if self.rule not in get_args(_Rule):
            raise ValueError(f"rule must be one of {get_args(_Rule)}, got {self.rule!r}")
        object.__setattr__(self, "step", real_number(self.step, "step", 0, 1, ends="(]"))
        object.__setattr__(self, "decay", real_number(self.decay, "decay", 0, 1))
        if (self.target is None) == (self.rule == "polyak"):
            raise ValueError(
                f"target must be given with rule='polyak' and only then, got {self.target!r} "
                f"with rule={self.rule!r}"
            )
        if self.target is not None:
            object.__setattr__(self, "target", real_number(self.target, "target", -math.inf))

    def _start(self, start: Start) -> Solver:
        return _Solver(start, self)


@dataclass
class _Control:
    caution: float = 1.0  # falls after NaN or inf


class _Solver(Rival):
    control: _Control

    def __init__(self, start: Start, method: Subgradient) -> None:
        super().__init__(start, 3, "the dimension")
        self.method = method
        self.begin_again()
        # Long spells without a better point are normal while the steps are still shrinking.
        self.patience = math.inf if method.rule == "geometric" else 10_000

    def begin_again(self) -> None:
        self.control = _Control()
        self.current = self.near.center

    def advance(self) -> Status | None:
        near, control, idle = self.near, self.control, self.tally.idle_steps
        if idle >= _FIRST_LOOK and idle.bit_count() == 1 and (cuts := self.gather_certificate()):
            return self.finish(cuts)
        if not self.current.subgradient.any():  # a flat spot above the best point
            self.current, control.caution = near.center, control.caution / 4
        distance = control.caution * self._distance()
        if distance < SHORTEST_STEP:
            if self.method.target is None or control.caution < 1:
                return self.give_up()
            cuts = self.gather_certificate()  # the target is reached
            return self.finish(cuts) if cuts else Status.UNCONFIRMED
        iterate = near.step_from(self.current, distance)
        if iterate is None:
            control.caution /= 2
            self.null_step()
            return None
        self.current = iterate
        control.caution = min(1.0, 1.1 * control.caution)
        if iterate.value < near.center.value:
            self.serious_step(iterate, distance)
        else:
            self.null_step()
        return None

    def state(self) -> State:
        return {**super().state(), **iterate_state(self.current, "current")}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.current = load_iterate(self.current, "current", state)

    def _distance(self) -> float:
        method, failures = self.method, self.tally.null_steps
        if method.target is not None:
            excess = self.current.value - method.target
            return min(excess / norm(self.current.subgradient) / self.near.length, 1.0)
        if method.rule == "geometric":
            return method.step * method.decay**failures
        power = {"sqrt": 0.5, "harmonic": 1.0, "constant": 0.0}[method.rule]
        return method.step * math.pow(failures + 1, -power)
