"""All wanted runs on one instance: the task of a worker process."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from bench import peers
from bench.problems import smooth
from bench.scoreboard.plan import GROUPS, LIMITS, posed
from bench.scoreboard.runs import run

METHODS = ("auto", "rqnbm", "m-rqnbm")
Row = dict[str, Any]


@cache
def _warm_up(solver: str) -> None:
    """Some solvers import much on their first call, which is no part of a run's time."""
    run(smooth.quadratic(3, 10, 0), solver, 10)


def run_instance(group: str, name: str, seed: int, wanted: list[tuple[str, str]]) -> list[Row]:
    """Make the runs of those pairs of a basis and a solver that apply."""
    given, (budget, cap, _) = GROUPS[group][name](seed), LIMITS[group]
    cases = {basis: posed(given, name, basis, seed) for basis in dict(wanted)}
    facts = {
        "dim": given.manifold.dim,
        "convex": given.convex,
        "proven": given.proven and given.optimum is not None,
        "optimum": math.nan if given.optimum is None else float(given.optimum),
        "budget": budget,
        "cap": cap,
    }
    runnable = [
        (basis, solver)
        for basis, solver in wanted
        if cases[basis] and (solver in METHODS or peers.applies(solver, given))
    ]
    for _, solver in runnable:
        _warm_up(solver)
    with threadpool_limits(1):
        return [
            {"group": group, "problem": name, "basis": basis, "seed": seed, "solver": solver}
            | facts
            | run(cases[basis], solver, budget, cap)._asdict()
            for basis, solver in runnable
        ]
