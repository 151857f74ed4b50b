"""The methods of comparison: accuracy, hard inputs, and states that resume."""

import pickle

import numpy as np
import pytest

import rqnbm
from bench.problems import geometry, paper
from bench.problems.case import gap
from rqnbm import Status, _core
from rqnbm.manifolds import SPD, Euclidean, Positive, SpecialOrthogonal, Sphere
from tests.solvers.start import begin

RIVALS = {
    "rpbm": rqnbm.RPBM(),
    "rpbm-exp": rqnbm.RPBM(retraction="exp"),
    "eps-subgradient": rqnbm.EpsSubgradient(),
    "gradient-sampling": rqnbm.GradientSampling(),
    "subgradient": rqnbm.Subgradient(decay=0.98),
}
CENTER = np.array([1.0, -2.0, 3.0])
START = np.array([2.0, 0.5, 1.0])


@pytest.fixture(params=RIVALS)
def method(request):
    return RIVALS[request.param]


@pytest.fixture
def solve(method):
    def run(fun, x0=START, manifold=None, **options):
        result = rqnbm.minimize(fun, x0, manifold, method=method, rng=0, **options)
        if options.get("maxfev") is None:
            assert result.nfev < 50_000
        return result

    return run


def kinked(x):
    return np.abs(x - CENTER).sum(), np.sign(x - CENTER)


SMALL = {
    "rayleigh": lambda: paper.dense_rayleigh(5, 100, 0),
    "sparse rayleigh": lambda: paper.sparse_rayleigh(30, 0),
    "sparse vector": lambda: paper.sparse_vector(6, 0),
    "median": lambda: paper.median(10, 0),
    "box": lambda: paper.box(3, 0),
}


@pytest.mark.filterwarnings("ignore::UserWarning:bench")
@pytest.mark.parametrize("name", SMALL)
def test_the_papers_small_problems_reach_a_gap_of_1e_4(solve, method, name):
    case = SMALL[name]()
    result = solve(case.fun, case.x0)
    optimum = case.optimum
    if optimum is None:  # a local minimum, as another method finds it from there
        optimum = rqnbm.minimize(case.fun, result.x).fun
    assert gap(result.fun, optimum) < (1e-6 if result.success else 1e-4)
    assert result.success or isinstance(method, rqnbm.Subgradient)
    assert result.success == (result.stationarity <= 1e-8)
    assert result.fun == case.fun(result.x)[0]
    assert 0 <= result.time_qp < result.time_total


@pytest.mark.parametrize("name", geometry.FAMILIES)
def test_every_manifold_is_descended_and_never_left(solve, name):
    case = geometry.FAMILIES[name](0)
    result = solve(case.fun, case.x0, case.manifold, maxiter=30, record=True)
    assert result.fun == case.fun(result.x)[0] < case.fun(case.x0)[0]
    assert np.all(np.diff(result.history["fun"]) <= 0)
    flat = [case.manifold._flatten(x, "x") for x in (result.x, case.manifold.project(result.x))]
    np.testing.assert_allclose(*flat, rtol=1e-12, atol=1e-12)


def test_the_two_forms_of_rpbm_step_along_their_own_curves():
    angles = {}
    for retraction in ("qf", "exp"):
        method = rqnbm.RPBM(retraction=retraction, radius=0.5)
        x = rqnbm.minimize(
            lambda x: (-x[1], [0, -1]), [1, 0], Sphere(2), method=method, maxiter=1
        ).x
        angles[retraction] = np.arctan2(x[1], x[0])
    assert angles == pytest.approx({"qf": np.arctan(0.5), "exp": 0.5})


@pytest.mark.parametrize("kind", [rqnbm.RPBM, rqnbm.EpsSubgradient])
def test_a_bundle_of_three_still_solves_the_problem(kind):
    case = paper.sparse_vector(6, 0)
    result = rqnbm.minimize(case.fun, case.x0, method=kind(bundle_size=3))
    assert gap(result.fun, 1) < 1e-6


@pytest.mark.parametrize(
    ("rule", "lengths"),
    [
        ("constant", [1, 1, 1]),
        ("sqrt", [1, 2**-0.5, 3**-0.5]),
        ("harmonic", [1, 1 / 2, 1 / 3]),
        ("geometric", [1, 0.9, 0.81]),
    ],
)
def test_subgradient_rules_give_their_step_lengths(rule, lengths):
    seen = []

    def fun(x):  # the start is the minimiser, so every step is null
        seen.append(x[0])
        return abs(x[0] - 10) + (len(seen) > 1), np.copysign([1.0], x - 10)

    rqnbm.minimize(fun, [10], method=rqnbm.Subgradient(rule=rule, decay=0.9), maxiter=3)
    np.testing.assert_allclose(np.abs(np.diff(seen)), lengths)


def test_polyaks_rule_needs_the_true_minimum():
    exact = rqnbm.minimize(kinked, START, method=rqnbm.Subgradient(rule="polyak", target=0))
    high = rqnbm.minimize(kinked, START, method=rqnbm.Subgradient(rule="polyak", target=1))
    assert exact.fun < 1e-10
    assert (high.status, high.fun) == (Status.UNCONFIRMED, pytest.approx(1))


@pytest.mark.parametrize(
    ("of_f", "of_x"), [(2.0**-27, 1), (2.0**600, 2.0**-20), (2.0**-600, 2**30)]
)
def test_units_do_not_change_the_run(solve, of_f, of_x):
    def scaled(x):
        value, subgradient = kinked(x / of_x)
        return of_f * value, of_f / of_x * subgradient

    plain, other = solve(kinked), solve(scaled, START * of_x)
    assert plain.success
    assert plain.fun < 1e-9
    assert (other.status, other.nfev, other.fun / of_f) == (plain.status, plain.nfev, plain.fun)


@pytest.mark.parametrize("size", [0, 1e-30, 1e-9, 1e6])
def test_the_size_of_the_start_does_not_mislead(solve, size):
    assert solve(kinked, size * START).fun < 1e-4


def test_a_steep_start_does_not_hide_a_gentle_slope(solve):
    def fun(x):
        wall = 1e10 * max(x[0] - 1.99, 0) ** 2
        return wall + abs(x[1] + 5), np.array([2e5 * wall**0.5, np.sign(x[1] + 5), 0])

    result = solve(fun, maxfev=5000)
    assert not result.success or result.fun < 1e-2


def test_badly_scaled_positive_entries_are_not_taken_for_a_minimum(solve):
    def fun(x):
        return np.square(np.log(x)).sum(), 2 * np.log(x) / x

    assert solve(fun, [1e-9, 1e9], Positive(2)).fun < 1e-6


@pytest.mark.parametrize(
    ("fun", "x0", "manifold"),
    [
        (lambda x: (3.0, 0 * x), START, None),
        (kinked, CENTER, None),
        (lambda x: (x @ x, 2 * x), START / np.linalg.norm(START), Sphere(3)),
        (lambda x: (x[0], np.ones(1)), [1], Sphere(1)),
        (lambda x: (x[0, 0], np.ones((1, 1))), [[1]], SpecialOrthogonal(1)),
    ],
)
def test_a_stationary_start_converges_at_once(solve, fun, x0, manifold):
    result = solve(fun, x0, manifold)
    assert (result.status, result.nit, result.stationarity) == (Status.CONVERGED, 0, 0)
    assert result.nfev <= 6


def test_a_start_on_the_kink_of_the_minimum_stays_there(solve):
    result = solve(lambda x: (kinked(x)[0], np.copysign(1, x - CENTER)), CENTER)
    assert result.success
    assert (result.fun, result.n_serious) == (0, 0)


def test_the_circle(solve):
    result = solve(lambda x: (abs(x[0]), [np.sign(x[0]), 0]), [0.6, 0.8], Sphere(2))
    assert result.success
    assert result.fun < 1e-9


@pytest.mark.parametrize("bad", [(np.nan, 1), (np.inf, 1), (-np.inf, 1), (0, np.nan), (0, np.inf)])
def test_trial_points_outside_the_domain_shorten_the_step(solve, bad):
    def fun(x):
        return kinked(x) if x[2] < 3.01 else (bad[0], np.full(3, bad[1]))

    assert 0 <= solve(fun).fun < 1e-6


def test_the_edge_of_the_domain_is_reported(solve):
    result = solve(lambda x: (x[0] if x[0] >= 1 else np.nan, np.eye(3)[0]))
    assert result.status == Status.NOT_FINITE
    assert result.fun == pytest.approx(1)


def test_a_minimiser_near_the_edge_of_the_cone(solve):
    def fun(x):
        shift = np.log(x[0, 0] / 1e-9)
        return abs(shift), np.diag([np.sign(shift) / x[0, 0], 0])

    assert solve(fun, np.eye(2), SPD(2)).fun < 1e-6


@pytest.mark.parametrize("true", [kinked, lambda x: (x @ x, 2 * x)])
def test_a_subgradient_of_the_wrong_sign_is_reported(solve, true):
    result = solve(lambda x: (true(x)[0], -true(x)[1]))
    assert result.status == Status.BAD_SUBGRADIENT
    assert result.fun <= true(START)[0]


def test_the_subgradient_of_another_function_gives_no_success(solve):
    result = solve(lambda x: (kinked(x)[0], 2 * x))
    assert not result.success
    assert "check_subgradient" in result.message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[0], np.eye(3)[0]),
        lambda x: (-x @ x, -2 * x),
        lambda x: (-np.log(x @ x), -2 * x / (x @ x)),
    ],
)
def test_an_unbounded_objective_is_reported(solve, fun):
    result = solve(fun)
    assert result.status == Status.UNBOUNDED
    assert result.fun == fun(result.x)[0]


@pytest.mark.parametrize("kind", ["noise", "float32"])
def test_a_rough_objective_ends_promptly_at_a_good_point(solve, kind):
    rng = np.random.default_rng(0)

    def fun(x):
        value, subgradient = kinked(x)
        if kind == "noise":
            return 1 + value + 1e-7 * rng.standard_normal(), subgradient
        return np.float32(1 + value), subgradient.astype(np.float32)

    result = solve(fun)
    assert kinked(result.x)[0] < 1e-4
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert result.nfev < 5000


def test_a_tolerance_of_zero_ends(solve):
    assert solve(kinked, tol=0).fun < 1e-11


def test_a_looser_tolerance_ends_sooner(solve):
    case = paper.dense_rayleigh(5, 20, 0)  # curved, so that no model is ever exact
    loose = solve(case.fun, case.x0, tol=1e-3)
    assert loose.success
    assert loose.nfev < solve(case.fun, case.x0).nfev


def test_an_objective_that_reuses_its_buffer_and_writes_into_x(solve):
    buffer = np.empty(3)

    def untidy(x):
        value, buffer[:] = kinked(x)
        x[:] = np.nan
        return value, buffer

    np.testing.assert_array_equal(solve(untidy, maxiter=50).x, solve(kinked, maxiter=50).x)


@pytest.mark.parametrize(
    "method",
    [
        rqnbm.RPBM(bundle_size=10**6),
        rqnbm.EpsSubgradient(bundle_size=10**6),
        rqnbm.GradientSampling(),
    ],
)
def test_a_bundle_that_cannot_fit_is_refused(method):
    with pytest.raises(MemoryError, match=r"lower (bundle_size|samples).*m-rqnbm"):
        rqnbm.minimize(lambda x: (x.sum(), np.ones_like(x)), np.ones(10**6), method=method)


@pytest.mark.parametrize(
    "method", [*RIVALS.values(), rqnbm.RPBM(bundle_size=3), rqnbm.EpsSubgradient(bundle_size=3)]
)
@pytest.mark.parametrize("case", [paper.box(3, 1), paper.sparse_vector(4, 0)])
def test_a_run_interrupted_in_every_step_and_restored_keeps_its_iterates(method, case):
    problem = (method, case.fun, case.manifold, case.x0)
    unbroken, counter = begin(*problem, seed=0)
    state = unbroken.state()
    for step in range(150):
        before = counter.count
        status = unbroken.step()
        cost = counter.count - before
        if cost:
            broken, evaluator = begin(*problem, seed=1)
            broken.restore(state)
            evaluator.max_count = 1 + step % cost
            with pytest.raises(_core.EvaluationLimit):
                broken.step()
            state = broken.state()
        resumed, _ = begin(*problem, seed=2)
        resumed.restore(state)
        assert resumed.step() == status
        assert resumed.progress()[:4] == unbroken.progress()[:4]
        np.testing.assert_array_equal(resumed.point(), unbroken.point())
        state = resumed.state()
        assert all(array.dtype == np.float64 for array in state.values())
        if status is not None:
            break


def test_the_state_of_another_problem_is_refused(method):
    small, _ = begin(method, kinked, Euclidean(3), START, 0)
    large, _ = begin(method, lambda x: (x @ x, 2 * x), Euclidean(4), np.ones(4), 0)
    with pytest.raises(ValueError, match=r"state must have 'center.point' of shape \(4,\)"):
        large.restore(small.state())


def test_only_the_seed_decides_the_samples():
    def run(rng):
        return rqnbm.minimize(kinked, START, method="gradient-sampling", rng=rng, maxiter=20).fun

    assert run(1) == run(np.random.default_rng(1)) != run(2)


def test_methods_are_values(method):
    assert {pickle.loads(pickle.dumps(method))} == {method}


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (rqnbm.RPBM, {"retraction": "polar"}, "retraction must be 'qf' or 'exp', got 'polar'"),
        (rqnbm.RPBM, {"bundle_size": 2}, "bundle_size must be an integer, at least 3, got 2"),
        (rqnbm.RPBM, {"radius": 0}, r"radius must be in \(0, 1\), got 0"),
        (rqnbm.EpsSubgradient, {"descent": np.nan}, r"descent must be in \(0, 1\), got nan"),
        (rqnbm.GradientSampling, {"samples": 0}, "samples must be an integer, at least 1, got 0"),
        (rqnbm.Subgradient, {"rule": "fast"}, "rule must be one of .* got 'fast'"),
        (rqnbm.Subgradient, {"rule": "polyak"}, "target must be given with rule='polyak'"),
        (rqnbm.Subgradient, {"target": 0}, "only then, got 0"),
    ],
)
def test_bad_settings_are_named(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        kind(**settings)
