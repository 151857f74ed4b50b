"""Objectives that the line search calls without Python: Cython, Numba and ctypes."""

import ctypes
import gc
import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import LowLevelCallable

import rqnbm
from rqnbm import minimize
from rqnbm._problem.objective import make_evaluator
from rqnbm.manifolds import Euclidean, Sphere

TARGET = np.array([1.0, -2.0, 3.0, 0.5])
DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, DOUBLES, DOUBLES, DOUBLES, ctypes.c_void_p)

# Appended to the example in the manual, which is compiled as it stands.
MISBEHAVING = """

cdef class Failing(CompiledObjective):
    cdef object error
    cdef int code

    def __init__(self, error, code=0):
        self.size, self.work_size, self.error, self.code = 2, 1, error, code

    cdef int evaluate(
        self, const double* x, double* value, double* subgradient, double* work
    ) except -1 nogil:
        work[0] = x[0]
        value[0] = fabs(work[0])
        subgradient[0] = 1 if x[0] > 0 else -1
        if x[0] < 1 and self.code == 0:
            with gil:
                raise self.error
        return self.code


cdef api int shifted(
    int size, const double* x, double* value, double* subgradient, void* data
) noexcept nogil:
    value[0] = fabs(x[0] - 2)
    subgradient[0] = 1 if x[0] > 2 else -1
    return 0
"""


def l1_distance(x):
    # In C's order. The built-in sum corrects its rounding from Python 3.12 on.
    return np.cumsum(np.abs(x - TARGET))[-1], np.where(x > TARGET, 1.0, -1.0)


def l1_in_c(size, x, value, subgradient, data):
    target = ctypes.cast(data, DOUBLES)
    value[0] = 0
    for i in range(size):
        value[0] += abs(x[i] - target[i])
        subgradient[i] += 1 if x[i] > target[i] else -1  # it arrives zeroed
        x[i] = np.nan  # and x is a copy
    return 0


def low_level(function=l1_in_c):
    return LowLevelCallable(PROTOTYPE(function), TARGET.ctypes.data_as(ctypes.c_void_p))


def assert_solves_like_python(fun):
    result, expected = minimize(fun, np.zeros(4)), minimize(l1_distance, np.zeros(4))
    np.testing.assert_allclose(result.x, TARGET, atol=1e-6)
    np.testing.assert_array_equal(result.x, expected.x)
    assert (result.fun, result.nfev, result.status) == (
        expected.fun,
        expected.nfev,
        expected.status,
    )


@pytest.fixture(scope="module")
def users_module(tmp_path_factory):
    pytest.importorskip("Cython")
    folder = tmp_path_factory.mktemp("cython")
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text("utf-8")
    (folder / "distance.pyx").write_text(
        re.search("```cython\n(.*?)```", page, re.S)[1] + MISBEHAVING, "utf-8"
    )
    installed = str(Path(rqnbm.__file__).parents[1])
    subprocess.run(
        [sys.executable, "-m", "Cython.Build.Cythonize", "-i", "distance.pyx"],
        cwd=folder,
        env={**os.environ, "CFLAGS": "-O0 -g0", "PYTHONPATH": installed},
        check=True,
    )
    built = folder / f"distance{sysconfig.get_config_var('EXT_SUFFIX')}"
    spec = importlib.util.spec_from_file_location("distance", built)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_cython_objective(users_module):
    fun = users_module.L1Distance(TARGET)
    assert_solves_like_python(fun)
    np.testing.assert_equal(fun([0, 0, 0, 0]), (6.5, [-1, 1, -1, -1]))
    assert rqnbm.check_subgradient(fun, Sphere(4), rng=0).ok
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(assert_solves_like_python, [fun] * 4))


def test_cython_objective_refuses_other_sizes(users_module):
    fun = users_module.L1Distance(TARGET)
    with pytest.raises(ValueError, match=r"4 entries, as fun has, got Euclidean\(5\)"):
        minimize(fun, np.zeros(5))
    with pytest.raises(ValueError, match=r"4 entries, got shape \(5,\)"):
        fun(np.zeros(5))


@pytest.mark.parametrize("error", [ArithmeticError("mine"), KeyboardInterrupt()])
@pytest.mark.parametrize("start", [0.0, 5.0], ids=["at the start", "in a line search"])
def test_an_exception_from_cython_arrives_unchanged(users_module, error, start):
    with pytest.raises(type(error)) as caught:
        minimize(users_module.Failing(error), [start, 0])
    assert caught.value is error
    assert_solves_like_python(users_module.L1Distance(TARGET))


def test_a_failure_code_from_cython_is_an_error(users_module):
    fun = users_module.Failing(None, code=4)
    for call in (fun, lambda x: minimize(fun, x)):
        with pytest.raises(RuntimeError, match="got the code 4"):
            call([5, 0])


def test_a_function_exported_from_cython_with_a_const_point(users_module):
    result = minimize(LowLevelCallable.from_cython(users_module, "shifted"), [0.0, 7.0])
    np.testing.assert_allclose(result.x, [2, 7], atol=1e-6)


def test_ctypes_with_user_data():
    assert_solves_like_python(low_level())


def test_numba_with_user_data():
    numba = pytest.importorskip("numba")
    doubles = "CPointer(float64)"

    @numba.cfunc(f"intc(intc, {doubles}, {doubles}, {doubles}, voidptr)")
    def compiled(size, x, value, subgradient, data):
        target = numba.carray(data, size, np.float64)
        value[0] = 0
        for i in range(size):
            value[0] += abs(x[i] - target[i])
            subgradient[i] = 1 if x[i] > target[i] else -1
        return 0

    data = TARGET.ctypes.data_as(ctypes.c_void_p)
    assert_solves_like_python(LowLevelCallable(compiled.ctypes, data))


def test_a_matrix_point_is_flat_in_c_order():
    result = minimize(low_level(), manifold=Euclidean(2, 2), rng=0)
    np.testing.assert_allclose(result.x, TARGET.reshape(2, 2), atol=1e-6)


def test_the_evaluator_keeps_the_function_alive():
    fun = low_level()
    alive, evaluator = weakref.ref(fun.function), make_evaluator(fun, Euclidean(4))
    del fun
    gc.collect()
    assert alive() is not None
    assert evaluator(np.zeros(4))[0] == 6.5


def test_low_level_mistakes():
    start = np.zeros(4)
    other = LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs))
    with pytest.raises(
        ValueError, match=r"fun must .* 'int \(int, double \*.* 'double \(double\)'"
    ):
        minimize(other, start)
    with pytest.raises(ValueError, match=r"args must be empty .* user_data"):
        minimize(low_level(), start, args=(1,))
    with pytest.raises(ValueError, match="jac must be True"):
        minimize(low_level(), start, jac="jax")
    with pytest.raises(RuntimeError, match="got the code -1"):
        minimize(low_level(lambda *_: -1), start)
    with pytest.raises(ValueError, match="value of fun at x0 must be finite"):
        minimize(low_level(lambda *_: 0), start)
