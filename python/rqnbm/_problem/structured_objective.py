"""A sum of terms behind the evaluator, which counts, limits and journals every visit to it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm._problem.structure import Linearization, Structure
from rqnbm.manifolds import Manifold

Reader = Callable[[Linearization], tuple[float, Array]]


class StructuredObjective:
    """To the evaluator it is an ordinary objective, except during ``visit``."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._reader: Reader | None = None
        self._latest: Linearization | None = None

    def make_evaluator(self, size: int) -> _core.Evaluator:
        return _core.Evaluator.from_python(self._evaluate, lambda pair: pair, (size,))

    def visit(
        self, evaluator: _core.Evaluator, point: Array, reader: Reader
    ) -> tuple[Linearization, float, Array]:
        """Evaluate once. ``reader`` gives the value, and what is to stand for the subgradient."""
        self._reader, self._latest = reader, None
        try:
            value, vector = evaluator(point)
        finally:
            self._reader = None
        # A checkpoint's journal answers without calling the objective.
        return self._latest or self.structure.linearize(point), value, vector

    def _evaluate(self, point: Array) -> tuple[float, Array]:
        if self._reader is None:
            return self.structure.evaluate(point)
        self._latest = self.structure.linearize(point)
        return self._reader(self._latest)


def find_structure(fun: Any, manifold: Manifold, point: Array) -> StructuredObjective | None:
    """Return the objective's terms, if it is made of some."""
    bind = getattr(fun, "_structure", None)
    return None if bind is None else StructuredObjective(bind(manifold, point))
