"""exp, log and dist, against other libraries, exact arithmetic and each other."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh, expm, logm, subspace_angles
from scipy.spatial.transform import Rotation

from rqnbm import manifolds as mf
from tests.manifolds.zoo import (
    SINGLE_POINTS,
    WITH_LOG,
    flat,
    inner,
    over,
    random_tangent,
    scaled,
    unit,
    violation,
)

TWINS = [
    (mf.Euclidean(2, 3), "Euclidean", (2, 3)),
    (mf.Sphere(5), "Sphere", (5,)),
    (mf.Oblique(4, 3), "Oblique", (4, 3)),
    (mf.Grassmann(6, 2), "Grassmann", (6, 2)),
    (mf.SPD(4), "SymmetricPositiveDefinite", (4,)),
    (mf.Positive(2, 3), "Positive", (2, 3)),
    (mf.ComplexCircle(4), "ComplexCircle", (4,)),
    (mf.Stiefel(6, 2), "Stiefel", (6, 2)),
    (mf.ComplexEuclidean(2, 3), "ComplexEuclidean", (2, 3)),
    (mf.ComplexGrassmann(5, 2), "ComplexGrassmann", (5, 2)),
    (mf.Symmetric(3), "Symmetric", (3,)),
    (mf.SkewSymmetric(3), "SkewSymmetric", (3,)),
    (mf.PoincareBall(3), "PoincareBall", (3,)),
]


@pytest.mark.parametrize(("manifold", "name", "sizes"), TWINS, ids=[twin[1] for twin in TWINS])
def test_agreement_with_pymanopt(manifold, name, sizes, rng):
    twin = getattr(pytest.importorskip("pymanopt.manifolds"), name)(*sizes)
    x, y = manifold.random_point(rng), manifold.random_point(rng)
    vector = random_tangent(manifold, x, rng)
    assert manifold.dim == twin.dim
    assert twin.norm(x, vector) == pytest.approx(1)
    # pymanopt 2.2 drops the imaginary part of its exponential on the circle.
    end = x * np.exp(vector / x) if name == "ComplexCircle" else twin.exp(x, vector)
    assert_allclose(manifold.exp(x, vector), end, atol=1e-12)
    if name != "Stiefel":
        assert manifold.dist(x, y) == pytest.approx(twin.dist(x, y), rel=1e-10)
        assert_allclose(manifold.log(x, y), twin.log(x, y), atol=1e-10)

    native, point = manifold._native, flat(manifold, x)
    frame, gradient = native.make_frame(point), rng.standard_normal(point.size)
    found = manifold._unflatten(
        native.tangent(point, frame, native.coordinates(point, frame, gradient))
    )
    expected = twin.euclidean_to_riemannian_gradient(x, manifold._unflatten(gradient))
    assert_allclose(found, expected, atol=1e-12)


@over([mf.SpecialOrthogonal(3), mf.SpecialOrthogonal(6), mf.Unitary(4)])
def test_groups_agree_with_scipy(manifold, rng):
    for _ in range(10):
        x, y = manifold.random_point(rng), manifold.random_point(rng)
        assert_allclose(manifold.log(x, y), x @ logm(x.conj().T @ y), atol=1e-11)
        vector = 3 * random_tangent(manifold, x, rng)
        assert_allclose(manifold.exp(x, vector), x @ expm(x.conj().T @ vector), atol=1e-13)


def test_distances_by_other_formulas(rng):
    def pair(manifold):
        x, y = manifold.random_point(rng), manifold.random_point(rng)
        return x, y, pytest.approx(manifold.dist(x, y), rel=1e-11)

    x, y, distance = pair(mf.SpecialOrthogonal(3))
    assert np.sqrt(2) * Rotation.from_matrix(x.T @ y).magnitude() == distance
    x, y, distance = pair(mf.Grassmann(7, 4))
    assert np.linalg.norm(subspace_angles(x, y)) == distance
    x, y, distance = pair(mf.SPD(5))
    assert np.linalg.norm(np.log(eigvalsh(x, y))) == distance
    x, y, distance = pair(mf.HermitianPD(5))
    assert np.linalg.norm(np.log(eigvalsh(x, y))) == distance
    x, y, distance = pair(mf.PSDFixedRank(6, 3))
    assert np.sqrt(np.vdot(x, x) + np.vdot(y, y) - 2 * np.linalg.norm(x.T @ y, "nuc")) == distance
    x, y, distance = pair(mf.Hyperbolic(3))
    assert np.arccosh(x[0] * y[0] - x[1:] @ y[1:]) == distance
    x, y, distance = pair(mf.Simplex(6))
    assert 2 * np.arccos(np.sqrt(x * y).sum()) == distance
    x, y, distance = pair(mf.ComplexSphere(3))
    assert np.arccos(np.vdot(x, y).real) == distance


def _assert_joined(manifold, x, y, atol=1e-11):
    vector, distance = manifold.log(x, y), manifold.dist(x, y)
    assert np.sqrt(inner(manifold, x, vector, vector)) == pytest.approx(distance, rel=1e-11)
    assert manifold.dist(y, x) == pytest.approx(distance, rel=1e-11)
    assert manifold.dist(manifold.exp(x, vector), y) < atol
    assert manifold.dist(x, manifold.exp(x, scaled(0.25, vector))) == pytest.approx(
        distance / 4, rel=1e-9
    )


@over(WITH_LOG)
def test_exp_undoes_log(manifold, rng):
    for _ in range(4):
        _assert_joined(manifold, manifold.random_point(rng), manifold.random_point(rng))


@over([mf.Stiefel(5, 2), mf.Stiefel(4, 3), mf.ComplexStiefel(5, 2)])
def test_exp_on_stiefel_has_no_tangential_acceleration(manifold, rng):
    x = manifold.random_point(rng)
    vector = random_tangent(manifold, x, rng)
    behind, y, ahead = (manifold.exp(x, time * vector) for time in (2 - 1e-4, 2, 2 + 1e-4))
    point, native = flat(manifold, y), manifold._native
    acceleration = flat(manifold, (ahead - 2 * y + behind) / 1e-8)
    assert np.linalg.norm(native.coordinates(point, native.make_frame(point), acceleration)) < 1e-5
    assert_allclose((manifold.exp(x, 1e-7 * vector) - x) / 1e-7, vector, atol=1e-6)
    assert violation(manifold, y) < 1e-14
    with pytest.raises(NotImplementedError, match="no closed form"):
        manifold.dist(x, y)


@over(WITH_LOG)
def test_points_a_billionth_apart(manifold, rng):
    for _ in range(5):
        x = manifold.random_point(rng)
        vector = scaled(1e-9, random_tangent(manifold, x, rng))
        # The curvature changes this sum by 1e-18, so it needs no formula under test.
        y = manifold._unflatten(flat(manifold, x) + flat(manifold, vector))
        assert manifold.dist(x, y) == pytest.approx(1e-9, rel=1e-6, abs=0)
        assert_allclose(flat(manifold, manifold.log(x, y)), flat(manifold, vector), atol=2e-15)
        assert manifold.dist(x, manifold.exp(x, vector)) == pytest.approx(1e-9, rel=1e-6, abs=0)


@over(WITH_LOG + SINGLE_POINTS)
def test_a_point_is_at_no_distance_from_itself(manifold):
    x = manifold.random_point(0)
    assert manifold.dist(x, x) == 0
    assert not flat(manifold, manifold.log(x, x)).any()
    assert_allclose(flat(manifold, manifold.exp(x, scaled(0, x))), flat(manifold, x), atol=1e-15)


@pytest.mark.parametrize(
    ("manifold", "half_turns"),
    [
        (mf.Sphere(2), 1),
        (mf.Sphere(5), 1),
        (mf.ComplexSphere(2), 1),
        (mf.Stiefel(3, 1), 1),
        (mf.Oblique(3, 2), 2),
        (mf.ComplexCircle(3), 3),
        (mf.SpecialOrthogonal(2), 2),
        (mf.SpecialOrthogonal(6), 6),
        (mf.Unitary(3), 3),
        (mf.Power(mf.Sphere(3), 4), 4),
    ],
    ids=repr,
)
def test_antipodes(manifold, half_turns, rng):
    for x in (manifold.random_point(rng), manifold.project(np.ones(manifold.shape))):
        for gap in (0, 1e-15, 1e-12, 1e-9):
            y = -x + gap * random_tangent(manifold, x, rng)
            assert manifold.dist(x, y) == pytest.approx(np.pi * np.sqrt(half_turns), abs=3e-9)
            _assert_joined(manifold, x, y)


@pytest.mark.parametrize("shortfall", [0, 1e-15, 1e-9, 1e-4, 0.14, 0.15])
def test_rotations_by_about_a_half_turn(shortfall, rng):
    manifold = mf.SpecialOrthogonal(3)
    for axis in (np.eye(3)[0], unit(3, rng), unit(3, rng)):
        x = manifold.random_point(rng)
        y = x @ Rotation.from_rotvec((np.pi - shortfall) * axis).as_matrix()
        assert manifold.dist(x, y) == pytest.approx(np.sqrt(2) * (np.pi - shortfall), rel=1e-13)
        _assert_joined(manifold, x, y)


def test_perpendicular_subspaces_and_other_bases(rng):
    manifold, axes = mf.Grassmann(6, 2), mf.Orthogonal(6).random_point(rng)
    turn = mf.Orthogonal(2).random_point(rng)
    for columns, right_angles in (([2, 3], 2), ([1, 2], 1)):
        y = axes[:, columns] @ turn
        assert manifold.dist(axes[:, :2], y) == pytest.approx(np.pi / 2 * np.sqrt(right_angles))
        _assert_joined(manifold, axes[:, :2], y)
    assert manifold.dist(axes[:, :2], axes[:, :2] @ turn) < 2e-15


def test_no_path_joins_a_rotation_to_a_reflection():
    manifold, mirror = mf.Orthogonal(3), np.diag([1, 1, -1])
    assert manifold.dist(np.eye(3), mirror) == np.inf
    assert manifold.dist(-np.eye(3), mirror) == pytest.approx(np.pi * np.sqrt(2))
    with pytest.raises(ValueError, match="same component"):
        manifold.log(np.eye(3), mirror)


@pytest.mark.parametrize("radius", [0, 1e-8, 1, 1e3, 1e7])
@pytest.mark.parametrize("gap", [1e-9, 1, 1e5])
def test_hyperbolic_distance_far_out_against_80_digits(radius, gap, rng):
    tails = radius * unit(3, rng)
    tails = np.stack([tails, tails + gap * max(radius, 1) ** 0.5 * unit(3, rng)])
    with localcontext(prec=80):
        a, b = ([Decimal(entry) for entry in tail] for tail in tails)
        cosh = ((1 + np.dot(a, a)) * (1 + np.dot(b, b))).sqrt() - np.dot(a, b)
        exact = float((cosh + (cosh * cosh - 1).sqrt()).ln())
    x, y = np.column_stack([np.sqrt(1 + np.square(tails).sum(axis=1)), tails])
    assert mf.Hyperbolic(3).dist(x, y) == pytest.approx(exact, rel=1e-12, abs=0)


def test_spd_distance_ignores_units_and_keeps_small_eigenvalues(rng):
    manifold = mf.SPD(3)
    x, y = manifold.random_point(rng), manifold.random_point(rng)
    units = np.outer([1e-9, 1, 1e9], [1e-9, 1, 1e9])
    assert manifold.dist(x * units, y * units) == pytest.approx(manifold.dist(x, y), rel=1e-12)
    assert manifold.dist(x, 1e-30 * x) == pytest.approx(np.sqrt(3) * 30 * np.log(10), rel=1e-13)
    assert_allclose(manifold.exp(x, -50 * x), np.exp(-50) * x, rtol=1e-11)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_flat_distances_at_extreme_magnitudes(size):
    assert mf.Euclidean(2).dist([0, 0], [3 * size, 4 * size]) == pytest.approx(5 * size, abs=0)
    assert mf.Positive().dist(size, 1 / size) == pytest.approx(400 * np.log(10))


@over([mf.SPD(2), mf.Hyperbolic(2), mf.Positive(2), mf.PoincareBall(2)])
def test_exp_says_so_when_it_overflows(manifold):
    x = manifold.random_point(0)
    with pytest.raises(ValueError, match="tangent_vector must be short"):
        manifold.exp(x, 1e4 * x)
