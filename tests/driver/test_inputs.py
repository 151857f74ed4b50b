"""Untidy starts and objectives give the run that clean float64 gives, or a clear error."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

from rqnbm import minimize
from rqnbm._solvers.names import METHODS
from rqnbm.manifolds import Sphere, Stiefel

# Small whole numbers, which every type below holds exactly.
START = np.array([[3.0, 0, 1], [2, 5, 4]])
WEIGHTS = np.array([[1.0, 2, 3], [4, 5, 6]])
TARGET = np.array([[0.3, -1.1, 2.7], [0.9, 0.2, -0.6]])


def tidy(x):
    return 1 + (WEIGHTS * np.abs(x - TARGET)).sum(), WEIGHTS * np.sign(x - TARGET)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"?" + array.tobytes(), offset=1).reshape(array.shape)


def torch():
    return pytest.importorskip("torch")


ARRAYS = {
    "list": np.ndarray.tolist,
    "tuples": lambda a: tuple(map(tuple, a)),
    "integers": lambda a: a.astype(np.int8),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "big-endian": lambda a: a.astype(">f8"),
    "objects": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "sparse array": scipy.sparse.coo_array,
    "sparse matrix": scipy.sparse.csc_matrix,
    "frame": lambda a: pytest.importorskip("pandas").DataFrame(a),
    "nullable frame": lambda a: pytest.importorskip("pandas").DataFrame(a, dtype="Float64"),
    "tensor": lambda a: torch().tensor(a),
    "tracked tensor": lambda a: torch().tensor(a, requires_grad=True),
    "bfloat16 tensor": lambda a: torch().tensor(a).bfloat16(),
    "sparse tensor": lambda a: torch().tensor(a).to_sparse(),
    "jax": lambda a: pytest.importorskip("jax.numpy").asarray(a),
}
VALUES = {
    "float": float,
    "0-d": np.array,
    "one entry": lambda v: np.array([[v]]),
    "list": lambda v: [v],
    "longdouble": np.longdouble,
    "fraction": Fraction,
    "tensor": lambda v: torch().tensor(v, dtype=torch().float64, requires_grad=True),
}


def assert_tidy_run(fun, x0=START, *, jac=True, **options):
    result = minimize(fun, x0, jac=jac, rng=0, **options)
    expected = minimize(tidy, START, rng=0, **options)
    assert (type(result.x), result.x.dtype, type(result.fun)) == (np.ndarray, np.float64, float)
    np.testing.assert_array_equal(result.x, expected.x)
    assert (result.fun, result.nfev, result.status) == (
        expected.fun,
        expected.nfev,
        expected.status,
    )


def test_the_tidy_run_finds_the_minimum():
    np.testing.assert_allclose(minimize(tidy, START).x, TARGET, atol=1e-6)


@pytest.mark.parametrize("kind", ARRAYS)
def test_any_array_as_the_start_and_as_the_subgradient(kind):
    convert = ARRAYS[kind]
    assert_tidy_run(tidy, convert(START))
    assert_tidy_run(lambda x: [tidy(x)[0], convert(tidy(x)[1])])


@pytest.mark.parametrize("kind", VALUES)
def test_any_scalar_as_the_value(kind):
    assert_tidy_run(lambda x: (VALUES[kind](tidy(x)[0]), tidy(x)[1]))


@pytest.mark.parametrize("x0", [5, 5.0, np.array(5.0), [5]])
def test_a_single_unknown(x0):
    result = minimize(lambda x: (abs(x - 2), np.sign(x - 2)), x0)
    assert result.x.shape == np.shape(x0)
    assert result.x == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_an_objective_that_reuses_its_buffers_and_keeps_and_overwrites_x(method):
    value, subgradient, kept = np.zeros(()), np.zeros(START.shape), []

    def untidy(x):
        value[...], subgradient[...] = tidy(x)
        x[...] = len(kept)
        kept.append(x)
        return value, subgradient

    start = START.copy()
    assert_tidy_run(untidy, start, method=method, maxiter=40)
    np.testing.assert_array_equal(start, START)
    assert all((x == index).all() for index, x in enumerate(kept))


def test_an_objective_that_returns_x_as_its_subgradient():
    def in_place(x):
        value, x[...] = tidy(x)
        return value, x

    assert_tidy_run(in_place)


def test_fun_cannot_spoil_the_point_that_jac_gets():
    def value(x):
        result, x[...] = tidy(x)[0], np.nan
        return result

    assert_tidy_run(value, jac=lambda x: tidy(x)[1])


def test_the_result_shares_no_memory_with_the_start():
    assert not np.shares_memory(minimize(tidy, START, maxiter=0).x, START)


@pytest.mark.parametrize("rounded", [lambda x: x.round(4), lambda x: x.astype(np.float32)])
def test_a_rounded_start_is_projected_and_left_unchanged(rounded):
    start = rounded(Stiefel(5, 2).random_point(0))
    before = start.copy()
    x = minimize(lambda x: (np.abs(x).sum(), np.sign(x)), start, Stiefel(5, 2), maxiter=0).x
    np.testing.assert_allclose(x.T @ x, np.eye(2), atol=1e-14)
    np.testing.assert_array_equal(start, before)


@pytest.mark.parametrize(
    "make_complex",
    [
        lambda a: a + 0j,
        lambda a: (a + 1j).tolist(),
        lambda a: np.array([np.complex128(entry + 1j) for entry in np.ravel(a)], dtype=object),
        lambda a: torch().tensor(a + 1j).conj(),
    ],
)
def test_complex_numbers_are_never_dropped(make_complex):
    start, one = np.array([0.6, 0.8]), np.float64(1)
    for manifold in (None, Sphere(2)):
        with pytest.raises(ValueError, match="x0 must be real"):
            minimize(lambda x: (one, x), make_complex(start), manifold)
        with pytest.raises(ValueError, match="subgradient of fun must be real"):
            minimize(lambda x: (one, make_complex(x)), start, manifold)
        with pytest.raises(ValueError, match="value of fun must be real"):
            minimize(lambda x: (make_complex(one), x), start, manifold)


@pytest.mark.parametrize(
    ("returned", "error", "match"),
    [
        (1.0, TypeError, r"must return \(value, subgradient\), got 1.0; .* pass jac"),
        (None, TypeError, r"must return \(value, subgradient\), got None"),
        ((1.0, START, START), TypeError, r"must return \(value, subgradient\)"),
        ((START, 1.0), ValueError, r"value of fun must be a scalar, got shape \(2, 3\)"),
        ((None, START), TypeError, "value of fun must be an array of numbers, got None"),
        (("1", START), TypeError, "value of fun must be an array of numbers, got '1'"),
        ((1.0, None), TypeError, "subgradient of fun must be an array of numbers, got None"),
        ((1.0, START.T), ValueError, r"must have shape \(2, 3\) .* got \(3, 2\)"),
        ((1.0, START.ravel()), ValueError, r"must have shape \(2, 3\) .* got \(6,\)"),
        ((1.0, [[1, 2, 3], [4]]), TypeError, "subgradient of fun must be an array of numbers"),
        ((np.inf, START), ValueError, "value of fun at x0 must be finite, got inf"),
        ((1.0, START * np.nan), ValueError, "subgradient of fun at x0 must be finite, got nan"),
    ],
)
def test_a_malformed_result_is_named(returned, error, match):
    with pytest.raises(error, match=match):
        minimize(lambda x: returned, START)


@pytest.mark.parametrize(
    "x0", ["12", [1, None], [[1, 2], [3]], {}, [10**400], np.array(["1"], dtype=object)]
)
def test_a_start_that_is_not_numbers_is_named(x0):
    with pytest.raises(TypeError, match="x0 must be an array of numbers"):
        minimize(tidy, x0)


@pytest.mark.parametrize("jac", [False, None, "cs", 1, START])
def test_an_unknown_jac_lists_the_choices(jac):
    with pytest.raises(ValueError, match="jac must be True, a callable, 'jax', 'torch', 'auto"):
        minimize(tidy, START, jac=jac)
