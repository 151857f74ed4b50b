"""``rqnbm.scipy_method`` under the real ``scipy.optimize``."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize

import rqnbm
from rqnbm.manifolds import Sphere

A = np.random.default_rng(0).standard_normal((20, 4))
B = np.random.default_rng(1).standard_normal(20)
X0 = np.zeros(4)
solve = partial(optimize.minimize, method=rqnbm.scipy_method)


def deviation(x, b=B):
    residual = A @ x - b
    return np.abs(residual).sum(), A.T @ np.sign(residual)


def assert_same(result, expected):
    np.testing.assert_array_equal(result.x, expected.x)
    assert (result.status, result.nit) == (expected.status, expected.nit)
    assert result.nfev == expected.nfev + ("jac" not in expected)  # jac costs an evaluation


def test_agrees_with_a_linear_program():
    dual = optimize.linprog(B, A_eq=A.T, b_eq=np.zeros(4), bounds=(-1, 1))
    result = solve(deviation, [0, 0, 0, 0], jac=True)
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status, result.njev) == (True, 0, result.nfev)
    assert result.fun == pytest.approx(-dual.fun, rel=1e-7)


def test_calls_a_paired_function_once_per_evaluation():
    calls = []
    result = solve(lambda x: calls.append(x) or deviation(x), X0, jac=True)
    assert len(calls) == result.nfev


@pytest.mark.parametrize("args", [2 * B, (2 * B,)])
def test_args_reach_both_functions(args):
    expected = rqnbm.minimize(deviation, X0, args=(2 * B,))
    assert_same(solve(deviation, X0, args, jac=True), expected)
    value, subgradient = (lambda x, b: deviation(x, b)[0]), (lambda x, b: deviation(x, b)[1])
    assert_same(solve(value, X0, args, jac=subgradient), expected)
    assert_same(rqnbm.scipy_method(value, X0, args, jac=subgradient), expected)


@pytest.mark.parametrize("options", [{"maxiter": 3}, {"method": "m-rqnbm-paper"}, {"tol": 1e-2}])
def test_options_are_those_of_minimize(options):
    result = solve(deviation, X0, jac=True, options=options)
    assert_same(result, rqnbm.minimize(deviation, X0, **options))
    assert result.nfev != rqnbm.minimize(deviation, X0).nfev


def test_tol_as_an_argument():
    assert_same(solve(deviation, X0, jac=True, tol=1e-2), rqnbm.minimize(deviation, X0, tol=1e-2))


def test_a_manifold_comes_from_the_options_or_the_problem():
    start, problem = np.full(4, 0.5), rqnbm.problems.SparseVector(A)
    result = solve(deviation, start, jac=True, options={"manifold": Sphere(4)})
    assert_same(result, rqnbm.minimize(deviation, start, Sphere(4)))
    assert_same(solve(problem, start, jac=True), rqnbm.minimize(problem, start))


def test_both_styles_of_callback():
    points, results = [], []

    def old(xk):
        points.append(xk.copy())
        xk[:] = np.nan

    def new(*, intermediate_result):
        results.append(intermediate_result)

    result = solve(deviation, X0, jac=True, callback=old)
    assert_same(solve(deviation, X0, jac=True, callback=new), result)
    assert len(points) == result.nit
    np.testing.assert_array_equal(points, [step.x for step in results])
    assert all(step.fun == deviation(step.x)[0] for step in results)
    assert_same(solve(deviation, X0, jac=True, callback=max), result)  # it has no signature


@pytest.mark.parametrize(
    "callback", [lambda xk: next(iter(())), lambda intermediate_result: next(iter(()))]
)
def test_stop_iteration_ends_the_run(callback):
    result = solve(deviation, X0, jac=True, callback=callback)
    assert (result.nit, result.success, result.status) == (1, False, rqnbm.Status.CALLBACK)


@pytest.mark.parametrize(
    "bounds", [[(None, None)] * 4, [(-np.inf, None)] * 4, optimize.Bounds(), ()]
)
def test_bounds_in_name_only_are_none(bounds):
    assert_same(solve(deviation, X0, jac=True, bounds=bounds), solve(deviation, X0, jac=True))


@pytest.mark.parametrize("jac", [None, False, "2-point", "3-point"])
def test_takes_differences_without_a_subgradient_and_counts_every_call(jac):
    calls = []
    result = solve(lambda x, b: calls.append(x) or deviation(x, b)[0], X0, (B,), jac=jac)
    assert result.success
    assert result.fun == pytest.approx(solve(deviation, X0, jac=True).fun, rel=1e-4)
    assert len(calls) == result.nfev > 4 * result.njev


def test_maxfev_counts_the_calls_of_differences():
    result = solve(lambda x: deviation(x)[0], X0, options={"maxfev": 100})
    assert result.status == rqnbm.Status.MAX_EVALUATIONS
    assert 100 <= result.nfev < 200


def test_the_result_has_the_subgradient_at_x():
    result = solve(deviation, X0, jac=True, options={"maxfev": 4})
    np.testing.assert_array_equal(result.jac, deviation(result.x)[1])
    assert result.nfev == 4


def test_limits_may_be_infinite():
    options = {"maxiter": np.inf, "maxfev": np.inf}
    assert_same(solve(deviation, X0, jac=True, options=options), solve(deviation, X0, jac=True))


@pytest.mark.parametrize("jac", [True, lambda x: np.sign(x[0] - 2)])
def test_the_derivative_in_one_variable_may_be_a_scalar(jac):
    def fun(x):
        return (abs(x - 2), float(np.sign(x[0] - 2))) if jac is True else abs(x - 2)

    result = solve(fun, 0.5, jac=jac)
    assert (result.x, result.jac.shape) == (pytest.approx([2]), (1,))


@pytest.mark.parametrize("given", [{}, {"jac": lambda x: np.sign(x - [0.3, -0.6])}])
def test_serves_shgo(given):
    local = {"method": rqnbm.scipy_method, **given}
    result = optimize.shgo(
        lambda x: 1 + abs(x - [0.3, -0.6]).sum(), [(-1, 1)] * 2, minimizer_kwargs=local
    )
    assert result.x == pytest.approx([0.3, -0.6], abs=1e-4)


def test_warns_of_what_it_ignores():
    with pytest.warns(optimize.OptimizeWarning, match="options: gtol$") as caught:
        result = solve(deviation, X0, jac=True, options={"gtol": 1, "future": None})
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="Hessian"):
        assert_same(solve(deviation, X0, jac=True, hess=np.diag), result)


@pytest.mark.parametrize("disp", [False, True])
def test_disp_shows_progress(disp, capsys):
    solve(deviation, X0, jac=True, options={"disp": disp})
    assert ("nfev" in capsys.readouterr().err) == disp


def test_serves_basinhopping():
    def two_valleys(x):
        return min((1 + abs(x[0] - 1), np.sign(x - 1)), (abs(x[0] + 1), np.sign(x + 1)))

    local = {"method": rqnbm.scipy_method, "jac": True}
    result = optimize.basinhopping(
        two_valleys, [1.5], 10, stepsize=3, minimizer_kwargs=local, seed=0
    )
    assert result.x == pytest.approx([-1], abs=1e-6)
