"""Reproduce Tables 1 and 2 and Figures 1 to 3 of the paper. Run it again to resume."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from bench.experiments import figures, plan, runs, tables
from bench.markdown import add_page_option, publish


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench.experiments", description=__doc__)
    parser.add_argument(
        "mode",
        nargs="?",
        default="quick",
        choices=plan.MODES,
        help="smoke: tiny; quick (default): one run of each problem; full: ten, as in the paper",
    )
    parser.add_argument(
        "--only",
        nargs="*",
        choices=plan.PARTS,
        default=plan.PARTS,
        help="the part to run, or none; the rivals go with the printed methods. Tables show both",
    )
    parser.add_argument("--seeds", type=int, help="how many (default: the mode's own number)")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path(__file__).parents[1] / "results",
        help="the results go to a folder in it, named after the mode (default: bench/results)",
    )
    parser.add_argument("--fresh", action="store_true", help="first discard the selected parts")
    add_page_option(parser)
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    mode, folder = plan.MODES[options.mode], options.output / options.mode
    if options.seeds is not None:
        mode = replace(mode, seeds=options.seeds)
    jobs = {part: list(plan.jobs(mode, part)) for part in plan.PARTS}
    paths = {part: folder / f"{part}.jsonl" for part in plan.PARTS}
    with threadpool_limits(1):
        for part in options.only:
            if options.fresh:
                paths[part].unlink(missing_ok=True)
            runs.run_missing(jobs[part], paths[part])

    parts = [entries for part in plan.PARTS if (entries := runs.kept(jobs[part], paths[part]))]
    if not (rows := runs.balanced_rows(jobs["printed"], parts)):
        parser.error(f"{folder} has no seed that every part has finished")
    pictures = options.page.parent / "img" if options.page else folder
    pictures.mkdir(exist_ok=True)
    figures.draw(rows, pictures)
    for name, text in tables.report(rows).items():
        publish(f"paper-{name}", text, options.page)


if __name__ == "__main__":
    main()
