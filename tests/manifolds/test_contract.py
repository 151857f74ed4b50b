"""The identities of cpp/manifolds/manifold.hpp, on every manifold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rqnbm import _core
from rqnbm import manifolds as mf
from tests.manifolds.zoo import (
    CUSTOM,
    NATIVE,
    basis,
    flat,
    horizontal,
    inner,
    over,
    place,
    unit,
    violation,
)

FRAMED = [
    mf.Sphere(3),
    mf.Sphere(20),
    mf.Simplex(3),
    mf.Oblique(3, 4),
    mf.Stiefel(5, 2),
    mf.Stiefel(11, 5),
    mf.Grassmann(5, 2),
    mf.ComplexSphere(2),
    mf.ComplexGrassmann(4, 2),
    mf.Elliptope(4, 3),
    mf.ComplexStiefel(4, 2),
    mf.Product(mf.Unitary(2), mf.Power(mf.Grassmann(4, 2), 3)),
]


@over(NATIVE + CUSTOM)
def test_the_basis_is_orthonormal_and_tangent(manifold, rng):
    point, frame = place(manifold, rng)
    rows = basis(manifold, point, frame)
    x, vectors = manifold._unflatten(point), list(map(manifold._unflatten, rows))
    gram = [[inner(manifold, x, u, v) for u in vectors] for v in vectors]
    assert_allclose(gram, np.eye(manifold.dim), atol=1e-13)
    moved = point + 1e-7 * unit(manifold.dim, rng) @ rows
    assert violation(manifold, manifold._unflatten(moved)) < 1e-12


@pytest.mark.parametrize(
    ("manifold", "dim"),
    [
        (mf.Grassmann(7, 3), 12),
        (mf.Stiefel(7, 3), 15),
        (mf.ComplexStiefel(7, 3), 33),
        (mf.Unitary(4), 16),
        (mf.Oblique(4, 3), 9),
        (mf.SPD(4), 10),
        (mf.Hyperbolic(4), 4),
        (mf.HermitianPD(4), 16),
        (mf.ComplexGrassmann(7, 3), 24),
        (mf.Symmetric(4), 10),
        (mf.SkewSymmetric(4), 6),
        (mf.FixedRank(7, 5, 3), 27),
        (mf.Simplex(4), 3),
        (mf.Positive(2, 3), 6),
        (mf.ComplexSphere(4), 7),
        (mf.ComplexCircle(4), 4),
        (mf.Product(mf.Sphere(3), mf.Power(mf.Orthogonal(3), 5)), 17),
    ],
    ids=repr,
)
def test_dimension(manifold, dim):
    assert manifold.dim == dim


@over(NATIVE + CUSTOM)
def test_coordinates_is_the_adjoint_of_tangent(manifold, rng):
    point, frame = place(manifold, rng)
    gradient = rng.standard_normal(point.size)
    found = manifold._native.coordinates(point, frame, gradient)
    assert_allclose(found, basis(manifold, point, frame) @ gradient, atol=1e-13)


@over(NATIVE + CUSTOM)
def test_a_step_of_length_zero_changes_nothing(manifold, rng):
    point, frame = place(manifold, rng)
    direction = rng.standard_normal(manifold.dim)
    for along, length in ((direction, 0), (0 * direction, 1)):
        arrival = manifold._native.retract(point, frame, along, length)
        for found, expected in zip(arrival, (point, frame, along), strict=True):
            assert_allclose(found, expected, atol=1e-13)


@over(NATIVE + CUSTOM)
@pytest.mark.parametrize("length", [0, 0.4, -1.5])
def test_velocity_by_finite_differences(manifold, length, rng):
    native = manifold._native
    point, frame = place(manifold, rng)
    direction = 1.3 * unit(manifold.dim, rng)
    ahead, behind = (native.retract(point, frame, direction, length + h)[0] for h in (1e-5, -1e-5))
    arrival = native.retract(point, frame, direction, length)
    velocity, difference = (
        horizontal(manifold, arrival[0], vector)
        for vector in (native.tangent(*arrival), (ahead - behind) / 2e-5)
    )
    assert_allclose(velocity, difference, atol=2e-8, rtol=1e-8)


@over(NATIVE + CUSTOM)
def test_transport_is_isometric_and_locks(manifold, rng):
    native = manifold._native
    point, frame = place(manifold, rng)
    direction = unit(manifold.dim, rng)
    end, carried, velocity = native.retract(point, frame, direction, 0.7)
    ahead, behind = (native.retract(point, frame, direction, 0.7 + h)[0] for h in (1e-5, -1e-5))
    derivative = (ahead - behind) / 2e-5
    y, motion = manifold._unflatten(end), manifold._unflatten(derivative)
    beta = np.sqrt(inner(manifold, y, motion, motion))

    vectors = np.stack([direction, rng.standard_normal(manifold.dim)])
    locked, other = (
        native.tangent(end, carried, row) for row in _core.transport(direction, velocity, vectors)
    )
    assert_allclose(horizontal(manifold, end, beta * locked - derivative), 0, atol=2e-8)
    locked, other = manifold._unflatten(locked), manifold._unflatten(other)
    assert inner(manifold, y, other, other) == pytest.approx(vectors[1] @ vectors[1], rel=1e-12)
    assert inner(manifold, y, locked, other) == pytest.approx(direction @ vectors[1], abs=1e-12)


@pytest.mark.parametrize(
    "kind",
    [
        mf.Sphere(3),
        mf.Oblique(3, 1),
        mf.Stiefel(3, 1),
        mf.Stiefel(4, 2),
        mf.Grassmann(4, 2),
        mf.ComplexSphere(3),
        mf.ComplexStiefel(4, 2),
        mf.Power(mf.Sphere(3), 1),
    ],
    ids=repr,
)
def test_the_basis_is_continuous_where_the_pivot_changes_sign(kind):
    n, p = (4, 2) if kind.shape == (4, 2) else (3, 1)
    start = np.eye(n)[:, [2, 1][:p]]
    start[0, 0] = 1e-6
    push = np.zeros((n, p))
    push[0, 0] = -1
    native, point = kind._native, flat(kind, kind.project(start.reshape(kind.shape)))
    frame = native.make_frame(point)
    direction = native.coordinates(point, frame, flat(kind, push.reshape(kind.shape)))
    end, carried, _ = native.retract(point, frame, direction, 2e-6)
    assert end[0] < 0 < point[0]
    before = basis(kind, point, frame)
    assert np.abs(basis(kind, end, carried) - before).max() < 1e-5
    assert np.abs(basis(kind, end, native.make_frame(end)) - before).max() > 1  # a fresh one jumps
    assert native.renew_frame(end, carried) is None


@over(FRAMED)
def test_frames_wear_out_and_are_renewed_without_moving_vectors(manifold, rng):
    native = manifold._native
    point, frame = place(manifold, rng)
    probe = unit(manifold.dim, rng)
    # The poles lie along the first entries.
    direction = native.coordinates(point, frame, np.eye(1, point.size)[0]) + 0.1 * probe
    renewals = 0
    for _ in range(400):
        before = native.tangent(point, frame, probe)
        direction = direction + 0.03 * unit(manifold.dim, rng)
        point, frame, direction = native.retract(
            point, frame, direction / np.linalg.norm(direction), 0.1
        )
        vector = native.tangent(point, frame, probe)
        assert np.linalg.norm(vector - before) < 0.4
        renewed = native.renew_frame(point, frame)
        if renewed is not None:
            renewals += 1
            probe, direction = native.change_frame(
                point, frame, renewed, np.stack([probe, direction])
            )
            frame = renewed
            assert_allclose(native.tangent(point, frame, probe), vector, atol=1e-13)
            assert native.renew_frame(point, frame) is None
    assert 0 < renewals < 100


@over(NATIVE)
def test_changing_a_carried_frame_for_a_fresh_one(manifold, rng):
    native = manifold._native
    point, frame = place(manifold, rng)
    for _ in range(3):
        point, frame, _ = native.retract(point, frame, unit(manifold.dim, rng), 0.8)
    fresh, vector = native.make_frame(point), unit(manifold.dim, rng)
    changed = native.change_frame(point, frame, fresh, vector)
    assert_allclose(
        native.tangent(point, fresh, changed), native.tangent(point, frame, vector), atol=1e-11
    )


def test_a_power_leaves_the_factors_with_sound_frames_alone(rng):
    native = mf.Power(mf.Stiefel(3, 2), 3)._native
    point = np.tile(np.eye(3, 2).ravel(), 3)
    frame = native.make_frame(point)
    point, frame, _ = native.retract(point, frame, np.array([0.1, 0.2, 0.1, 3, 0, 3, 0.1, 0, 0.3]))
    point, frame, _ = native.retract(point, frame, np.array([0, 0, 0, 2.0, 0, 2, 0, 0, 0]))
    vector = rng.standard_normal(9)
    changed = native.change_frame(point, frame, native.renew_frame(point, frame), vector)
    assert_array_equal((changed != vector).reshape(3, 3).any(axis=1), [False, True, False])


@over(NATIVE)
def test_no_drift_in_thousands_of_steps(manifold, rng):
    native = manifold._native
    point, frame = place(manifold, rng)
    for direction in rng.standard_normal((3000, manifold.dim)):
        point, frame, _ = native.retract(point, frame, direction, 0.02)
        renewed = native.renew_frame(point, frame)
        frame = frame if renewed is None else renewed
    x = manifold._unflatten(point)
    assert violation(manifold, x) < 1e-14
    vector = manifold._unflatten(native.tangent(point, frame, unit(manifold.dim, rng)))
    assert inner(manifold, x, vector, vector) == pytest.approx(1, rel=1e-9)


@over(NATIVE)
def test_a_step_of_any_length_is_refused_or_ends_on_the_manifold(manifold, rng):
    point, frame = place(manifold, rng)
    for length in (3, 30, 1e3, 1e6, 1e9, 1e100, 1e300, np.inf, np.nan):
        arrival = manifold._native.retract(point, frame, unit(manifold.dim, rng), length)
        if arrival is not None:
            assert all(np.isfinite(part).all() for part in arrival)
            assert violation(manifold, manifold._unflatten(arrival[0])) < 1e-12


def test_the_typical_factor_sets_the_step_limit():
    spheres = mf.Power(mf.Sphere(3), 100)
    assert spheres._native.step_limit(np.tile([3.0, 4], 100)) == pytest.approx(1 / 5)
    one_fast = np.append([3e3, 4e3], np.ones(2 * 9999))
    assert mf.Power(mf.Sphere(3), 10_000)._native.step_limit(one_fast) == pytest.approx(10 / 5e3)
    assert spheres._native.extent(spheres.random_point(0)) == pytest.approx(10)
    mixed = mf.Product(mf.Euclidean(1), mf.Sphere(2), mf.Sphere(1))._native
    assert mixed.step_limit(np.array([1e9, 0.5])) == 2
    assert mixed.step_limit(np.array([1e9, 0])) == np.inf
    assert mixed.extent(np.array([3.0, 1, 0, 1])) == pytest.approx(np.sqrt(10))
