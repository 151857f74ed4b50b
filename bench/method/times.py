"""The time of "auto" against either memory, and the own time of an iteration."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from bench.markdown import figure, ratio
from bench.method.trials import Row, Trial, selected, trial
from bench.problems import bases, haarala, large, paper, planted, smooth
from bench.problems.case import Case, Family
from bench.speed.measures import iteration_ratios
from bench.structured import graphs, reweighting
from rqnbm.problems import RotationAveraging

_AIM = 1e-6
_METHODS = ("auto", "rqnbm", "m-rqnbm")
_REWEIGHTINGS = 300
_SHORT_RUN = 0.5  # seconds


def _pose_graph(make: Callable[[], RotationAveraging], seed: int) -> Case:
    """The reference is the specialist's value. Under a meter the graph is a plain function."""
    graph = make()
    start = graph.initial_point()
    iterates = islice(reweighting.rotation_averaging(graph, start.copy()), _REWEIGHTINGS)
    return Case(graph, graph.manifold, start, min(graph(x)[0] for x in iterates), proven=False)


_FAMILIES: dict[str, Family] = {
    "lasso n=200": partial(planted.lasso, 200),
    "L1 fit n=250": partial(large.l1_fit, 250, 1),
    "Chained LQ n=300": haarala.families(300)["Chained LQ n=300"],
    "lasso n=400": partial(planted.lasso, 400),
    "denoising n=500": partial(planted.denoising, 500),
    "pose graph, 600 poses": partial(_pose_graph, partial(graphs.streets, 600)),
    "rotated quadratic n=1000": lambda seed: bases.rotated(smooth.quadratic(1000, 1e4, seed), seed),
    "Chained CB3 I n=1000": haarala.families(1000)["Chained CB3 I n=1000"],
    "image denoising n=1600": partial(large.image_denoising, 40, False),
    "rotated rayleigh n=2000": lambda seed: bases.in_basis(
        paper.sparse_rayleigh(2000, seed), bases.COSINES
    ),
}


def _timed(case: Case, method: str, seconds: float) -> Trial:
    """A short run is the best of three."""
    runs = [trial(case, method, _AIM, math.inf, seconds)]
    if runs[0].seconds(_AIM) < _SHORT_RUN:
        runs += [trial(case, method, _AIM, math.inf, seconds) for _ in range(2)]
    return min(runs, key=lambda run: run.seconds(_AIM))


def _cell(run: Trial) -> str:
    if run.count(_AIM) == math.inf:
        return f"- ({run.gap:.0e})"
    return f"{run.seconds(_AIM):.2g} ({figure(run.count(_AIM))})"


def memory(options: Namespace) -> Iterator[Row]:
    files = {
        f"pose graph, {path.stem}": partial(_pose_graph, partial(graphs.read_g2o, path))
        for path in options.g2o
    }
    for name, family in selected(_FAMILIES | files, options):
        case = family(0)
        runs = {each: _timed(case, each, options.seconds) for each in _METHODS}
        auto, *others = (run.seconds(_AIM) for run in runs.values())
        yield {
            "CPU s (evaluations) to 1e-6, or - (gap)": name + " ‡" * (not case.proven),
            "dimension": case.manifold.dim,
            **{method: _cell(run) for method, run in runs.items()},
            "auto / the better": ratio(auto, min(others)),
        }


def passes(options: Namespace) -> Iterator[Row]:
    for n, kind, own, speed_up in iteration_ratios(options.smoke):
        yield {
            "n": n,
            "objective": kind,
            "own time of an iteration / one 16 x n product": f"{own:.2f}",
            "L-BFGS-B / ours": f"{speed_up:.2f}",
        }
