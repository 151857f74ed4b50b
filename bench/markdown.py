"""Tables as the benchmarks print them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    rows = (header, ["---"] * len(header), *lines)
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in rows)


def figure(value: float, form: str = ".0f") -> str:
    """A cost, or a dash for one that was never met."""
    return format(value, form) if math.isfinite(value) else "-"
