"""Takes a job to its workers, whether they are threads or other processes."""

from __future__ import annotations

import pickle
import threading
import traceback
from typing import Any
from uuid import uuid4

import numpy as np

from rqnbm._base.result import Result
from rqnbm._parallel.multistart.job import Job
from rqnbm._parallel.multistart.starts import Start

# The latest job that this process unpacked, by its token.
_unpacked: dict[str, Job] = {}
_unpacking = threading.Lock()


class Parcel:
    """Runs a start. Threads call it as it is; for processes the job is serialised, once."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.refusal: TypeError | None = None
        self._packed: tuple[str, np.ndarray] | None = None

    def run(self, start: Start) -> tuple[int, Result]:
        return self.job.run(start)

    def packed(self) -> tuple[str, np.ndarray]:
        """Return a token and an array, because joblib shares a large one instead of sending it."""
        from joblib import wrap_non_picklable_objects

        if self._packed is None:
            try:
                data = pickle.dumps(wrap_non_picklable_objects(self.job, keep_wrapper=False))
            except (pickle.PicklingError, TypeError) as error:
                self.refusal = TypeError(
                    "fun and the options must be picklable to reach other processes, got: "
                    f"{error}; use n_jobs=1, or joblib.parallel_config(backend='threading')"
                )
                raise self.refusal from error
            self._packed = uuid4().hex, np.frombuffer(data, np.uint8)
        return self._packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _Delivered, self.packed()


class _Delivered:
    """What a parcel becomes in another process."""

    def __init__(self, token: str, data: np.ndarray) -> None:
        self.token = token
        self.data = data

    def run(self, start: Start) -> tuple[int, Result]:
        return run_packed(start, self.token, self.data)


def run_parcel(parcel: Parcel | _Delivered, start: Start) -> tuple[int, Result]:
    """Run a start in a worker of joblib."""
    return parcel.run(start)


def run_packed(start: Start, token: str, data: np.ndarray) -> tuple[int, Result]:
    """Run a start in another process, which unpacks the job only for its first one."""
    with _unpacking:
        job = _unpacked.get(token)
        if job is None:
            _unpacked.clear()
            job = _unpacked[token] = pickle.loads(data.data)
    number, result = job.run(start)
    if "error" in result:
        result["error"] = _portable(result.error)
    return number, result


def _portable(error: Exception) -> Exception:
    """Return an exception that survives pickling, with its traceback as a note."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"In the worker:\n{trace}")
    return copy
