"""Drawing, projecting and accepting points, and manifolds as values."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar

import rqnbm
from rqnbm import manifolds as mf
from tests.manifolds.zoo import (
    CUSTOM,
    NATIVE,
    SINGLE_POINTS,
    flat,
    over,
    violation,
)


@over(NATIVE + CUSTOM + SINGLE_POINTS)
def test_random_points_are_seeded_and_fixed_by_project(manifold):
    x = manifold.random_point(3)
    assert violation(manifold, x) < 1e-14
    assert_array_equal(flat(manifold, manifold.random_point(3)), flat(manifold, x))
    assert_allclose(flat(manifold, manifold.project(x)), flat(manifold, x), atol=1e-14)
    assert_array_equal(manifold._accept(x, "x0"), flat(manifold, x))


@over([mf.Sphere(3), mf.Orthogonal(2), mf.SpecialOrthogonal(3), mf.Unitary(2), mf.ComplexCircle(2)])
def test_random_points_favour_no_direction(manifold):
    assert np.abs(mf.Power(manifold, 4000).random_point(0).mean(axis=0)).max() < 0.06


@over(NATIVE)
@pytest.mark.parametrize("size", [0, 1e-300, 1, 1e300])
def test_any_array_projects_to_a_point_that_is_accepted(manifold, size, rng):
    entries = size * rng.standard_normal(manifold._native.size)
    kept = entries.copy()
    x = manifold.project(manifold._unflatten(entries))
    assert_allclose(manifold._accept(x, "x0"), flat(manifold, x), rtol=1e-13, atol=1e-14)
    assert size > 1 or violation(manifold, x) < 1e-14
    assert_array_equal(entries, kept)
    assert not np.shares_memory(flat(manifold, x), entries)


# On FixedRank it is the product that is nearest, which test_low_rank.py checks.
@over([manifold for manifold in NATIVE if "(FixedRank" not in f"({manifold}"])
def test_no_nearby_point_is_nearer_than_the_projection(manifold, rng):
    array = rng.standard_normal(manifold._native.size)
    nearest = flat(manifold, manifold.project(manifold._unflatten(array)))
    for noise in 1e-2 * rng.standard_normal((10, array.size)):
        rival = flat(manifold, manifold.project(manifold._unflatten(nearest + noise)))
        assert np.linalg.norm(nearest - array) <= np.linalg.norm(rival - array) + 1e-7


@pytest.mark.parametrize("array", [(5, 0), (2, 0), (5, 1e-9), (-3, 1), (-1, 4), (0.5, 0.5)])
def test_projection_on_the_hyperbola_against_a_scalar_search(array):
    best = minimize_scalar(
        lambda t: np.hypot(np.cosh(t) - array[0], np.sinh(t) - array[1]),
        bounds=(0, 5),
        options={"xatol": 1e-12},
    )
    distance = np.linalg.norm(mf.Hyperbolic(1).project(array) - array)
    assert distance == pytest.approx(best.fun, abs=1e-10)


def test_projection_on_the_simplex():
    assert_allclose(mf.Simplex(3).project([1.0, 0.6, -2]), [0.7, 0.3, 0], atol=1e-8)
    assert_array_equal(mf.Simplex(3).project([0.5, 0.5, 1e-40]), [0.5, 0.5, 1e-40])


@over(NATIVE + CUSTOM)
def test_a_start_that_is_off_by_rounding_is_projected(manifold):
    exact = flat(manifold, manifold.random_point(1))
    for rounded in (exact.round(4), exact.astype(np.float32).astype(float)):
        accepted = manifold._accept(manifold._unflatten(rounded), "x0")
        assert violation(manifold, manifold._unflatten(accepted)) < 1e-14
        assert_allclose(accepted, exact, atol=1e-3)


@pytest.mark.parametrize(
    ("manifold", "start", "message"),
    [
        (
            mf.Oblique(2, 2),
            np.ones((2, 2)),
            r"x0 must lie on Oblique\(2, 2\).*0.586.*manifold.project",
        ),
        (mf.Grassmann(3, 2), np.ones((2, 3)), r"shape \(3, 2\).*got \(2, 3\)"),
        (mf.Sphere(2), [1j, 0], "x0 must be real"),
        (mf.Unitary(2), [[1, 0], [0, np.nan]], r"x0 must be finite.*\(1, 1\)"),
        (mf.SpecialOrthogonal(2), [[0, 1], [1, 0]], "determinant \\+1"),
        (mf.SPD(2), [[1, 2], [2, 1]], "x0 must be positive definite.*least eigenvalue is -1"),
        (mf.SPD(2), [[1, 1], [1, 1]], "x0 must be positive definite"),
        (mf.SPD(2), [[2e-9, 1e-9], [0, 2e-9]], "x0 must lie on SPD"),
        (mf.HermitianPD(2), [[1, 2j], [-2j, 1]], "positive definite.*least eigenvalue is -1"),
        (mf.HermitianPD(2), [[2, 1j], [1j, 2]], "x0 must lie on HermitianPD"),
        (mf.Symmetric(2), [[0, 1e-9], [0, 0]], "x0 must lie on Symmetric"),
        (mf.SkewSymmetric(2), np.eye(2), "x0 must lie on SkewSymmetric"),
        (mf.PoincareBall(2), [0.6, 0.8], "x0 must have a length below 1.*got 1"),
        (mf.PSDFixedRank(3, 2), np.ones((3, 2)), "x0 must have rank 2"),
        (mf.Elliptope(3, 2), [[1, 0]] * 3, "x0 must have rank 2"),
        (mf.Elliptope(2, 2), 2 * np.eye(2), "x0 must lie on Elliptope"),
        (mf.FixedRank(3, 2, 2), (np.ones((3, 2)), np.eye(2)), "x0 must have rank 2"),
        (mf.FixedRank(3, 2, 1), (np.ones((3, 1)),) * 2, r"x0\[1\] must have shape \(2, 1\)"),
        (
            mf.Power(mf.Product(mf.Euclidean(), mf.Sphere(1)), 3),
            ([0, 0, 0], [[1], [1], [2]]),
            r"x0\[1\]\[2\] must lie on Sphere",
        ),
        (mf.Hyperbolic(1), [-1, 0], "x0 must lie on Hyperbolic"),
        (mf.Positive(2), [1, 0], r"positive entries.*got 0 at \[1\]"),
        (mf.Simplex(2), [1, 0], "positive entries"),
        (mf.Simplex(2), [1, 1], "x0 must lie on Simplex"),
        (
            mf.Product(mf.Sphere(2), mf.SPD(2)),
            ([1, 0], np.eye(3)),
            r"x0\[1\] must have shape \(2, 2\).*got \(3, 3\)",
        ),
        (mf.Product(mf.Sphere(2), mf.SPD(2)), ([1, 0],), "2 blocks.*got 1"),
        (
            mf.Product(mf.Euclidean(), mf.Product(mf.Power(mf.Sphere(1), 3))),
            (0, ([[1], [1], [2]],)),
            r"x0\[1\]\[0\]\[2\] must lie on Sphere",
        ),
    ],
)
def test_a_bad_start_is_named(manifold, start, message):
    with pytest.raises(ValueError, match=message):
        rqnbm.minimize(lambda x: (0.0, x), start, manifold)


def test_a_power_judges_each_factor_alone():
    manifold = mf.Power(mf.SpecialOrthogonal(3), 10_000)
    points = manifold.random_point(0)
    assert (
        violation(mf.Power(manifold.base, 50), manifold._checked(points.round(4), "x0")[:50])
        < 1e-14
    )
    points[777] *= 1.01
    with pytest.raises(ValueError, match=r"x0\[777\] must lie on SpecialOrthogonal\(3\)"):
        manifold._accept(points, "x0")
    points[55] *= -1
    with pytest.raises(ValueError, match=r"x0\[55\] must have determinant"):
        manifold._accept(points, "x0")


@over([mf.Stiefel(4, 2), mf.ComplexStiefel(4, 2), mf.SPD(3), mf.Oblique(3, 2)])
def test_the_layout_of_an_array_does_not_matter(manifold):
    x = manifold.random_point(0)
    frozen = x.copy()
    frozen.flags.writeable = False
    swapped = x.astype(x.dtype.newbyteorder())
    for form in (
        x.tolist(),
        np.asfortranarray(x),
        np.repeat(x, 2, axis=1)[:, ::2],
        frozen,
        swapped,
    ):
        assert_array_equal(manifold._accept(form, "x0"), flat(manifold, x))
        assert manifold._accept(form, "x0").dtype == np.float64


def test_complex_points_are_interleaved_and_may_be_given_as_real():
    assert_array_equal(flat(mf.ComplexSphere(2), [0.6, 0.8j]), [0.6, 0, 0, 0.8])
    assert_array_equal(flat(mf.ComplexSphere(2), [0, 1]), [0, 0, 1, 0])


@over(NATIVE)
def test_manifolds_are_values(manifold):
    for twin in (pickle.loads(pickle.dumps(manifold)), eval(repr(manifold), vars(mf))):
        assert twin == manifold
        assert hash(twin) == hash(manifold)
    assert sum(other == manifold for other in NATIVE) == 1


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: mf.Grassmann(2, 3), ValueError, "p must be at most n = 2, got 3"),
        (lambda: mf.SPD(0), ValueError, "n must be an integer, at least 1, got 0"),
        (lambda: mf.SPD(10**5), ValueError, "entries"),
        (lambda: mf.Oblique(3, "2"), TypeError, "k must be an integer"),
        (lambda: mf.Product(), ValueError, "at least one manifold"),
        (
            lambda: mf.Product(mf.Sphere(2), mf.Sphere),
            TypeError,
            r"factors\[1\] must be an instance",
        ),
        (lambda: mf.Power(3, 2), TypeError, "base must be an instance"),
        (lambda: mf.Power(mf.Sphere(3), 0), ValueError, "k must be an integer"),
        (lambda: mf.Power(mf.Sphere(3), 10**9), ValueError, "entries"),
        (lambda: mf.Power(mf.Product(mf.Sphere(3)), 0), ValueError, "k must be an integer"),
        (lambda: mf.FixedRank(5, 3, 4), ValueError, r"k must be at most min\(m, n\) = 3, got 4"),
        (lambda: mf.FixedRank(2**30, 2**30, 1), ValueError, "entries"),
        (lambda: mf.Elliptope(2, 3), ValueError, "k must be at most n = 2, got 3"),
    ],
)
def test_bad_sizes_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
