"""An objective on flat arrays, usually compiled, together with its manifold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rqnbm._base.arrays import Array
from rqnbm.compiled import CompiledObjective
from rqnbm.manifolds._base import Manifold, Point

FlatObjective = Callable[[Array], tuple[float, Array]]


class Problem:
    """Callable as ``problem(x) -> (value, subgradient)``. It keeps its own copy of the data."""

    def __init__(self, objective: FlatObjective, manifold: Manifold, *arguments: Any) -> None:
        self._objective = objective
        self._arguments = arguments
        self.manifold = manifold
        self._direct = None
        if isinstance(objective, CompiledObjective) and manifold._is_real_array:
            self._direct = objective._call_if_tidy

    def __call__(self, x: Any) -> tuple[float, Point]:
        if self._direct and (result := self._direct(x, self.manifold.shape)):
            return result
        value, subgradient = self._objective(self.manifold._flatten(x, "x"))
        return value, self.manifold._unflatten(subgradient)

    @property
    def _compiled(self) -> FlatObjective | None:
        """What the solver may call instead, unless a subclass has changed the function."""
        return self._objective if type(self).__call__ is Problem.__call__ else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.manifold}>"
