"""Tables as the benchmarks print them, and as they write them into a page of the manual."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path


def table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    rows = (header, ["---"] * len(header), *lines)
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in rows)


def labelled_table(rows: Iterable[dict[str, object]]) -> str:
    """A table of rows that name their columns. It is empty without rows."""
    rows = list(rows)
    header = list(dict.fromkeys(name for row in rows for name in row))
    return table(header, ([row.get(name, "") for name in header] for row in rows)) if rows else ""


def figure(value: float, form: str = ".0f") -> str:
    """A cost, or a dash for one that was never met."""
    return format(value, form) if math.isfinite(value) else "-"


def ratio(top: float, bottom: float) -> str:
    """A dash unless both costs were met."""
    return figure(top / bottom if 0 < bottom < math.inf else math.nan, ".2f")


def share(flags: Iterable[object]) -> str:
    flags = list(map(bool, flags))
    return f"{sum(flags)} of {len(flags)}"


def _existing(name: str) -> Path:
    if not Path(name).is_file():
        raise argparse.ArgumentTypeError(f"must be an existing file, got {name!r}")
    return Path(name)


def add_page_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--page",
        type=_existing,
        help="also write each table into this file, from <!-- begin NAME --> to <!-- end NAME -->",
    )


def publish(name: str, text: str, page: Path | None) -> None:
    """Print the text, and put it between the page's markers of that name, if it has them."""
    if not text:
        return
    print(text, end="\n\n", flush=True)
    if page is None:
        return
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(begin)
    if end in rest:
        after = rest.partition(end)[2]
        page.write_text(f"{before}{begin}\n\n{text}\n\n{end}{after}", encoding="utf-8")
    else:
        print(f"not written: {page} has no {begin} followed by {end}", file=sys.stderr)
