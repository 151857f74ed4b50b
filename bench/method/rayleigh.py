"""The paper's large Rayleigh problem: in its own basis, in a cosine basis, and preconditioned."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from statistics import fmean
from typing import Any

from bench import peers
from bench.markdown import figure, ratio, share
from bench.method.trials import Row, Trial, trial
from bench.problems import paper, plain
from bench.problems.bases import COSINES, Basis, in_basis
from bench.problems.case import Case
from rqnbm.manifolds import Euclidean

_AIMS = (1e-4, 1e-8)
_BUDGET = 3000
_BASES = {"the paper's": Basis(lambda x: x, lambda x: x), "cosines": COSINES}


@cache
def _instance(n: int, seed: int) -> tuple[Case, Any]:
    """The case as a NumPy function, which every solver gets, and its matrices' mean diagonal."""
    case = paper.sparse_rayleigh(n, seed)
    diagonal = sum(matrix.diagonal() for matrix in case.fun.matrices) / 2
    return replace(case, fun=plain.in_numpy(case.fun)), diagonal


def _instances(options: Namespace) -> list[tuple[Case, Any]]:
    return [_instance(100 if options.smoke else 10_000, seed) for seed in range(options.seeds)]


def _run(case: Case, solver: str, **options: Any) -> Trial:
    return trial(case, solver, min(_AIMS), _BUDGET, **options)


def _counts(runs: list[Trial]) -> str:
    cells = []
    for aim in _AIMS:
        arrived = [run.count(aim) <= _BUDGET for run in runs]
        mean = figure(fmean(run.count(aim) for run in runs))
        cells.append(f"{mean} ({share(arrived)})" if any(arrived) > all(arrived) else mean)
    return " / ".join(cells)


def _row(basis: str, ours: list[Trial], theirs: list[Trial]) -> Row:
    times = ([sum(run.seconds(aim) for run in runs) for runs in (theirs, ours)] for aim in _AIMS)
    return {
        "basis": basis,
        "seeds": len(ours),
        "rqnbm, mean to 1e-4 / 1e-8": _counts(ours),
        "L-BFGS-B": _counts(theirs),
        "CPU time, its / ours": " / ".join(ratio(*pair) for pair in times),
    }


def rayleigh(options: Namespace) -> Iterator[Row]:
    for name, basis in _BASES.items():
        cases = [in_basis(case, basis) for case, _ in _instances(options)]
        runs = ([_run(case, each) for case in cases] for each in (options.method, "L-BFGS-B"))
        yield _row(name, *runs)


def _jacobi_runs(case: Case, diagonal: Any, basis: Basis, method: str) -> tuple[Trial, Trial]:
    def jacobi(x: Any, vector: Any) -> Any:
        scaled = basis.backward(basis.forward(vector) / diagonal)
        return scaled - (x @ scaled) * x

    # L-BFGS-B takes no preconditioner, so it gets the change of variables that amounts to one.
    turned, roots = in_basis(case, basis), diagonal**0.5
    flat = peers.unconstrained(turned.fun, turned)

    def scaled_fun(z: Any) -> tuple[float, Any]:
        value, gradient = flat(basis.backward(z / roots))
        return value, basis.forward(gradient) / roots

    scaled = Case(scaled_fun, Euclidean(len(roots)), roots * case.x0, case.optimum)
    return _run(turned, method, preconditioner=jacobi), _run(scaled, "L-BFGS-B")


def preconditioner(options: Namespace) -> Iterator[Row]:
    for name, basis in _BASES.items():
        pairs = [_jacobi_runs(*each, basis, options.method) for each in _instances(options)]
        yield _row(f"{name}, Jacobi", *map(list, zip(*pairs, strict=True)))
