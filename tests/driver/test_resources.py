"""Threads, forks, signals, memory and imports."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from bench.problems import paper, plain
from rqnbm import minimize
from rqnbm.manifolds import Sphere
from tests.processes import linux_only, run_python

LARGE_RUN = """
import numpy as np, rqnbm
problem = rqnbm.problems.MaxRayleigh.random(9000, 2, density=0.001, rng=0)
def run():
    return rqnbm.minimize(problem, rng=0, maxiter=20).fun.hex()
"""


@pytest.mark.parametrize("route", ["compiled", "python"])
@pytest.mark.parametrize("make", [lambda: paper.box(6, 0), lambda: paper.sparse_rayleigh(8500, 0)])
def test_threads_that_share_a_problem_get_what_they_would_alone(make, route):
    case = make()
    fun = case.fun if route == "compiled" else plain.in_numpy(case.fun)

    def run(seed):
        return minimize(fun, None, case.manifold, rng=seed, maxiter=60).x

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, range(4)))
    assert np.array_equal(together, [run(seed) for seed in range(4)])


def test_minimize_inside_an_objective():
    case = paper.sparse_vector(9, 0)
    alone = minimize(case.fun, case.x0)

    def fun(x):
        assert minimize(case.fun, case.x0).fun == alone.fun
        return case.fun(x)

    assert np.array_equal(minimize(fun, case.x0, case.manifold).x, alone.x)


def test_every_table_of_kernels_solves_a_long_problem(instruction_set):
    weights = np.arange(1.0, 20004)
    result = minimize(lambda x: (x @ (weights * x), 2 * weights * x), None, Sphere(20003), rng=0)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-7)


def test_thread_limits_are_followed_and_change_no_bit_and_a_fork_works():
    code = (
        LARGE_RUN
        + """
import os
from threadpoolctl import threadpool_limits
first = run()
if hasattr(os, "fork"):
    if os.fork() == 0:
        os._exit(run() != first)
    assert os.wait()[1] == 0
print(rqnbm._core.thread_limit())
with threadpool_limits(1):
    print(rqnbm._core.thread_limit(), first)
"""
    )
    one, two = (run_python(code, OPENBLAS_NUM_THREADS=count).split() for count in "12")
    assert one[:2] == ["1", "1"]
    assert two[1:] == one[1:]


def test_the_pool_finds_the_limit_of_the_blas_in_use():
    printed = run_python(
        """
        import rqnbm, threadpoolctl
        rqnbm._core.thread_limit()
        with threadpoolctl.threadpool_limits(1, "blas"):
            found = [pool["user_api"] for pool in threadpoolctl.threadpool_info()]
            print(rqnbm._core.thread_limit() if "blas" in found else "none")
        """,
        OPENBLAS_NUM_THREADS="2",
    )
    if printed == "none\n":
        pytest.skip("this BLAS has no limit to follow")
    assert printed == "1\n"


def test_a_daemon_thread_in_a_run_does_not_abort_the_exit():
    printed = run_python(
        """
        import threading, time, numpy as np, rqnbm
        def work():
            while True:
                rqnbm.minimize(lambda x: (np.abs(x).sum(), np.sign(x)), np.arange(5000.0))
        threading.Thread(target=work, daemon=True).start()
        time.sleep(0.3)
        print("done")
        """
    )
    assert printed == "done\n"


def test_an_objective_that_keeps_its_exception_is_freed():
    class Model:
        def __call__(self, x):
            raise KeyError

        def fit(self):
            try:
                minimize(self, [1.0])
            except KeyError as error:
                self.error = error
            return weakref.ref(self)

    reference = Model().fit()
    gc.collect()
    assert reference() is None


def test_ctrl_c_ends_a_compiled_run():
    printed = run_python(
        """
        import signal, threading, rqnbm
        signal.signal(signal.SIGINT, signal.default_int_handler)
        problem = rqnbm.problems.BoundingBox.random(20, 100_000, rng=0)
        threading.Timer(0.2, signal.raise_signal, (signal.SIGINT,)).start()
        try:
            rqnbm.minimize(problem, rng=0, tol=0)
        except KeyboardInterrupt:
            print(rqnbm.minimize(problem, rng=0, maxiter=2).nit)
        """
    )
    assert printed == "2\n"


@linux_only
def test_memory_is_flat_over_many_iterations_and_many_solves():
    printed = run_python(
        """
        import numpy as np, rqnbm
        problem = rqnbm.problems.SparseVector.random(3, rng=0)
        x0 = problem.manifold.random_point(0)
        def work(count):
            for _ in range(count // 20):
                rqnbm.minimize(problem, x0, maxiter=5)
                rqnbm.minimize(problem.__call__, x0, problem.manifold, method="m-rqnbm", maxiter=5)
            linear = lambda x: (x[0] + abs(x[1]), np.array([1, np.sign(x[1])]))
            print(rqnbm.minimize(linear, [0, 1], method="m-rqnbm-paper", maxiter=count).nit, peak())
        work(2000)
        work(100_000)
        """
    )
    _, early, iterations, late = map(int, printed.split())
    assert iterations == 100_000
    assert late - early < 1e6


@linux_only
def test_sizes_past_a_memory_cap_are_refused():
    printed = run_python(
        """
        import resource, numpy as np, rqnbm
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
        for size, method in [(25_000, "rqnbm"), (10**7, "auto")]:
            try:
                rqnbm.minimize(lambda x: (1.0, x), np.ones(size), method=method)
            except MemoryError as error:
                print(error)
        """,
        OPENBLAS_NUM_THREADS="1",
    )
    assert printed.count("but the limit here is 3 GB") == 2


@linux_only
def test_the_main_job():
    script = Path(__file__).parents[2] / "examples" / "large_rayleigh.py"
    printed = run_python(
        f"""
        import runpy
        result = runpy.run_path({str(script)!r})["result"]
        print(result.success, result.nfev, peak())
        """
    )
    gap, success, evaluations, memory = printed.split()[-4:]
    assert abs(float(gap)) <= 1e-7
    assert success == "True"
    assert int(evaluations) <= 250
    assert int(memory) < 400e6


def test_import_loads_no_optional_library_and_a_missing_one_names_its_extra():
    printed = run_python(
        """
        import sys, rqnbm
        optional = "autograd dask distributed jax joblib matplotlib pymanopt torch".split()
        assert not {*optional, "tqdm", "threadpoolctl", "pandas"} & set(sys.modules)
        sys.modules.update(dict.fromkeys(optional))
        problem = rqnbm.problems.SparseVector.random(3, rng=0)
        for use in [
            lambda: rqnbm.minimize(sum, [1], jac="autograd"),
            lambda: rqnbm.minimize(sum, [1], jac="jax"),
            lambda: rqnbm.minimize(sum, [1], jac="torch"),
            lambda: rqnbm.pymanopt,
            lambda: rqnbm.plot.convergence(rqnbm.minimize(problem, record=True)),
            lambda: rqnbm.multistart(problem, starts=2, n_jobs=2),
        ]:
            try:
                use()
            except ImportError as error:
                print(error)
        """
    )
    for extra in ("autograd", "jax", "torch", "pymanopt", "plot", "parallel"):
        assert f'pip install "rqnbm[{extra}]"' in printed
