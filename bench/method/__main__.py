"""Print a Markdown table for each section. Everything runs on one thread, and a dash is never."""

from __future__ import annotations

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from bench.markdown import add_page_option, labelled_table, publish
from bench.method import counts, rayleigh, times

SECTIONS = {
    "rayleigh": rayleigh.rayleigh,
    "preconditioner": rayleigh.preconditioner,
    "smooth": counts.smooth,
    "kinks": counts.kinks,
    "memory": times.memory,
    "haarala": counts.haarala_ten,
    "zero": counts.zero,
    "passes": times.passes,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.method", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(SECTIONS), default=list(SECTIONS))
    parser.add_argument("--match", default="", help="of a list of problems, those with this text")
    parser.add_argument("--method", choices=["auto", "rqnbm", "m-rqnbm"], default="auto")
    parser.add_argument("--seeds", type=int, default=3, help="for the first four sections")
    parser.add_argument("--seconds", type=float, default=20, help='CPU time of a run in "memory"')
    parser.add_argument(
        "--g2o", type=Path, action="append", default=[], help='one more pose graph for "memory"'
    )
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, meaningless figures")
    add_page_option(parser)
    options = parser.parse_args(arguments)
    if options.seeds < 1:
        parser.error(f"--seeds must be at least 1, got {options.seeds}")
    with threadpool_limits(1):
        texts = []
        for name in options.only:
            texts.append(labelled_table(SECTIONS[name](options)))
            publish(f"method-{name}", texts[-1], options.page)
    if not any(texts):
        parser.error(f"no problem's name contains {options.match!r}")


if __name__ == "__main__":
    main()
