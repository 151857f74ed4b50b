"""The stop test alone, at chosen points, and the metric that follows a refutation."""

import numpy as np
import pytest

from rqnbm import RQNBM, _core
from rqnbm import manifolds as mf
from rqnbm._problem.objective import make_evaluator
from tests.solvers.start import begin

TOL = 1e-8


def at(fun, point, manifold=None):
    """Return the stop test, centred on the point, and its evaluator."""
    manifold = manifold or mf.Euclidean(len(point))
    point, evaluator = manifold._accept(point, "x"), make_evaluator(fun, manifold)
    place = point, manifold._native.make_frame(point)
    return _core.Termination.start(
        manifold._native, evaluator, TOL, *place, *evaluator(point)
    ), evaluator


def judge(termination, aggregate):
    return _core.JUDGEMENTS[termination.examine(np.asarray(aggregate, float), 0)]


def wedge(x):
    return 1 + np.abs(x - 1).sum(), np.copysign(1, x - 1)


def test_the_scales_are_those_of_the_point():
    termination, _ = at(lambda x: (100 + x @ x, 2 * x), [3.0, 4.0])
    assert (termination.length(), termination.variation()) == (5, 50)
    assert termination.accuracy() == pytest.approx(50 * TOL)  # a constant does not loosen it
    assert termination.noise() == pytest.approx(175 * np.finfo(float).eps, abs=0)


@pytest.mark.parametrize("size", [1, 5, 40])
def test_a_kink_is_enclosed_without_any_help(size):
    termination, evaluator = at(wedge, np.ones(size))
    assert judge(termination, np.ones(size)) == "CONVERGED"
    assert termination.stationarity(np.ones(size), 0) <= TOL
    assert evaluator.count <= 2 * size + 10


@pytest.mark.parametrize("distance", [1e-6, 1e-2])
def test_a_point_beside_the_kink_is_refuted(distance):
    start = 1 + distance * np.eye(5)[2]
    termination, _ = at(wedge, start)
    assert judge(termination, np.full(5, 1e-6)) == "REFUTED"
    assert wedge(termination.point())[0] < wedge(start)[0] - 2 * TOL


@pytest.mark.parametrize("width", [1e-3, 1e-7, 1e-11])
def test_the_floor_of_a_valley_is_refuted(width):
    def valley(x):
        across, along = x[0] - x[1], width * (x[0] + x[1]) - 1
        slopes = np.copysign(1, across) * np.array([1, -1]) + width * np.sign(along)
        return abs(across) + abs(along), slopes

    termination, _ = at(valley, np.zeros(2))
    assert judge(termination, [width, width]) == "REFUTED"


@pytest.mark.parametrize(("slope", "judgement"), [(1, "CONVERGED"), (-1, "REFUTED")])
@pytest.mark.parametrize("manifold", [mf.Positive(2), mf.Simplex(2), mf.SPD(2)], ids=repr)
def test_a_slope_at_the_edge(manifold, slope, judgement):
    point, gradient = np.array([1e-30, 1]), np.array([slope, 0.0])
    if isinstance(manifold, mf.SPD):
        point, gradient = np.diag(point), np.diag(gradient)
    termination, _ = at(lambda x: (2 + np.vdot(gradient, x), gradient), point, manifold)
    assert judge(termination, np.zeros(manifold.dim)) == judgement


@pytest.mark.parametrize(
    ("fun", "judgement"),
    [
        (lambda x: (1 + x[0] ** 2 - x[1] ** 2 / 100, 2 * x * [1, -0.01]), "ELSEWHERE"),
        (lambda x: (1 + x[0] ** 3, 3 * x**2 * [1, 0]), "ELSEWHERE"),
        (lambda x: (1 + x.sum(), 0 * x), "SILENT"),
        (lambda x: (1 + x @ x, 2 * x), "CONVERGED"),
    ],
)
def test_a_zero_subgradient(fun, judgement):
    assert judge(at(fun, np.zeros(2))[0], np.zeros(2)) == judgement


def test_the_relearnt_metric_makes_a_quadratic_round():
    rng = np.random.default_rng(0)
    matrix = np.column_stack([np.ones(30), 1e6 + rng.standard_normal((30, 3))])
    target = rng.standard_normal(30)

    def squares(x):
        residual = matrix @ x - target
        return residual @ residual, 2 * residual @ matrix

    solver, _ = begin(RQNBM(), squares, mf.Euclidean(4), np.zeros(4))
    while "metric" not in solver.state():
        assert solver.step() is None
    columns = solver.state()["metric"].reshape(4, 4).T
    assert np.linalg.cond(matrix) > 1e11
    assert np.linalg.cond(matrix @ columns) < 10


@pytest.mark.parametrize("dimension", [1000, 10**6])
def test_the_stated_memory_covers_a_dozen_cuts_twice(dimension):
    assert _core.termination_memory(dimension, False) > 24 * dimension


def test_a_lower_point_seen_earlier_is_examined_instead():
    termination, evaluator = at(lambda x: (x[0] ** 2 - x[0] ** 3, 2 * x - 3 * x**2), [0.0])
    evaluator(np.array([2.0]))
    assert judge(termination, [0]) == "ELSEWHERE"
    assert termination.point() == [2]
