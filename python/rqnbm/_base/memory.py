"""Refuses work that cannot fit in memory, before anything is allocated."""

from __future__ import annotations

import ctypes
import os
import sys

from rqnbm._base.cgroups import memory_cap

_ALWAYS_FITS = 2**27


def memory_limit() -> int:
    """Return the least of the machine's memory and the limits of the process and its container."""
    return int(min(limit for limit in (*_system_limits(), memory_cap()) if limit > 0))


class _MemoryStatus(ctypes.Structure):
    """MEMORYSTATUSEX, of Windows."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("committable", ctypes.c_uint64),  # by the system or by this process, whichever is less
        ("free_committable", ctypes.c_uint64),
        ("addressable", ctypes.c_uint64),
        ("free_addressable", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def _system_limits() -> list[int]:
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        ctypes.WinDLL("kernel32").GlobalMemoryStatusEx(ctypes.byref(status))
        return [status.physical, status.committable, status.addressable, sys.maxsize]
    else:
        import resource

        limits = (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        return [physical, *(resource.getrlimit(kind)[0] for kind in limits)]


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
