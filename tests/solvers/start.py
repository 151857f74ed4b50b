"""Starts a solver that a test then steps by itself."""

from rqnbm._problem.objective import evaluate_start, make_evaluator
from rqnbm._solvers.base import Start


def begin(method, fun, manifold, x0, seed=None, tol=None):
    evaluator = make_evaluator(fun, manifold)
    point = manifold._accept(x0, "x0")
    start = Start(manifold, evaluator, point, *evaluate_start(evaluator, point), tol, seed)
    return method._start(start), evaluator
