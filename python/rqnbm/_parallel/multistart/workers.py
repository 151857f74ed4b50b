"""Spreads the starts over the workers that joblib is configured with."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from rqnbm._base.extras import import_extra
from rqnbm._base.result import Result
from rqnbm._parallel.multistart.job import Job, failure
from rqnbm._parallel.multistart.parcel import Parcel, run_packed, run_parcel
from rqnbm._parallel.multistart.starts import Start

Arrivals: TypeAlias = Generator[tuple[int, Result], None, None]


def run_all(job: Job, starts: list[Start], n_jobs: int | None) -> Arrivals:
    """Yield the number and the result of each start, as they finish."""
    # Nobody can have configured joblib without importing it.
    if n_jobs in (None, 1) and sys.modules.get("joblib") is None:
        yield from map(job.run, starts)
        return
    joblib = import_extra("joblib", "parallel", f"n_jobs={n_jobs}")
    with joblib.parallel_config() as config:
        backend = config["backend"]
    if _is_on_dask(backend):
        yield from _on_cluster(backend, Parcel(job), starts)
    elif joblib.effective_n_jobs(n_jobs) == 1:
        yield from map(job.run, starts)
    else:
        yield from _in_pool(joblib, Parcel(job), starts, n_jobs)


def _is_on_dask(backend: Any) -> bool:
    distributed = sys.modules.get("distributed")
    client = getattr(backend, "client", None)
    return distributed is not None and isinstance(client, distributed.Client)


def _in_pool(joblib: Any, parcel: Parcel, starts: list[Start], n_jobs: int | None) -> Arrivals:
    def attempt(some: list[Start]) -> Any:
        try:
            pool = joblib.Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
        except ValueError:  # the backend gives its results only all at once
            pool = joblib.Parallel(n_jobs, batch_size=1)
        return pool(joblib.delayed(run_parcel)(parcel, start) for start in some)

    try:
        yield from _despite_deaths(attempt, starts, BrokenExecutor)
    except Exception:
        if parcel.refusal is None:
            raise
        raise parcel.refusal from None  # each backend wraps it in its own way


def _on_cluster(backend: Any, parcel: Parcel, starts: list[Start]) -> Arrivals:
    """Use the backend's client directly.

    ``joblib.Parallel`` waits for ever on a task that Dask has given up, and it scatters large data,
    which is then lost with the worker that holds it. The input of a task is not.
    """
    from distributed import KilledWorker, as_completed

    client = backend.client
    submit = partial(client.submit, pure=False, **getattr(backend, "submit_kwargs", {}))
    token, data = parcel.packed()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = submit(np.asarray, data)

    def attempt(some: list[Start]) -> Iterator[tuple[int, Result]]:
        if shared.status == "error":  # blamed for a death, while it was being recomputed
            shared.retry()
        # Bound to the function, a start is not searched and rebuilt as part of the task graph.
        futures = [submit(partial(run_packed, start), token, shared) for start in some]
        death = None
        try:
            for future in as_completed(futures, loop=client.loop):
                try:
                    yield future.result()
                except KilledWorker as error:
                    death = error
        finally:
            client.cancel(futures)
        if death is not None:
            raise death

    with backend.retrieval_context():
        yield from _despite_deaths(attempt, starts, KilledWorker)


def _despite_deaths(
    attempt: Callable[[list[Start]], Iterator[tuple[int, Result]]],
    starts: list[Start],
    death: type[Exception],
) -> Arrivals:
    """A dying worker takes innocent starts with it, so blame only one that kills while alone."""
    waiting = {start.number: start for start in starts}
    alone = False
    while waiting:
        some = list(waiting.values())[: 1 if alone else None]
        try:
            for number, result in attempt(some):
                del waiting[number]
                yield number, result
            alone = False
        except death as error:
            if alone:
                yield some[0].number, failure(waiting.pop(some[0].number), error)
            alone = not alone
