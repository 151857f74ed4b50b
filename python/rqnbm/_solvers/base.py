"""What ``minimize`` expects of a method and of the solver that it starts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from rqnbm import _core
from rqnbm._base.arguments import Seed
from rqnbm._base.arrays import Array
from rqnbm._base.result import Status
from rqnbm._problem.constraints import Constraints
from rqnbm._problem.structured_objective import StructuredObjective
from rqnbm.manifolds import Manifold

DEFAULT_TOLERANCE = 1e-8
DEFAULT_MAXITER = 100_000


class Start(NamedTuple):
    """A problem with its first, evaluated point. Arrays are flat and must not be written to."""

    manifold: Manifold
    evaluator: _core.Evaluator
    point: Array
    value: float
    subgradient: Array
    tol: float | None
    rng: Seed
    terms: StructuredObjective | None = None
    constraints: Constraints | None = None
    preconditioner: Callable[[Array, Array], Array] | None = None


class Progress(NamedTuple):
    """Where a solver stands."""

    value: float
    stationarity: float
    serious_steps: int
    null_steps: int
    qp_seconds: float


class Solver(Protocol):
    """One run of a method."""

    def step(self) -> Status | None:
        """Make one serious or null step, or return why the run ends without one.

        If the evaluator raises, the solver is left in a state from which it can be resumed.
        """

    def point(self) -> Array:
        """Return a flat copy of the best point."""

    def progress(self) -> Progress: ...

    def report(self) -> dict[str, Any]:
        """Return the fields of the result that only this method has."""

    def state(self) -> dict[str, np.ndarray]:
        """Return all that ``restore`` needs to go on with the same iterates."""

    def restore(self, state: dict[str, np.ndarray]) -> None: ...


@dataclass(frozen=True)
class Method(ABC):
    """The settings of a method."""

    _uses_terms: ClassVar[bool] = False

    @abstractmethod
    def _start(self, start: Start) -> Solver: ...

    def _default_maxiter(self) -> int:
        return DEFAULT_MAXITER

    def _takes_extras(self) -> bool:
        """Whether it takes bounds, constraints and a preconditioner."""
        return False


def start_solver(method: Method, start: Start) -> Solver:
    """Begin a run. From here on, its evaluator knows of the constraints and the preconditioner."""
    if start.constraints:
        start.evaluator.constrain(start.constraints.native, start.point, start.value)
    if start.preconditioner:
        _core.precondition(start.evaluator, start.preconditioner)
    return method._start(start)
