"""What the runs have in common."""

from __future__ import annotations

import math
import traceback
from dataclasses import dataclass, field
from typing import Any

from rqnbm._base.result import Result, Status
from rqnbm._driver.minimize import minimize
from rqnbm._parallel.multistart.blas import one_thread
from rqnbm._parallel.multistart.starts import Start
from rqnbm._problem.objective import as_arguments, paired
from rqnbm.manifolds import Manifold


@dataclass(frozen=True)
class Job:
    fun: Any
    manifold: Manifold
    options: dict[str, Any]
    shared: dict[str, Any] = field(default_factory=dict)

    def run(self, start: Start) -> tuple[int, Result]:
        try:
            with one_thread():
                options = {
                    **self.options,
                    **self._objective(),
                    "x0": start.point,
                    "rng": start.seed,
                }
                return start.number, minimize(manifold=self.manifold, **options)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # they hold the solver's memory
            return start.number, failure(start, error)

    def _objective(self) -> dict[str, Any]:
        """Return the arguments that give the objective. JAX compiles it once for all the starts."""
        jac = self.options.get("jac")
        if not (isinstance(jac, str) and jac == "jax"):
            return {"fun": self.fun}
        if not self.shared:
            args = as_arguments(self.options.get("args", ()))
            self.shared.setdefault("fun", paired(self.fun, jac, args))
        return {"fun": self.shared["fun"], "jac": True, "args": ()}


def failure(start: Start, error: BaseException) -> Result:
    """Return the record of a start that gave no result."""
    message = f"{type(error).__name__}: {error}"
    return Result(
        success=False,
        status=Status.FAILED,
        message=message,
        fun=math.inf,
        x=start.point,
        error=error,
    )
