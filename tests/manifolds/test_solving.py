"""Whole runs on every manifold."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rqnbm
from bench.problems import geometry
from bench.problems.case import gap
from rqnbm import manifolds as mf
from tests.manifolds import cases
from tests.manifolds.zoo import (
    SINGLE_POINTS,
    Phases,
    flat,
    over,
    unit,
    violation,
)

FAMILIES = geometry.FAMILIES | cases.FAMILIES


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_reaches_the_known_optimum(family, seed):
    case = FAMILIES[family](seed)
    result = rqnbm.minimize(case.fun, case.x0, case.manifold)
    assert result.success
    assert -1e-11 < gap(result.fun, case.optimum) < 1e-7
    assert violation(case.manifold, result.x) < 1e-12


@pytest.mark.parametrize("family", cases.FAMILIES)
def test_a_checkpoint_resumes_exactly(family, tmp_path):
    case = cases.FAMILIES[family](0)

    def run(maxiter, **options):
        result = rqnbm.minimize(case.fun, case.x0, case.manifold, maxiter=maxiter, **options)
        return result.nit, result.nfev, flat(case.manifold, result.x).tolist()

    assert run(4, checkpoint=tmp_path / "run.npz")[0] == 4
    assert run(9, checkpoint=tmp_path / "run.npz") == run(9)


@pytest.mark.parametrize("family", cases.FAMILIES)
def test_subgradients_pass_their_check_and_a_rival_descends(family):
    case = cases.FAMILIES[family](0)
    assert rqnbm.check_subgradient(case.fun, case.manifold, x0=case.x0, rng=0)
    result = rqnbm.minimize(case.fun, case.x0, case.manifold, method="rpbm", maxiter=1000)
    assert result.fun - case.optimum < (case.fun(case.x0)[0] - case.optimum) / 1000


def test_every_manifold_has_a_problem():
    covered = {type(family(0).manifold).__name__ for family in FAMILIES.values()}
    assert covered >= set(mf.__all__) - {"Manifold", "CustomManifold"}


@over(SINGLE_POINTS)
def test_a_manifold_of_dimension_zero(manifold):
    start = manifold.random_point(0)
    result = rqnbm.minimize(lambda x: (x.sum().real, np.ones_like(x)), start, manifold)
    assert result.success
    assert_array_equal(result.x, start)


@pytest.mark.parametrize(
    "manifold",
    [mf.Power(mf.SpecialOrthogonal(3), 10_000), mf.Power(mf.Sphere(3), 100_000)],
    ids=repr,
)
def test_a_large_power_moves_every_factor(manifold):
    target, start = manifold.random_point(0), manifold.random_point(1)
    result = rqnbm.minimize(lambda x: (-np.vdot(x, target), -target), start, manifold, maxiter=15)
    errors = np.abs(result.x - target).reshape(manifold.k, -1).max(axis=1)
    assert np.median(errors) < 0.05
    assert_allclose(manifold.project(result.x), result.x, atol=1e-14)


@pytest.mark.parametrize("container", [tuple, list])
def test_product_subgradients_in_either_container(container):
    manifold = mf.Product(mf.ComplexCircle(1), mf.Euclidean(2, 3))

    def fun(x):
        value = np.abs(x[1] - 2).sum() - x[0][0].imag
        return value, container([[-1j], np.sign(x[1] - 2)])

    phase, block = rqnbm.minimize(fun, None, manifold, rng=0).x
    assert_allclose(phase, [1j], atol=1e-3)
    assert_allclose(block, 2, atol=1e-6)


def test_a_wrong_block_of_a_subgradient_is_named():
    manifold = mf.Product(mf.Sphere(2), mf.Euclidean(2, 3))
    with pytest.raises(ValueError, match=r"subgradient.*\[1\].*\(2, 3\).*got \(3, 2\)"):
        rqnbm.minimize(lambda x: (0.0, (x[0], x[1].T)), None, manifold, rng=0)
    with pytest.raises(TypeError, match="tuple or list of 2 blocks"):
        rqnbm.minimize(lambda x: (0.0, np.ones(8)), None, manifold, rng=0)


@pytest.mark.parametrize("n", [2, 6])
@pytest.mark.parametrize("barrier", [1e-10, 1e-20, -1.0])
def test_the_edge_of_the_spd_cone_never_breaks_cholesky(n, barrier, rng):
    axis = unit(n, rng)
    weights = np.outer(axis, axis)

    def fun(x):  # the least eigenvalue of the minimiser is about the barrier, if that is positive
        log_det = 2 * np.log(np.linalg.cholesky(x).diagonal()).sum()
        gap = x - np.eye(n) + weights
        value = np.square(gap).sum() + np.vdot(weights, x) - barrier * log_det
        return value, 2 * gap + weights - barrier * np.linalg.inv(x)

    result = rqnbm.minimize(fun, np.eye(n), mf.SPD(n), maxiter=2000)
    assert result.fun < 1e-6
    assert_array_equal(mf.SPD(n)._checked(result.x, "x"), result.x)


def test_threads_can_share_a_manifold():
    manifold = mf.Product(mf.Power(mf.Grassmann(5, 2), 500), Phases(3))
    target = flat(manifold, manifold.random_point(0))

    def fun(x):
        return -target @ flat(manifold, x), manifold._unflatten(-target)

    def run(_):
        return flat(manifold, rqnbm.minimize(fun, None, manifold, rng=1, maxiter=5).x)

    alone = run(0)
    with ThreadPoolExecutor(3) as pool:
        for together in pool.map(run, range(3)):
            assert_array_equal(together, alone)
