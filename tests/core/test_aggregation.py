"""The three-variable QP, by its optimality conditions."""

import numpy as np
import pytest

from rqnbm import _core


def draw(kind, rng):
    vectors = rng.standard_normal((3, rng.integers(1, 5)))
    linear = rng.exponential(size=3) * 10.0 ** rng.integers(-6, 2) * (rng.random(3) < 0.7)
    if kind == "repeated":
        vectors[rng.integers(3)] = vectors[rng.integers(3)]
    elif kind == "nearly repeated":
        vectors[1] = vectors[2] + 10.0 ** rng.integers(-12, -3) * vectors[1]
    elif kind == "zero":
        vectors[rng.random(3) < 0.6] = 0
    elif kind == "unequal":
        vectors *= 10.0 ** rng.integers(-8, 8, (3, 1))
    scale = 10.0 ** rng.integers(-280, 280) if kind == "extreme" else 1
    return scale * (vectors @ vectors.T), scale * linear


@pytest.mark.parametrize(
    "kind", ["plain", "repeated", "nearly repeated", "zero", "unequal", "extreme"]
)
def test_no_vertex_offers_descent(kind):
    rng = np.random.default_rng(0)
    for _ in range(1500):
        gram, linear = draw(kind, rng)
        weights = np.array(_core.solve_aggregation(gram, linear))
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(1, abs=1e-15)
        # What an exact search towards each vertex would gain, against the size of the cost's terms.
        edges = np.eye(3) - weights
        slopes = np.minimum(edges @ (gram @ weights + linear), 0)
        curvatures = np.einsum("ij,jk,ik->i", edges, gram, edges)
        gains = -slopes * (-slopes / np.maximum(np.maximum(curvatures, -slopes), 1e-320))
        assert gains.max() <= 1e-14 * (weights @ np.abs(gram) @ weights + weights @ linear)


def test_a_huge_vector_gets_its_tiny_weight():
    vectors = np.array([[1.0], [-1e12], [2.0]])
    weights = _core.solve_aggregation(vectors @ vectors.T, np.zeros(3))
    assert abs(weights @ vectors[:, 0]) < 1e-9


def test_nan_is_refused():
    with pytest.raises(ValueError, match="gram must be finite"):
        _core.solve_aggregation(np.full((3, 3), np.nan), np.zeros(3))
