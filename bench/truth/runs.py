"""The runs of each method on one generated problem, as rows of facts."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from typing import Any

import rqnbm
from bench.problems.case import Case
from bench.problems.constrained import excess
from bench.truth import constrained, problems

BUDGET = 30_000
# These two stand for "auto" with that jac, and "terms" for "auto" on a sum of terms.
_DIFFERENCES = ("2-point", "3-point")
_ON_TERMS = {"primal-dual": "primal-dual", "terms": "auto"}
Row = dict[str, object]


def _solve(case: Case, method: str, **keywords: Any) -> tuple[Any, Row]:
    fun, options = case.fun, {"method": _ON_TERMS.get(method, method)}
    if method in _DIFFERENCES:
        fun, options = (lambda x: case.fun(x)[0]), {"jac": method}
    result = rqnbm.minimize(fun, case.x0, case.manifold, maxfev=BUDGET, **options, **keywords)
    return result.x, {
        "method": method,
        "status": result.status.name,
        "gap": problems.relative_gap(result.fun, case) if case.optimum < math.inf else math.inf,
        "nfev": result.nfev,
        "time": result.time_total,
    }


def unconstrained_runs(seed: int, largest: int, methods: list[str]) -> list[Row]:
    recipe = problems.draw(seed, largest)
    return [
        asdict(recipe) | _solve(problems.build(recipe, method in _ON_TERMS), method)[1]
        for method in methods
    ]


def _constrained_run(recipe: constrained.Recipe, method: str) -> Row:
    case, _, violation = constrained.build(recipe, method in _ON_TERMS)
    outside = 0

    def watched(x: Any) -> tuple[float, Any]:
        nonlocal outside
        outside += bool(case.bounds and excess(x, case.bounds))
        return case.fun(x)

    # A wrapper would hide the terms, so their calls go uncounted.
    given = case if method in _ON_TERMS else replace(case, fun=watched)
    x, outcome = _solve(given, method, **case.keywords)
    return asdict(recipe) | outcome | {"violation": violation(x), "calls_outside": outside}


def constrained_runs(seed: int, largest: int, methods: list[str]) -> list[Row]:
    """The primal-dual method is given only smooth rows."""
    recipe = constrained.draw(seed, largest)
    return [
        _constrained_run(recipe, method)
        for method in methods
        if method != "primal-dual" or recipe.rows not in constrained.NONSMOOTH_ROWS
    ]
