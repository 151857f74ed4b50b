"""The least-distance QP, beside Lawson and Hanson's reduction to NNLS."""

import numpy as np
import pytest
from scipy.optimize import nnls

from rqnbm._core import solve_least_distance


@pytest.mark.parametrize("seed", range(40))
def test_random_polyhedra(seed, instruction_set):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 30)
    normals = rng.standard_normal((rng.integers(1, 4 * size), size))
    bounds = rng.standard_normal(len(normals)) - 0.5
    matrix, target = -np.vstack([normals.T, bounds]), np.eye(size + 1)[-1]
    residual = matrix @ nnls(matrix, target, maxiter=10_000)[0] - target
    found = solve_least_distance(normals, bounds)
    if np.linalg.norm(residual) < 1e-9:
        assert found is None
    else:
        np.testing.assert_allclose(found, -residual[:-1] / residual[-1], rtol=1e-6, atol=1e-7)


def test_nearly_opposite_normals_are_told_from_opposite_ones():
    narrow = solve_least_distance(np.array([[1, 1e-12], [-1, 1e-12]]), -np.ones(2))
    np.testing.assert_allclose(narrow, [0, -1e12], atol=1e-3, rtol=1e-3)
    assert solve_least_distance(np.array([[1, 1e-12], [-1, -1e-12]]), -np.ones(2)) is None
