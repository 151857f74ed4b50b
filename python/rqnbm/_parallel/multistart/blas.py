"""Holds BLAS to one thread during a run.

The thread count changes the last bits of a sum, which a nonsmooth run amplifies. Workers get fewer
threads than their parent, so without this the answer would depend on ``n_jobs``.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module
from typing import Any


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS, for this thread or the whole process as the library allows."""
    controller = _controller()
    return nullcontext() if controller is None else controller.limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    try:
        return import_module("threadpoolctl").ThreadpoolController()
    except ImportError:  # a serial search needs no extra
        return None
