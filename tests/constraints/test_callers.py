"""Bounds and constraints through SciPy, multistart and checkpoints."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import rqnbm
from rqnbm import Status
from rqnbm.manifolds import Euclidean, Sphere
from rqnbm.terms import L1

SIDES = [(0, 2), (0, 2)]
TOTAL = LinearConstraint([1, 1], ub=2.5)


def inside(x):
    assert ((x >= 0) & (x <= 2)).all()
    return 2 * abs(x[0] - 3) + abs(x[1] - 3)


@pytest.mark.parametrize("given", [TOTAL, {"type": "ineq", "fun": lambda x: 2.5 - x.sum()}])
def test_scipy_minimize(given):
    method = rqnbm.scipy_method
    result = scipy.optimize.minimize(
        inside, [-1, 1], method=method, bounds=SIDES, constraints=given
    )
    assert result.success
    np.testing.assert_allclose(result.x, [2, 0.5], atol=1e-6)
    np.testing.assert_allclose(result.jac, [-2, -1], rtol=1e-6)


def test_scipys_global_methods():
    local = {"method": rqnbm.scipy_method}
    both = {**local, "bounds": SIDES, "constraints": TOTAL}
    hopped = scipy.optimize.basinhopping(inside, [1, 1], niter=2, minimizer_kwargs=both)
    annealed = scipy.optimize.dual_annealing(
        inside, SIDES, maxiter=2, minimizer_kwargs={**local, "bounds": SIDES}
    )
    covered = scipy.optimize.shgo(inside, SIDES, constraints=TOTAL, minimizer_kwargs=local)
    np.testing.assert_allclose([hopped.x, covered.x], [[2, 0.5]] * 2, atol=1e-6)
    assert annealed.x.tolist() == [2, 2]


def test_starts_are_drawn_inside_the_bounds():
    keywords = {"starts": 20, "rng": 0, "maxiter": 0}
    flat = rqnbm.multistart(L1(), Euclidean(2), bounds=[(100, 200), (3, None)], **keywords)
    starts = np.array([run.x for run in flat.runs])
    assert ((starts > [100, 3]) & (starts < [200, np.inf])).all()
    assert starts[:, 0].std() > 15
    curved = rqnbm.multistart(L1(), Sphere(5), bounds=Bounds(0, np.inf), **keywords)
    assert min(run.x.min() for run in curved.runs) > 0


@pytest.mark.parametrize("maxiter", [0, None])
def test_feasible_runs_come_first(maxiter):
    # On the left the row has a local maximum that is too low.
    given = NonlinearConstraint(lambda x: x**3 - 3 * x, 18, np.inf, lambda x: 3 * x**2 - 3)
    result = rqnbm.multistart(L1(), starts=[[-1], [4], [-2]], constraints=given, maxiter=maxiter)
    assert result.x == pytest.approx([4 if maxiter == 0 else 3])
    assert result.runs[0].fun < result.fun
    nearest = rqnbm.multistart(L1(), starts=[[0], [-1], [1]], constraints=given, maxiter=0)
    assert nearest.x == [-1]


def fit(**changes):
    rng = np.random.default_rng(0)
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, lambda x: 2 * x)
    return {
        "fun": L1(rng.standard_normal((20, 6)), 5 * rng.standard_normal(20)),
        "x0": np.full(6, 2.0),
        "bounds": Bounds(-0.2, 3),
        "constraints": [LinearConstraint(np.ones(6), 1, 1), ball],
        **changes,
    }


@pytest.mark.parametrize("method", ["rqnbm", "m-rqnbm", "primal-dual"])
@pytest.mark.parametrize("limit", [{"maxiter": 1}, {"maxiter": 9}, {"maxfev": 14}])
@pytest.mark.parametrize("total", [1, 9])
def test_a_resumed_run_repeats_the_whole_one(tmp_path, method, limit, total):
    problem, path = fit(method=method), tmp_path / "run"
    problem["constraints"][0] = LinearConstraint(np.ones(6), total, total)
    whole = rqnbm.minimize(**problem)
    assert whole.status == (Status.CONVERGED if total == 1 else Status.INFEASIBLE)
    part = rqnbm.minimize(**problem, **limit, checkpoint=path)
    assert part.x.tolist() == rqnbm.minimize(**problem, **limit).x.tolist()
    for _ in range(2):  # the second call finds the run finished
        resumed = rqnbm.minimize(**problem, checkpoint=path)
        for field in ("status", "message", "fun", "nit", "nfev", "constr_violation"):
            assert resumed[field] == whole[field]
        np.testing.assert_array_equal(resumed.x, whole.x)
        np.testing.assert_array_equal(resumed.constr_multipliers, whole.constr_multipliers)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bounds": Bounds(-0.3, 3)}, "other bounds or constraints"),
        ({"constraints": fit()["constraints"][:1]}, "other bounds or constraints"),
        ({"bounds": None, "constraints": ()}, "some bounds or constraints"),
        (
            {"constraints": [fit()["constraints"][0], NonlinearConstraint(np.max, -np.inf, 1)]},
            "other constraints",
        ),
    ],
)
def test_other_constraints_are_another_problem(tmp_path, changes, words):
    rqnbm.minimize(**fit(), maxiter=3, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match=words):
        rqnbm.minimize(**fit(**changes), checkpoint=tmp_path / "run")


def test_history_and_callback():
    seen = []
    result = rqnbm.minimize(**fit(method="rqnbm"), record=True, callback=seen.append)
    assert len(result.history["fun"]) == result.nit + 1 == len(seen) + 1
    assert all(each.fun == fit()["fun"](each.x)[0] for each in seen)
    assert seen[-1].constr_violation < 1e-7
