"""What the runs have in common, and how it reaches another process."""

from __future__ import annotations

import math
import pickle
import traceback
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np

from rqnbm._base.result import Result
from rqnbm._driver.minimize import minimize
from rqnbm._parallel.multistart.blas import one_thread
from rqnbm._parallel.multistart.starts import Start
from rqnbm.manifolds import Manifold

# The latest job that this process unpacked, by its token.
_unpacked: dict[str, Job] = {}


@dataclass(frozen=True)
class Job:
    fun: Any
    manifold: Manifold
    options: dict[str, Any]

    def run(self, start: Start) -> tuple[int, Result]:
        try:
            with one_thread():
                options = {**self.options, "x0": start.point, "rng": start.seed}
                return start.number, minimize(self.fun, manifold=self.manifold, **options)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # they hold the solver's memory
            return start.number, failure(start, error)

    def packed(self) -> tuple[str, np.ndarray]:
        """Serialise once, into an array because joblib shares a large one instead of sending it."""
        from joblib import wrap_non_picklable_objects

        try:
            data = pickle.dumps(wrap_non_picklable_objects(self, keep_wrapper=False))
        except (pickle.PicklingError, TypeError) as error:
            raise TypeError(
                f"fun and the options must be picklable to reach other processes, got: {error}; "
                "use n_jobs=1, or joblib.parallel_config(backend='threading')"
            ) from error
        return uuid4().hex, np.frombuffer(data, np.uint8)


def run_packed(start: Start, token: str, data: np.ndarray) -> tuple[int, Result]:
    """Run a start in a worker, which unpacks the job only for its first one."""
    job = _unpacked.get(token)
    if job is None:
        _unpacked.clear()
        job = _unpacked[token] = pickle.loads(data.data)
    number, result = job.run(start)
    if "error" in result:
        result["error"] = _portable(result.error)
    return number, result


def failure(start: Start, error: BaseException) -> Result:
    """Return the record of a start that gave no result."""
    message = f"{type(error).__name__}: {error}"
    return Result(
        success=False, status=None, message=message, fun=math.inf, x=start.point, error=error
    )


def _portable(error: Exception) -> Exception:
    """Return an exception that survives pickling, with its traceback as a note."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"In the worker:\n{trace}")
    return copy
