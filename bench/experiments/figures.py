"""The performance profiles of Figures 1 to 3."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from bench.experiments.runs import SOLVED_GAP, Row
from bench.experiments.tables import group
from bench.problems.paper import TABLE_3
from rqnbm import plot

_COSTS = {"time_to_solve": "CPU time", "nfev_to_solve": "evaluations"}


def draw(rows: Sequence[Row], folder: Path) -> None:
    experiments = group(rows, "experiment")
    for size in TABLE_3:
        methods = group(experiments[size], "method")
        figure = Figure(figsize=(10, 4.6), layout="constrained")
        for ax, (field, title) in zip(figure.subplots(1, 2), _COSTS.items(), strict=True):
            costs = {name: [getattr(run, field) for run in runs] for name, runs in methods.items()}
            plot.performance_profile(costs, ax=ax)
            ax.set_title(f"{size} problems: {title} to a gap of {SOLVED_GAP:g}")
            ax.get_legend().remove()  # one below serves both, and hides no curve
        figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=4)
        figure.savefig(folder / f"profiles_{size}.png", dpi=110)
