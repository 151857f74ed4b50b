"""A user's preconditioner as the first operator of both memories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, lsq_linear

import rqnbm
from rqnbm import manifolds
from rqnbm.terms import L1

MEMORIES = pytest.mark.parametrize("method", ["auto", "rqnbm", "m-rqnbm"])


def stiff_quadratic(n, seed=0):
    """A function whose minimum is 1, its minimiser and its inverse Hessian, in a random basis."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    values, answer = np.geomspace(1, 1e6, n), rng.standard_normal(n)
    hessian = (axes * values) @ axes.T

    def fun(x):
        gradient = hessian @ (x - answer)
        return 1 + gradient @ (x - answer) / 2, gradient

    return fun, answer, (axes / values) @ axes.T


def count_to(goal, fun, *arguments, **options):
    values = []

    def counted(x):
        value, gradient = fun(x)
        values.append(value)
        return value, gradient

    result = rqnbm.minimize(counted, *arguments, **options)
    return result, np.flatnonzero(np.array(values) < goal)[0] + 1


@MEMORIES
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_inverse_hessian_at_any_scale_ends_a_quadratic_at_once(method, scale):
    fun, answer, inverse = stiff_quadratic(60)
    result, count = count_to(
        1 + 1e-8, fun, np.zeros(60), method=method, preconditioner=lambda x, v: scale * inverse @ v
    )
    assert result.success
    assert_allclose(result.x, answer, atol=1e-4)
    assert count <= 12  # conjugate gradients need over 60


@MEMORIES
@pytest.mark.parametrize("seed", range(3))
def test_a_misleading_one_gives_no_false_success(method, seed):
    rng = np.random.default_rng(seed)
    matrix, answer = rng.standard_normal((40, 6)), rng.standard_normal(6)
    weights = np.geomspace(1e-10, 1, 6)

    def fun(x):
        residual = matrix @ (x - answer)
        return 1 + np.abs(residual).sum(), matrix.T @ np.sign(residual)

    options = {"method": method, "preconditioner": lambda x, v: weights * v, "maxfev": 3000}
    result = rqnbm.minimize(fun, np.zeros(6), **options)
    assert result.fun < 1 + 1e-6 or not result.success


CURVED = [
    manifolds.Sphere(5),
    manifolds.Stiefel(4, 2),
    manifolds.SPD(3),
    manifolds.Positive(4),
    manifolds.Hyperbolic(3),
    manifolds.ComplexCircle(3),
    manifolds.Product(manifolds.SPD(2), manifolds.Euclidean(2)),
]


@pytest.mark.parametrize("manifold", CURVED, ids=repr)
def test_the_identity_of_the_manifolds_metric_changes_no_step(manifold):
    goal = manifold._rows(manifold.random_point(1))

    def fun(x):
        gap = manifold._rows(x) - goal
        return np.abs(gap).sum(), manifold._unflatten(np.sign(gap))

    options = {"manifold": manifold, "method": "rqnbm", "rng": 0, "maxiter": 1}
    plain = rqnbm.minimize(fun, **options)
    given = rqnbm.minimize(fun, preconditioner=lambda x, v: v, **options)
    assert_allclose(manifold._rows(given.x), manifold._rows(plain.x), atol=1e-10)


@MEMORIES
def test_it_gets_a_point_and_a_tangent_vector_that_it_may_overwrite(method):
    diagonal, seen = np.geomspace(1, 1e4, 30), []

    def jacobi(x, v):
        seen.append((x @ x, x @ v))
        image = v / diagonal
        x[:] = v[:] = np.nan
        return image  # which is not tangent

    def fun(x):
        return x @ (diagonal * x), 2 * diagonal * x

    sphere = manifolds.Sphere(30)
    result = rqnbm.minimize(fun, manifold=sphere, method=method, preconditioner=jacobi, rng=0)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-7)
    assert_allclose(seen, [(1, 0)] * len(seen), atol=1e-12)


@MEMORIES
@pytest.mark.parametrize("as_rows", [False, True])
def test_with_bounds_and_constraints(method, as_rows):
    rng = np.random.default_rng(0)
    matrix, data = rng.standard_normal((30, 8)) * np.geomspace(1, 30, 8), rng.standard_normal(30)
    inverse = np.linalg.inv(matrix.T @ matrix)

    def fun(x):
        residual = matrix @ x - data
        return residual @ residual / 2, matrix.T @ residual

    limits = {"bounds": Bounds(0)}
    if as_rows:
        limits = {"constraints": LinearConstraint(np.eye(8), 0)}
    result = rqnbm.minimize(
        fun, np.ones(8), method=method, preconditioner=lambda x, v: inverse @ v, **limits
    )
    assert result.success
    assert result.fun == pytest.approx(lsq_linear(matrix, data, (0, np.inf), "bvls").cost, rel=1e-7)


@MEMORIES
def test_a_checkpoint_resumes_bit_for_bit(method, tmp_path):
    fun, _, inverse = stiff_quadratic(12)
    options = {"method": method, "preconditioner": lambda x, v: np.diag(inverse) * v}
    whole = rqnbm.minimize(fun, np.zeros(12), **options)
    rqnbm.minimize(fun, np.zeros(12), maxiter=7, checkpoint=tmp_path / "run", **options)
    resumed = rqnbm.minimize(fun, np.zeros(12), checkpoint=tmp_path / "run", **options)
    assert_array_equal(resumed.x, whole.x)
    assert resumed.nfev == whole.nfev


@MEMORIES
@pytest.mark.parametrize("first", [True, False])
def test_a_checkpoint_goes_on_when_one_is_added_or_dropped(method, first, tmp_path):
    fun, answer, inverse = stiff_quadratic(6)
    options = {"x0": np.zeros(6), "method": method, "checkpoint": tmp_path / "run"}
    given = {True: lambda x, v: np.diag(inverse) * v, False: None}
    rqnbm.minimize(fun, maxiter=3, preconditioner=given[first], **options)
    result = rqnbm.minimize(fun, preconditioner=given[not first], **options)
    assert_allclose(result.x, answer, atol=1e-3)


@MEMORIES
@pytest.mark.parametrize(
    ("preconditioner", "error", "message"),
    [
        (lambda x, v: -v, ValueError, "preconditioner must be .*positive definite"),
        (lambda x, v: 0 * v, ValueError, "preconditioner must be .*positive definite"),
        (lambda x, v: v * [1, 1, -1], ValueError, "preconditioner must be .*positive definite"),
        (lambda x, v: v * np.nan, ValueError, "preconditioner must be finite"),
        (lambda x, v: v[:2], ValueError, r"result of preconditioner must have shape \(3,\)"),
        (lambda x, v: 1 / 0, ZeroDivisionError, "division"),
        (np.eye(3), TypeError, r"preconditioner must be a function of \(x, v\)"),
    ],
)
def test_a_bad_one_gets_a_clear_error(method, preconditioner, error, message):
    with pytest.raises(error, match=message):
        rqnbm.minimize(
            stiff_quadratic(3)[0], np.zeros(3), method=method, preconditioner=preconditioner
        )


@pytest.mark.parametrize("method", ["rpbm", rqnbm.RQNBM(rules="paper")], ids=str)
def test_a_method_that_takes_none_says_so(method):
    with pytest.raises(ValueError, match="to take a preconditioner"):
        rqnbm.minimize(
            stiff_quadratic(3)[0], np.zeros(3), method=method, preconditioner=lambda x, v: v
        )


def test_terms_are_solved_all_the_same():
    result = rqnbm.minimize(L1(np.eye(2), [1, 2]), np.zeros(2), preconditioner=lambda x, v: v)
    assert_allclose(result.x, [1, 2], atol=1e-7)
