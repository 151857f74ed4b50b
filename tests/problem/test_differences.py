"""``jac="2-point"`` and ``"3-point"`` against exact subgradients and linear programs."""

import numpy as np
import pytest
from scipy.optimize import linprog, rosen

from rqnbm import Status, minimize
from rqnbm._problem.objective import make_evaluator
from rqnbm.manifolds import SPD, Euclidean, Positive, Product, SpecialOrthogonal, Sphere
from tests.manifolds import zoo

schemes = pytest.mark.parametrize("jac", ["2-point", "3-point"])
TARGET = np.array([0.1, -0.7, 3.0])
COLUMNS = {
    "years": lambda rng: [1990 + rng.uniform(0, 30, 20), rng.uniform(1e4, 1e5, 20)],
    "units": lambda rng: [1e-2 * rng.normal(5, 1, 20), 1e2 * rng.normal(30, 1, 20)],
    "timestamps": lambda rng: [1.7e9 + 600 * np.arange(20)],
}


def fit(columns, norm, seed):
    """Return an L1 or minimax fit, its size, and its optimum from a well-scaled linear program."""
    rng = np.random.default_rng(seed)
    A = np.column_stack([np.ones(20), *COLUMNS[columns](rng)])
    Q = np.linalg.qr(A / A.max(axis=0))[0]
    size = A.shape[1]
    b = 20 * Q @ rng.standard_normal(size) + rng.laplace(size=20)
    slack = np.eye(20) if norm == 1 else np.ones((20, 1))
    cost = np.r_[np.zeros(size), np.ones(slack.shape[1])]
    program = linprog(cost, np.block([[Q, -slack], [-Q, -slack]]), [*b, *-b], bounds=(None, None))
    return lambda x: np.linalg.norm(A @ x - b, norm), size, program.fun


@schemes
@pytest.mark.parametrize("norm", [1, np.inf])
@pytest.mark.parametrize("columns", COLUMNS)
def test_fits_of_raw_columns_succeed_only_at_the_optimum(jac, norm, columns):
    for seed in range(2):
        fun, size, least = fit(columns, norm, seed)
        result = minimize(fun, np.zeros(size), jac=jac)
        assert result.fun == fun(result.x)
        assert result.fun == pytest.approx(least, rel=1e-3)
        assert result.success or columns == "timestamps"


@schemes
@zoo.over([*zoo.NATIVE, *zoo.CUSTOM])
def test_gives_the_riemannian_gradient_from_points_on_the_manifold(jac, manifold):
    rng = np.random.default_rng(0)
    point, frame = zoo.place(manifold, rng)
    weights = rng.standard_normal(point.size)

    def fun(x):
        assert zoo.violation(manifold, x) < 1e-11
        return weights @ zoo.flat(manifold, x)

    _, gradient = make_evaluator(fun, manifold, jac)(point)
    found, exact = (manifold._native.coordinates(point, frame, g) for g in (gradient, weights))
    assert np.linalg.norm(found - exact) <= 1e-4 * np.linalg.norm(exact)


@schemes
@pytest.mark.parametrize("offset", [0, 1e-14, 1e-11, 1e-9, 1e-6])
def test_on_or_near_a_kink_the_result_is_one_piece(jac, offset):
    pieces = 1 - 2 * np.eye(3)  # along each axis some rise and some fall, yet 0 is not stationary
    evaluator = make_evaluator(lambda x: 1 + (pieces @ (x - TARGET)).max(), Euclidean(3), jac)
    for shift in np.random.default_rng(0).standard_normal((5, 3)):
        _, gradient = evaluator(TARGET + offset * shift)
        assert np.abs(pieces - gradient).max(axis=1).min() < 1e-3


@schemes
@pytest.mark.parametrize(
    ("fun", "x0", "manifold", "least"),
    [
        (rosen, [-1.2, 1], None, 0),
        (lambda x: abs(x - TARGET).sum(), np.zeros(3), None, 0),
        (lambda x: abs(x).sum(), TARGET, None, 0),
        (lambda x: abs(x - 1).max(), np.zeros(3), None, 0),
        (lambda x: 1 + max(0, abs(x).sum() - 1), TARGET, None, 1),
        (lambda x: 7, TARGET, None, 7),
        (lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.inf, [30.0], None, 1),
        (lambda x: abs(x).sum(), [0.48, 0.6, 0.64], Sphere(3), 1),
        (lambda x: x[0], [1.0], Sphere(1), 1),
        (lambda x: 1 + abs(np.log(x / [1e-6, 1e3])).sum(), [1, 1], Positive(2), 1),
        (lambda X: 1 + abs(X - [[2, 1], [1, 3]]).sum(), np.eye(2), SPD(2), 1),
        (
            lambda p: 1 + abs(p[0] - [[0.6, 0.8], [-0.8, 0.6]]).sum() + abs(p[1] - TARGET).sum(),
            (np.eye(2), np.zeros(3)),
            Product(SpecialOrthogonal(2), Euclidean(3)),
            1,
        ),
    ],
)
def test_solves(jac, fun, x0, manifold, least):
    result = minimize(fun, x0, manifold, jac=jac)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-4)


@schemes
def test_single_precision_is_not_taken_for_a_constant(jac):
    result = minimize(lambda x: np.float32(1 + abs(x - TARGET).sum()), np.ones(3), jac=jac)
    assert result.fun == pytest.approx(1, abs=1e-3)


def test_limits_bind_the_search_for_a_valley_too():
    fun, size, _ = fit("years", 1, 0)
    whole = minimize(fun, np.zeros(size), jac="2-point")
    cut = minimize(fun, np.zeros(size), jac="2-point", maxfev=whole.nfev - 1)
    assert (cut.status, cut.nfev) == (Status.MAX_EVALUATIONS, whole.nfev - 1)


def test_a_checkpoint_resumes_exactly(tmp_path):
    fun, size, _ = fit("years", 1, 0)
    options = {"jac": "2-point", "checkpoint": tmp_path / "run.npz"}
    minimize(fun, np.zeros(size), maxfev=20, **options)
    resumed = minimize(fun, np.zeros(size), **options)
    unbroken = minimize(fun, np.zeros(size), jac="2-point")
    assert (resumed.fun, resumed.nfev) == (unbroken.fun, unbroken.nfev)


@pytest.mark.parametrize(
    ("fun", "error", "match"),
    [
        (lambda x: (1.0, x), TypeError, "must return only its value.*jac=True"),
        (lambda x: x, ValueError, "must be a scalar"),
        (lambda x: np.nan, ValueError, "value of fun at x0 must be finite"),
        (lambda x: 1.0 if (x == TARGET).all() else np.nan, ValueError, "subgradient of fun at x0"),
    ],
)
def test_mistakes(fun, error, match):
    with pytest.raises(error, match=match):
        minimize(fun, TARGET, jac="2-point")
