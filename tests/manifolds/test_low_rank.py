"""FixedRank, PSDFixedRank and Elliptope, against dense formulas and at the edge of their rank."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import rqnbm
from rqnbm import manifolds as mf
from tests.manifolds.cases import corrupted, deviations
from tests.manifolds.zoo import flat, matrix_change, place, unit


def product(point):
    return point[0] @ point[1].T


def truncated(matrix, rank):
    left, values, right = np.linalg.svd(matrix)
    return (left[:, :rank] * values[:rank]) @ right[:rank]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_recovery_from_the_projected_data(scale, seed):
    truth, data = corrupted(60, 40, 3, seed)
    manifold = mf.FixedRank(60, 40, 3)
    result = rqnbm.minimize(deviations(scale * data), manifold.project(scale * data), manifold)
    assert result.success
    assert np.abs(product(result.x) / scale - truth).max() < 1e-6


@pytest.mark.parametrize("rank", [2, 5])
@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.coo_array, sparse.csc_matrix])
def test_project_truncates_the_svd(form, rank, rng):
    matrix = rng.integers(-9, 9, (7, 5))
    point = mf.FixedRank(7, 5, rank).project(form(matrix))
    assert_allclose(product(point), truncated(matrix, rank), atol=1e-11)
    assert_allclose(point[0].T @ point[0], point[1].T @ point[1], atol=1e-12)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_project_raises_a_rank_that_is_too_low_and_names_mistakes(form):
    manifold = mf.FixedRank(4, 3, 2)
    for matrix in (np.zeros((4, 3)), np.ones((4, 3))):
        point = manifold._checked(manifold.project(form(matrix)), "x0")
        assert_allclose(product(point), matrix, atol=1e-7)
    with pytest.raises(ValueError, match=r"pair of factors or have shape \(4, 3\).*\(3, 4\)"):
        manifold.project(form(np.ones((3, 4))))
    with pytest.raises(ValueError, match="array must be finite"):
        manifold.project(form(np.full((4, 3), np.nan)))
    with pytest.raises(ValueError, match="array must be real"):
        manifold.project(form(np.full((4, 3), 1j)))


def test_any_factors_of_a_start_are_balanced_and_keep_their_product(rng):
    start = 1e9 * rng.standard_normal((5, 2)), rng.standard_normal((4, 2)) * [1e-9, 1e-6]
    kept = [block.copy() for block in start]
    point = rqnbm.minimize(deviations(0), start, mf.FixedRank(5, 4, 2), maxiter=0).x
    assert_allclose(product(point), product(start), atol=1e-11)
    assert_allclose(point[0].T @ point[0], point[1].T @ point[1], atol=1e-11)
    assert all(map(np.array_equal, start, kept))


def test_the_gradient_is_the_projection_of_the_dense_one(rng):
    manifold = mf.FixedRank(7, 5, 2)
    native, (point, frame) = manifold._native, place(manifold, rng)
    x, dense = manifold._unflatten(point), rng.standard_normal((7, 5))
    coordinates = native.coordinates(point, frame, flat(manifold, (dense @ x[1], dense.T @ x[0])))
    found = matrix_change(x, manifold._unflatten(native.tangent(point, frame, coordinates)))
    left, right = (np.eye(len(block)) - block @ np.linalg.pinv(block) for block in x)
    assert_allclose(found, dense - left @ dense @ right, atol=1e-13)
    assert native.extent(point) == pytest.approx(np.linalg.norm(product(x)))


@pytest.mark.parametrize("least", [1, 1e-6, 1e-12])
def test_a_step_is_no_longer_than_asked_however_small_a_singular_value(least, rng):
    manifold = mf.FixedRank(7, 5, 2)
    x = manifold.project(np.eye(7, 5) * [2, least, 0, 0, 0])
    native, point = manifold._native, flat(manifold, x)
    end = native.retract(point, native.make_frame(point), unit(manifold.dim, rng), 0.01)[0]
    assert 0.003 < np.linalg.norm(product(manifold._unflatten(end)) - product(x)) < 0.0101 * 2**0.5


def test_worn_frames_are_renewed_without_moving_vectors(rng):
    manifold = mf.FixedRank(5, 4, 2)
    native, (point, frame) = manifold._native, place(manifold, rng)
    probe, renewals = unit(manifold.dim, rng), 0
    for _ in range(300):
        length = 0.3 * native.extent(point)
        point, frame, _ = native.retract(point, frame, unit(manifold.dim, rng), length)
        if (renewed := native.renew_frame(point, frame)) is not None:
            renewals += 1
            before = native.tangent(point, frame, probe)
            probe, frame = native.change_frame(point, frame, renewed, probe), renewed
            assert_allclose(native.tangent(point, frame, probe), before, atol=1e-12)
    assert renewals > 0


def test_the_nuclear_norm_is_half_the_squares_of_the_factors(rng):
    data = truncated(rng.standard_normal((6, 5)), 2)

    def fun(x):
        residual = product(x) - data
        value = (np.square(residual).sum() + 0.5 * sum(np.square(b).sum() for b in x)) / 2
        return value, (residual @ x[1] + 0.5 * x[0], residual.T @ x[0] + 0.5 * x[1])

    result = rqnbm.minimize(fun, None, mf.FixedRank(6, 5, 2), rng=0)
    values = np.linalg.svd(data)[1][:2]
    assert_allclose(np.linalg.svd(product(result.x))[1][:2], values - 0.5, atol=1e-4)


def test_the_matrix_is_never_formed():
    side = 100_000  # it would take 80 GB
    manifold = mf.FixedRank(side, side, 1)
    data = sparse.coo_array(([3.0, 1.0], ([5, 7], [6, 8])), shape=(side, side))

    def fun(x):
        slopes = np.zeros_like(x[0]), np.zeros_like(x[1])
        residual = x[0][5] @ x[1][6] - 4
        slopes[0][5], slopes[1][6] = 2 * residual * x[1][6], 2 * residual * x[0][5]
        return residual**2, slopes

    tracemalloc.start()
    result = rqnbm.minimize(fun, manifold.project(data), manifold, maxiter=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.fun < 1e-3
    assert peak < 1e8


@pytest.mark.parametrize("rank", [3, 5])
def test_a_rank_that_collapses_reaches_the_infimum(rank):
    truth, manifold = corrupted(12, 9, 2, 0)[0], mf.FixedRank(12, 9, rank)
    result = rqnbm.minimize(deviations(truth), None, manifold, rng=0)
    assert result.success
    assert result.fun < 1e-8
    assert_allclose(product(manifold._checked(result.x, "x")), truth, atol=1e-8)


@pytest.mark.parametrize("fill", [0, 1])
def test_a_start_near_a_lower_rank_leaves_it(fill):
    truth, manifold = corrupted(12, 9, 2, 0)[0], mf.FixedRank(12, 9, 2)
    result = rqnbm.minimize(deviations(truth), manifold.project(np.full((12, 9), fill)), manifold)
    assert result.success
    assert result.fun < 1e-8


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("kind", [mf.PSDFixedRank, mf.Elliptope])
def test_semidefinite_ranks_collapse_and_grow(kind, power, seed):
    factor = kind(8, 2).random_point(seed)

    def fun(y):
        residual = y @ y.T - factor @ factor.T
        slope = np.sign(residual) if power == 1 else 2 * residual
        return (np.abs(residual) ** power).sum(), 2 * slope @ y

    collapsed = rqnbm.minimize(fun, None, kind(8, 4), rng=seed)
    grown = rqnbm.minimize(fun, kind(8, 3).project(np.ones((8, 3))), kind(8, 3))
    for result in (collapsed, grown):
        assert result.fun < 1e-7
        assert result.status in (rqnbm.Status.CONVERGED, rqnbm.Status.STALLED)


def test_the_max_cut_relaxation_of_the_pentagon():
    laplacian = 2 * np.eye(5) - np.roll(np.eye(5), 1, 0) - np.roll(np.eye(5), -1, 0)
    result = rqnbm.minimize(
        lambda y: (-np.vdot(y, laplacian @ y) / 4, -laplacian @ y / 2),
        manifold=mf.Elliptope(5, 4),
        x0=None,
        rng=0,
    )
    assert result.success
    assert -result.fun == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), rel=1e-8)


def test_a_semidefinite_median_ignores_how_its_points_are_rotated(rng):
    manifold = mf.PSDFixedRank(4, 2)
    a, b = manifold.random_point(rng), manifold.random_point(rng)
    turned = a @ mf.Orthogonal(2).random_point(rng)
    assert manifold.dist(a, turned) < 1e-14
    assert manifold.dist(rqnbm.geometric_median([a, turned, b], manifold).x, a) < 1e-8
