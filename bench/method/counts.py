"""Evaluations against the quasi-Newton peers, and how runs end."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from statistics import median

from bench import peers
from bench.markdown import figure, ratio, share
from bench.method.trials import Row, selected, trial
from bench.problems import bases, classical, haarala, planted
from bench.problems import smooth as smooth_problems
from bench.problems.case import Case

_DOUBTFUL_GAP = 1e-5


def _contest(cases: list[Case], method: str, rivals: tuple[str, ...], aim: float) -> Row:
    """Median evaluations, and their ratio to those of the best rival."""
    counts = {
        solver: median(trial(case, solver, aim).count(aim) for case in cases)
        for solver in (method, *rivals)
        if solver == method or peers.applies(solver, cases[0])
    }
    best = min(count for solver, count in counts.items() if solver != method)
    cells = {name: figure(counts[name]) if name in counts else "" for name in (method, *rivals)}
    return cells | {"ours / best": ratio(counts[method], best)}


def smooth(options: Namespace) -> Iterator[Row]:
    for name, family in selected(smooth_problems.FAMILIES, options):
        cases = [family(seed) for seed in range(options.seeds)]
        if family.func is smooth_problems.quadratic:  # which is diagonal as it stands
            name, cases = f"rotated {name}", [*map(bases.rotated, cases, range(options.seeds))]
        contest = _contest(cases, options.method, ("BFGS", "L-BFGS-B"), 1e-8)
        yield {"problem, to 1e-8": name} | contest


def kinks(options: Namespace) -> Iterator[Row]:
    families = {name: planted.FAMILIES[name] for name in ("lasso n=100", "denoising n=100")}
    for name, family in selected(families, options):
        given = [family(seed) for seed in range(options.seeds)]
        turned = [*map(bases.rotated, given, range(options.seeds))]
        for basis, cases in {"given": given, "rotated": turned}.items():
            contest = _contest(cases, options.method, ("Wolfe-BFGS", "BFGS"), 1e-4)
            yield {"problem, to 1e-4": name, "basis": basis} | contest


def haarala_ten(options: Namespace) -> Iterator[Row]:
    successes = []
    for name, family in selected(haarala.families(10 if options.smoke else 1000), options):
        run = trial(family(0), options.method)
        is_success = run.status == "CONVERGED"
        successes.append(is_success and bool(run.gap <= _DOUBTFUL_GAP))
        yield {
            "problem": name + " ‡" * (not run.case.proven),
            "to 1e-4 / 1e-8": " / ".join(figure(run.count(aim)) for aim in (1e-4, 1e-8)),
            "total": run.meter.count,
            "gap": f"{run.gap:.0e}",
            "status": f"`{run.status}`" + ", **above 1e-5**" * (is_success > successes[-1]),
        }
    if successes:
        yield {"problem": "successes within 1e-5", "status": share(successes)}


def zero(options: Namespace) -> Iterator[Row]:
    """Where the minimum is 0, no accuracy relative to f is ever met."""
    quick = ("Brown 2", "Chained Crescent I ")
    large = {name: each for name, each in haarala.families(1000).items() if name.startswith(quick)}
    valleys = {name: each for name, each in planted.FAMILIES.items() if "Rosenbrock" in name}
    families = valleys | classical.FAMILIES | haarala.families(50) | large
    del families["MXHILB"]  # which is among Haarala's too
    zeros = {name: family for name, family in families.items() if family(0).optimum == 0}
    for name, family in selected(zeros, options):
        run = trial(family(0), options.method)
        count = run.count(1e-8)
        yield {
            "problem": name,
            "dimension": run.case.manifold.dim,
            "to 1e-8": figure(count),
            "total": run.meter.count,
            "total / to 1e-8": ratio(run.meter.count, count),
            "status": f"`{run.status}`",
        }
