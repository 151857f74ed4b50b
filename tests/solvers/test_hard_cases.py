"""Objectives and starts that break solvers, for each form of the bundle method."""

from functools import partial

import numpy as np
import pytest

from rqnbm import Status, minimize
from rqnbm.manifolds import SPD, Orthogonal, SpecialOrthogonal, Sphere, Stiefel

DEFAULTS = ["auto", "rqnbm", "m-rqnbm"]
PRINTED = ["rqnbm-paper", "m-rqnbm-paper", "rqnbm-no"]
CENTER = np.array([1.0, -2.0, 0.5])
START = np.array([2.0, 1.0, 3.0])


@pytest.fixture(params=DEFAULTS + PRINTED)
def solve(request):
    return partial(minimize, method=request.param)


def kinked(x):
    return np.abs(x - CENTER).sum(), np.sign(x - CENTER)


@pytest.mark.parametrize(
    ("fun", "x0", "manifold"),
    [
        (lambda x: (3.0, 0 * x), START, None),
        (kinked, CENTER, None),
        (lambda x: (x @ x, 2 * x), np.array([0.0, 1, 0]), Sphere(3)),
        (lambda x: (x[0], np.ones(1)), [1], Sphere(1)),
        (lambda x: (x[0, 0], np.ones((1, 1))), [[1]], SpecialOrthogonal(1)),
    ],
)
def test_a_stationary_start_converges_at_once(solve, fun, x0, manifold):
    result = solve(fun, x0, manifold)
    assert (result.success, result.nit, result.stationarity) == (True, 0, 0)
    assert result.nfev <= 6
    assert np.array_equal(result.x, x0)


@pytest.mark.parametrize("method", DEFAULTS)
def test_a_start_that_is_stationary_but_for_rounding(method):
    matrix = np.cov(np.random.default_rng(0).standard_normal((6, 20)))
    x0 = np.linalg.eigh(matrix)[1][:, 0]
    result = minimize(lambda x: (x @ matrix @ x, 2 * matrix @ x), x0, Sphere(6), method=method)
    assert result.success
    assert result.nfev < 10


@pytest.mark.parametrize("method", DEFAULTS)
def test_a_start_on_the_kink_of_the_minimum(method):
    result = minimize(lambda x: (np.abs(x).sum(), np.copysign(1, x)), np.zeros(4), method=method)
    assert result.success
    assert not result.x.any()


@pytest.mark.parametrize("manifold", [Sphere(2), Stiefel(2, 2), Orthogonal(3)], ids=repr)
def test_small_manifolds(solve, manifold):
    target = manifold.random_point(0)
    x0 = manifold.project(target + 0.2 * np.random.default_rng(1).normal(size=target.shape))
    result = solve(lambda x: (np.abs(x - target).sum(), np.sign(x - target)), x0, manifold)
    assert result.fun < 1e-3


@pytest.mark.parametrize(
    ("returned", "fault"),
    [
        ((np.nan, START), "value"),
        ((-np.inf, START), "value"),
        ((1.0, START * np.inf), "subgradient"),
    ],
)
def test_a_start_that_is_not_finite_names_the_fault(solve, returned, fault):
    with pytest.raises(ValueError, match=f"the {fault} of fun at x0 must be finite"):
        solve(lambda x: returned, START)


@pytest.mark.parametrize(
    "bad", [(np.nan, START), (np.inf, START), (-np.inf, START), (0, START * np.nan)]
)
def test_trial_points_outside_the_domain_shorten_the_step(solve, bad):
    result = solve(lambda x: bad if (x < CENTER - 0.01).any() else kinked(x), CENTER + 0.05)
    assert 0 <= result.fun < 2e-2


def test_the_edge_of_the_domain_is_no_success(solve):
    result = solve(lambda x: (x[0] if x[0] > 1 else np.nan, np.ones(1)), [2.0])
    assert result.status == Status.NOT_FINITE
    assert result.fun == pytest.approx(1)


def test_a_minimiser_near_the_edge_of_the_cone(solve):
    target = np.diag([1, 1e-14])
    result = solve(lambda x: (np.abs(x - target).sum(), np.sign(x - target)), np.eye(2), SPD(2))
    assert result.fun < 1e-2
    assert np.linalg.eigvalsh(result.x).min() > 0


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (kinked(x)[0], -kinked(x)[1]),
        lambda x: (x @ x, -2 * x),
        lambda x: (x @ x, np.sign(x - 5)),
    ],
)
def test_a_wrong_subgradient_is_reported(solve, fun):
    result = solve(fun, START)
    assert not result.success
    assert "check_subgradient" in result.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x.sum(), np.ones(3)),
        lambda x: (x[0] + abs(x[1]), np.array([1, np.sign(x[1]), 0])),
        lambda x: (-x @ x, -2 * x),
        lambda x: (-np.log(1 + x @ x), -2 * x / (1 + x @ x)),
    ],
)
@pytest.mark.parametrize("method", DEFAULTS + PRINTED)
def test_an_unbounded_objective(method, fun):
    result = minimize(fun, START, method=method, maxfev=400)
    # The printed steps are at most 0.18 long, so they never get far enough to tell.
    assert result.status == (Status.UNBOUNDED if method in DEFAULTS else Status.MAX_EVALUATIONS)
    assert result.fun == fun(result.x)[0]


@pytest.mark.parametrize("method", PRINTED)
def test_the_printed_stop_test_is_not_taken_on_trust(method):
    result = minimize(lambda x: tuple(1e-8 * part for part in kinked(x)), START, method=method)
    assert result.status == Status.UNCONFIRMED


@pytest.mark.parametrize("method", ["rqnbm", "rqnbm-paper"])
def test_a_dense_operator_that_cannot_fit_is_refused(method):
    with pytest.raises(MemoryError, match="m-rqnbm"):
        minimize(lambda x: (x @ x, 2 * x), np.ones(10**6), method=method)
