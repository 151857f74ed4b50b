"""The arguments of minimize, its limits and observers, and its result."""

import dataclasses
import pickle
import time

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import rqnbm
from rqnbm import MRQNBM, RQNBM, Status, minimize
from rqnbm._solvers.names import METHODS
from rqnbm.manifolds import SpecialOrthogonal, Sphere

PROBLEM = rqnbm.problems.SparseVector.random(12, rng=0)
every_method = pytest.mark.parametrize("method", METHODS)


def check_point(result):
    assert result.fun == PROBLEM(result.x)[0]
    assert np.linalg.norm(result.x) == pytest.approx(1, abs=1e-14)
    assert result.nit == result.n_serious + result.n_null


@every_method
@pytest.mark.parametrize("limit", [1, 2, 17])
def test_maxfev_is_exact(method, limit):
    calls = []
    fun = lambda x: calls.append(x) or PROBLEM(x)  # noqa: E731
    result = minimize(fun, None, PROBLEM.manifold, method=method, maxfev=limit, rng=0)
    assert (result.status, result.nfev, len(calls)) == (Status.MAX_EVALUATIONS, limit, limit)
    check_point(result)


@every_method
@pytest.mark.parametrize("limit", [0, 5])
def test_maxiter_is_exact(method, limit):
    result = minimize(PROBLEM, method=method, maxiter=limit, rng=0)
    assert (result.status, result.nit, result.success) == (Status.MAX_ITERATIONS, limit, False)
    check_point(result)


def test_max_time_and_the_split_of_the_time():
    def slow(x):
        time.sleep(0.02)
        return PROBLEM(x)

    result = minimize(slow, None, PROBLEM.manifold, max_time=0.05, rng=0)
    assert result.status == Status.MAX_TIME
    assert result.nfev <= 3
    assert 0.02 * result.nfev <= result.time_objective <= result.time_total


@every_method
def test_the_callback_sees_each_iteration_and_can_stop(method):
    seen = []

    def callback(result):
        check_point(result)
        seen.append(result.nit)
        result.x[:] = 0  # its own copy
        if result.nit == 4:
            raise StopIteration

    result = minimize(PROBLEM, method=method, callback=callback, rng=0)
    assert (seen, result.status) == ([1, 2, 3, 4], Status.CALLBACK)
    check_point(result)


@every_method
@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError(), StopIteration()])
def test_an_exception_in_the_objective_arrives_unchanged(method, error):
    calls = iter(range(100))

    def fun(x):
        if next(calls) == 5:
            raise error
        return PROBLEM(x)

    with pytest.raises(type(error)) as caught:
        minimize(fun, None, PROBLEM.manifold, method=method, rng=0)
    assert caught.value is error


def test_an_exception_in_the_callback_arrives_unchanged():
    with pytest.raises(ZeroDivisionError):
        minimize(PROBLEM, callback=lambda result: 1 / 0, progress=True, rng=0)
    assert minimize(PROBLEM, rng=0).success


def test_observers_do_not_change_the_run_and_only_progress_prints(capfd):
    plain = minimize(PROBLEM, rng=0)
    assert capfd.readouterr() == ("", "")
    assert "history" not in plain
    watched = minimize(PROBLEM, rng=0, record=True, progress=True, callback=lambda result: None)
    assert f"nfev={plain.nfev}" in capfd.readouterr().err
    assert np.array_equal(plain.x, watched.x)
    history = watched.history
    assert len(history["fun"]) == plain.nit + 1
    assert (history["fun"][-1], history["nfev"][0]) == (plain.fun, 1)
    assert np.array_equal(np.diff(history["fun"]) < 0, history["serious"][1:])


def test_jac_args_and_the_shape_of_x0():
    target = np.arange(6.0).reshape(2, 3)
    result = minimize(
        lambda x, c: np.abs(x - c).sum(),
        np.ones((2, 3)),
        jac=lambda x, c: np.sign(x - c),
        args=target,
    )
    assert result.x == pytest.approx(target, abs=1e-9)


def test_the_result_is_scipys_and_prints_briefly():
    result = minimize(lambda x: (x @ x, 2 * x), np.ones(5000), record=True)
    assert isinstance(result, OptimizeResult)
    assert len(repr(result).splitlines()) < 20
    assert pickle.loads(pickle.dumps(result)).status is Status.CONVERGED


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"tol": -1}, ValueError, r"tol must be in \[0, inf\), got -1"),
        ({"tol": np.nan}, ValueError, "tol must be"),
        ({"maxiter": 2.5}, ValueError, "maxiter must be an integer"),
        ({"maxfev": 0}, ValueError, "maxfev must be an integer, at least 1, got 0"),
        ({"max_time": "1"}, TypeError, "max_time must be a real number"),
        ({"method": "bfgs"}, ValueError, "method must be .*'m-rqnbm'.* got 'bfgs'"),
        ({"method": RQNBM}, TypeError, "method must be"),
        ({"callback": 3}, TypeError, "callback must be callable"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"manifold": Sphere}, TypeError, "manifold must be an instance"),
        ({"manifold": Sphere(4)}, ValueError, "manifold must have points of 13 entries"),
        ({"x0": np.ones(13)}, ValueError, "distance 2.61 .*manifold.project"),
        ({"x0": np.ones(3)}, ValueError, r"x0 must have shape \(13,\) .* got \(3,\)"),
        ({"x0": np.full(13, np.nan)}, ValueError, "x0 must be finite"),
        ({"fun": np.abs}, ValueError, "x0 or manifold must be given"),
        ({"fun": np.abs, "x0": Sphere(3)}, TypeError, "pass that as manifold="),
        ({"fun": 1, "x0": [1]}, TypeError, "fun must be callable"),
        (
            {"fun": abs, "x0": -np.eye(3), "manifold": SpecialOrthogonal(3)},
            ValueError,
            "determinant",
        ),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        minimize(**{"fun": PROBLEM, **arguments})


@pytest.mark.parametrize(
    "settings",
    [
        {"memory": 0},
        {"memory": 10**6},
        {"null_slope": 0.5},
        {"bracket_descent": 0.3},
        {"rules": "x"},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))} must"):
        MRQNBM(**settings)


def test_methods_are_frozen_values():
    method = MRQNBM.paper(memory=4, correction=0.01)
    assert (method.memory, method.correction, method.max_direction) == (4, 0.01, 1e4)
    assert pickle.loads(pickle.dumps(method)) == method != MRQNBM(memory=4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.memory = 5
