import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from rqnbm import ChunkedSum, minimize

RNG = np.random.default_rng(0)
A = RNG.standard_normal((200, 3))
B = A @ [1.0, -2.0, 0.5] + RNG.laplace(size=200)
X = np.array([0.3, -1.0, 2.0])
ROWS = da.from_array(A, chunks=(50, 3))


def deviations(x, rows, targets):
    residuals = rows @ x - targets
    return np.abs(residuals).sum(), np.sign(residuals) @ rows


def assert_matches_memory(objective, rows=A, targets=B):
    value, subgradient = objective(X)
    assert value == pytest.approx(deviations(X, rows, targets)[0], rel=1e-13)
    assert_allclose(subgradient, deviations(X, rows, targets)[1], rtol=1e-12)


@pytest.mark.parametrize("persist", [True, False])
@pytest.mark.parametrize("chunks", [(200, 3), (64, 2), (3, 3), ((120, 0, 80), (3,))])
def test_any_chunks_give_the_sum_over_all_rows(chunks, persist):
    rows, targets = da.from_array(A, chunks=chunks), da.from_array(B, chunks=77)
    assert_matches_memory(ChunkedSum(deviations, rows, targets, persist=persist))


def test_one_array_may_have_unknown_chunk_sizes():
    table = da.from_array(np.column_stack([A, B]), chunks=(50, 4))
    objective = ChunkedSum(
        lambda x, part: deviations(x, part[:, :3], part[:, 3]), table[table[:, 3] > 0]
    )
    assert_matches_memory(objective, A[B > 0], B[B > 0])


def test_least_absolute_deviations_match_linear_programming():
    result = minimize(ChunkedSum(deviations, ROWS, da.from_array(B)), np.zeros(3))
    dual = linprog(-B, A_eq=A.T, b_eq=np.zeros(3), bounds=(-1, 1))
    assert result.success
    assert result.fun == pytest.approx(-dual.fun, rel=1e-7)


@pytest.mark.parametrize(("persist", "reads"), [(True, 4), (False, 12)])
def test_persisted_chunks_are_read_once(persist, reads):
    seen = []
    rows = ROWS.map_blocks(lambda part: seen.append(1) or part, meta=A[:0])
    objective = ChunkedSum(deviations, rows, da.from_array(B), persist=persist)
    for _ in range(3):
        assert_matches_memory(objective)
    assert len(seen) == reads


def test_points_may_be_tuples_or_complex():
    def fun(x, rows):
        return np.float32(len(rows)), [rows.sum(axis=0), 1j * len(rows) * x[1]]

    value, (first, second) = ChunkedSum(fun, ROWS)((X, np.eye(2, dtype=complex)))
    assert value == 200
    assert_allclose(first, A.sum(axis=0))
    assert_array_equal(second, 200j * np.eye(2))


def test_an_untidy_function_disturbs_neither_the_point_nor_other_chunks():
    buffer, point = np.empty(3), X.copy()

    def untidy(x, rows, targets):
        value, buffer[:] = deviations(x, rows, targets)
        x[:] = np.nan
        return value, buffer

    objective = ChunkedSum(untidy, ROWS, da.from_array(B))
    with dask.config.set(scheduler="synchronous"):
        assert_matches_memory(lambda _: objective(point))
    assert_array_equal(point, X)


@pytest.mark.parametrize(
    ("fun", "error", "text"),
    [
        (lambda x, rows: 1.0, TypeError, r"must return \(value, subgradient\)"),
        (lambda x, rows: (rows @ x, x), ValueError, r"scalar, got shape \(50,\)"),
        (lambda x, rows: (1.0, x[:1]), ValueError, r"shape of x, \(3,\), got \(1,\)"),
        (lambda x, rows: rows.fill(0), ValueError, "read-only"),
        (lambda x, rows: {}["mine"], KeyError, "mine"),
    ],
)
def test_faults_of_the_function(fun, error, text):
    with pytest.raises(error, match=text):
        ChunkedSum(fun, ROWS)(X)


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ((None, ROWS), TypeError, "fun must be callable"),
        ((deviations,), ValueError, "at least one Dask array"),
        ((deviations, ROWS, B), TypeError, r"arrays\[1\] must be a Dask array, got ndarray"),
        ((deviations, ROWS, ROWS[:5]), ValueError, r"arrays\[1\] must have 200 rows.*\(5, 3\)"),
        ((deviations, ROWS.sum()), ValueError, r"arrays\[0\] must have rows, got shape \(\)"),
        ((deviations, ROWS, ROWS[ROWS[:, 0] > 0]), ValueError, "compute_chunk_sizes"),
    ],
)
def test_bad_arguments(arguments, error, text):
    with pytest.raises(error, match=text):
        ChunkedSum(*arguments)
