"""The flat charts of the cones and the simplex, on both sides of their fold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rqnbm import manifolds as mf

EDGED = [
    mf.Positive(4),
    mf.Simplex(4),
    mf.SPD(3),
    mf.HermitianPD(2),
    mf.Product(mf.Power(mf.SPD(2), 2), mf.Euclidean(2)),
]


def started(manifold, rng):
    chart, point = manifold._native.flat_chart(), manifold._accept(manifold.random_point(rng), "x")
    return chart, point, chart.make_frame(point), rng.standard_normal(manifold.dim)


@pytest.mark.parametrize("manifold", EDGED, ids=repr)
@pytest.mark.parametrize("length", [1e-3, 3])
def test_coordinates_are_derivatives(manifold, length, rng):
    chart, point, frame, direction = started(manifold, rng)
    point, frame, _ = chart.retract(point, frame, direction, length)
    manifold._accept(manifold._unflatten(point), "x")
    gradient, other = rng.standard_normal(len(point)), rng.standard_normal(manifold.dim)
    ahead, behind = (chart.retract(point, frame, other, side)[0] for side in (1e-6, -1e-6))
    velocity = (ahead - behind) / 2e-6
    assert_allclose(chart.tangent(point, frame, other), velocity, atol=1e-7)
    assert chart.coordinates(point, frame, gradient) @ other == pytest.approx(gradient @ velocity)


@pytest.mark.parametrize("manifold", EDGED, ids=repr)
def test_a_confined_step_ends_at_the_nearest_point(manifold, rng):
    chart, point, frame, direction = started(manifold, rng)
    free, confined = 5 * direction, chart.confine(point, frame, 5 * direction)
    nearest = manifold.project(manifold._unflatten(point + chart.tangent(point, frame, free)))
    end = point + chart.tangent(point, frame, confined)
    assert not np.allclose(free, confined)
    assert_allclose(end, manifold._flatten(nearest, "x"), atol=1e-5)


def test_other_manifolds_have_none():
    assert mf.Product(mf.Sphere(3), mf.Euclidean(2))._native.flat_chart() is None
