"""The limits of a Linux container or batch job. Every control group above the process binds it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_cap() -> float:
    """Return the bytes that the process may use, or infinity."""
    names = ("memory.max", "memory.limit_in_bytes")
    caps = (cap for folder in _groups("memory") for cap in _numbers(folder, *names))
    return min((cap for cap in caps if cap > 0), default=math.inf)


def cpu_quota() -> float:
    """Return how many cores the process may keep busy, or infinity."""
    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    pairs = (_numbers(folder, *names) for folder in _groups("cpu"))
    quotas = (pair[0] / pair[1] for pair in pairs if len(pair) == 2 and min(pair) > 0)
    return min(quotas, default=math.inf)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of the process's group and of its visible ancestors, in either version."""
    paths = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(_PROCESS / "mountinfo").splitlines():
        mount, _, source = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not source or source[0] not in paths:
            continue
        if source[0] == "cgroup" and controller not in source[-1].split(","):
            continue
        # A container often sees only its own part of the tree, mounted at the top.
        root, top = map(_unescaped, mount[3:5])
        own = paths[source[0]]
        parts = own.relative_to(root).parts if own.is_relative_to(root) else ()
        for depth in range(1 if ".." in parts else len(parts) + 1):
            yield Path(top, *parts[:depth])


def _numbers(folder: Path, *names: str) -> list[int]:
    """Return the numbers in those files that exist. "max" and -1, for no limit, are left out."""
    words = (word for name in names for word in _text(folder / name).split())
    return [int(word) for word in words if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:  # another system, or the other version of control groups
        return ""


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
