"""``python -m bench.speed``: prints a Markdown table, and can draw the scaling plot."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from bench.markdown import add_page_option, publish, table
from bench.problems import plain
from bench.speed.measures import MEASURES, cheap_case, product_time
from bench.speed.timing import own_time, own_time_of_lbfgsb
from rqnbm.manifolds import Sphere


def draw_scaling(path: Path, smoke: bool) -> None:
    from matplotlib.figure import Figure

    sizes = np.geomspace(1e2, 1e3 if smoke else 1e6, 2 if smoke else 9).astype(int)
    cases = [cheap_case(plain.roughness, Sphere(n)) for n in sizes]
    curves = {
        "SciPy L-BFGS-B": [own_time_of_lbfgsb(case, 25, 1)[0] for case in cases],
        "rqnbm, limited memory": [own_time(c, 2, method="m-rqnbm", maxiter=100)[0] for c in cases],
        "one NumPy product, 16 x n": [product_time(16, n) for n in sizes],
    }
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for (label, times), style in zip(curves.items(), ["s-C1", "o-C0", ":k"], strict=True):
        axes.loglog(sizes, times, style, label=label)
    axes.set(xlabel="unknowns, n", ylabel="seconds", title="Own time per iteration, 8 pairs")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=list(MEASURES), default=list(MEASURES))
    parser.add_argument("--plot", type=Path, help="where to draw the scaling plot")
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, meaningless figures")
    add_page_option(parser)
    options = parser.parse_args(arguments)
    rows = [row for name in options.only for row in MEASURES[name](options.smoke)]
    lines = [(label, f"{figure:.3g}") for label, figure in rows]
    publish("speed", table(["measure", "figure"], lines), options.page)
    if options.plot:
        draw_scaling(options.plot, options.smoke)


if __name__ == "__main__":
    main()
