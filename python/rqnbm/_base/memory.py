"""Refuses work that cannot fit in memory, before anything is allocated."""

from __future__ import annotations

import os
import resource

from rqnbm._base.cgroups import memory_cap

_ALWAYS_FITS = 2**27


def memory_limit() -> int:
    """Return the least of the machine's memory and the limits of the process and its container."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return int(min(limit for limit in (*limits, memory_cap()) if limit > 0))


def fits_in_memory(doubles: float) -> bool:
    return 8 * doubles <= _ALWAYS_FITS or 8 * doubles <= memory_limit()


def require_memory(doubles: float, subject: str, remedy: str) -> None:
    """Raise ``MemoryError`` if that many doubles exceed the limit."""
    if not fits_in_memory(doubles):
        needed, limit = 8 * doubles, memory_limit()
        raise MemoryError(
            f"{subject} needs {needed / 1e9:.3g} GB, but the limit here is {limit / 1e9:.3g} GB; "
            f"{remedy}"
        )
