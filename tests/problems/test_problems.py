"""The compiled objectives, beside plain NumPy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bench.problems.plain import in_numpy
from rqnbm.manifolds import Sphere
from rqnbm.problems import BoundingBox, GeometricMedian, MaxRayleigh, SparseVector

# Sizes on both sides of each change of layout, and with threads.
PROBLEMS = [
    *(MaxRayleigh.random(n, m, rng=0) for n, m in [(0, 1), (5, 300), (20, 37)]),
    *(MaxRayleigh.random(n, 3, density=0.05, rng=0) for n in (2, 1300)),
    *(SparseVector.random(n, rng=0) for n in (1, 30, 130)),
    *(GeometricMedian.random(n, 1501, rng=0) for n in (1, 3, 70)),
    *(BoundingBox.random(d, count, rng=0) for d, count in [(1, 2), (3, 1000), (10, 257)]),
]


@pytest.mark.parametrize("problem", PROBLEMS, ids=repr)
def test_value_and_subgradient(problem, instruction_set):
    native = problem.manifold._native
    for seed in range(3):
        x = problem.manifold.random_point(seed)
        frame = native.make_frame(x)
        (value, subgradient), expected = problem(x), in_numpy(problem)(x)
        assert value == pytest.approx(expected[0], rel=1e-12)
        ours, theirs = (native.coordinates(x, frame, g) for g in (subgradient, expected[1]))
        assert_allclose(ours, theirs, atol=1e-8 * np.abs(expected[1]).max())


def test_the_arc_cosine_is_accurate_everywhere(instruction_set):
    problem = GeometricMedian([[1, 0]], Sphere(2))
    for angle in np.linspace(0, np.pi, 301):
        assert problem(np.array([np.cos(angle), np.sin(angle)]))[0] == pytest.approx(
            angle, abs=1e-14
        )


@pytest.mark.parametrize("problem", PROBLEMS[1::3], ids=repr)
def test_pickling(problem):
    x = problem.manifold.random_point(0)
    assert pickle.loads(pickle.dumps(problem))(x)[0] == problem(x)[0]


def wide_indices(matrix):
    result = sparse.csr_array(matrix)
    result.indices, result.indptr = result.indices.astype(np.int64), result.indptr.astype(np.int64)
    return result


FORMATS = [
    "csr_matrix",
    "csc_array",
    "coo_array",
    "lil_matrix",
    "dok_array",
    "dia_array",
    "bsr_array",
]


@pytest.mark.parametrize(
    "convert",
    [np.array, np.float32, np.asfortranarray, np.ndarray.tolist, wide_indices]
    + [getattr(sparse, name) for name in FORMATS],
)
def test_non_symmetric_matrices_of_any_kind(convert):
    matrices = np.random.default_rng(0).integers(-3, 4, (3, 6, 6))
    x = Sphere(6).random_point(0)
    value, subgradient = MaxRayleigh([convert(matrix) for matrix in matrices])(x)
    active = max(matrices, key=lambda matrix: x @ matrix @ x)
    assert value == pytest.approx(x @ active @ x / 2)
    assert_allclose(subgradient, (active + active.T) @ x / 2, atol=1e-14)


def test_a_problem_keeps_its_own_data_and_takes_any_array():
    data = np.arange(12.0).reshape(4, 3)
    problem = SparseVector(data)
    data[:] = 0
    for x in ([1, 0, 0], np.eye(3)[:, 0], np.float32([1, 0, 0])):
        assert problem(x)[0] == 18


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MaxRayleigh([]), "at least one matrix"),
        (lambda: MaxRayleigh([np.eye(2), np.eye(3)]), r"matrices\[1\] must be square"),
        (lambda: MaxRayleigh([sparse.eye(2) * np.nan]), "must be finite"),
        (lambda: MaxRayleigh([sparse.eye(2) * 1j]), "must be real"),
        (lambda: SparseVector(np.ones(3)), "Q must be a non-empty 2-D array"),
        (lambda: SparseVector([[1, np.inf]]), r"Q must be finite, got inf at index \(0, 1\)"),
        (lambda: SparseVector(np.eye(2))(np.ones(3)), "x must have shape"),
        (lambda: BoundingBox(np.ones((0, 3))), "points must be a non-empty"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
