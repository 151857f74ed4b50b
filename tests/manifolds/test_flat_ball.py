"""The flat chart of the Poincare ball."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rqnbm import manifolds as mf
from tests.manifolds.zoo import unit

BALL = mf.PoincareBall(3)
CHART = BALL._native.flat_chart()


@pytest.mark.parametrize("length", [0, 0.3, 2.5])
def test_the_contract_on_both_sides_of_the_edge(length, rng):
    point, direction, gradient = 0.5 * unit(3, rng), unit(3, rng), unit(3, rng)
    frame = CHART.make_frame(point)
    end, carried, velocity = CHART.retract(point, frame, direction, length)
    ahead, behind = (CHART.retract(point, frame, direction, length + h)[0] for h in (1e-6, -1e-6))
    motion = CHART.tangent(end, carried, velocity)
    assert end @ end < 1
    assert_allclose(motion, (ahead - behind) / 2e-6, atol=1e-9)
    assert CHART.coordinates(end, carried, gradient) @ velocity == pytest.approx(gradient @ motion)


@pytest.mark.parametrize("gap", [0, 1e-16, -1e-15, 1e-14, -1e-14])
def test_a_step_to_the_edge_ends_inside(gap, rng):
    end = CHART.retract(np.zeros(3), np.zeros(3), unit(3, rng), 1 + gap)[0]
    assert 1 - 1e-13 < np.linalg.norm(BALL._checked(end, "x")) < 1


@pytest.mark.parametrize("size", [1e-3, 0.5, 40])
def test_confine_is_the_projection_on_the_ball(size, rng):
    point = 0.99 * unit(3, rng)
    step = size * (point + 0.5 * unit(3, rng))
    expected = (point + step) / max(np.linalg.norm(point + step), 1) - point
    assert_allclose(CHART.confine(point, CHART.make_frame(point), step), expected, atol=1e-15)
