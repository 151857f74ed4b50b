import os
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal

from rqnbm import Status, minimize, multistart
from rqnbm.manifolds import (
    Euclidean,
    Grassmann,
    Oblique,
    Orthogonal,
    Power,
    Product,
    SpecialOrthogonal,
    Sphere,
    Stiefel,
)
from rqnbm.problems import BoundingBox, SparseVector

WEIGHTS = np.array([3.0, 1.0, 2.0, 4.0])
AXES = list(np.eye(4))


def weighted_l1(x):
    """On the sphere each axis is a local minimum, whose value is its weight."""
    return WEIGHTS @ np.abs(x), WEIGHTS * np.sign(x)


def distance_to(target):
    return lambda x: (np.abs(x - target).sum(), np.sign(x - target))


def assert_same_runs(first, second):
    for one, other in zip(first.runs, second.runs, strict=True):
        assert (one.fun, one.nfev) == (other.fun, other.nfev)
        assert_array_equal(one.x, other.x)


def test_finds_the_global_minimum_among_local_ones():
    result = multistart(weighted_l1, Sphere(4), starts=20, rng=0)
    assert result.success
    assert result.fun == pytest.approx(1)
    assert_allclose(np.abs(result.x), AXES[1], atol=1e-7)
    assert len(result.runs) == 20
    assert max(run.fun for run in result.runs) > 1.9
    assert all("runs" not in run for run in result.runs)
    assert "list of 20" in repr(result)


@pytest.mark.parametrize("container", [list, tuple, np.array, iter])
def test_given_starts_run_in_order_as_minimize_would(container):
    points = [Sphere(4).project(axis + 0.05) for axis in AXES]
    result = multistart(weighted_l1, Sphere(4), starts=container(points), method="m-rqnbm")
    for run, point in zip(result.runs, points, strict=True):
        assert_array_equal(run.x, minimize(weighted_l1, point, Sphere(4), method="m-rqnbm").x)


def test_given_starts_imply_euclidean_space():
    def wells(x):
        return abs(x[0] ** 2 - 1) + x[0] / 2, 2 * x * np.sign(x**2 - 1) + 0.5

    result = multistart(wells, starts=[[1.1], [-1.1]], tol=1e-12)
    assert [run.fun for run in result.runs] == pytest.approx([0.5, -0.5])


def test_options_reach_every_run():
    def value(x, scale):
        return scale * weighted_l1(x)[0]

    def slope(x, scale):
        return scale * weighted_l1(x)[1]

    result = multistart(
        value, Sphere(4), starts=3, rng=0, jac=slope, args=(2,), maxiter=2, record=True
    )
    for run in result.runs:
        assert run.status == Status.MAX_ITERATIONS
        assert len(run.history["fun"]) == 3
        assert run.fun == pytest.approx(2 * weighted_l1(run.x)[0])


@pytest.mark.parametrize("manifold", [Orthogonal(3), Stiefel(3, 3), Orthogonal(1), Sphere(1)])
@pytest.mark.parametrize("sign", [1, -1])
def test_two_starts_find_a_fit_in_either_component(manifold, sign):
    target = np.eye(manifold.shape[0])
    target[0] *= sign
    target = target.reshape(manifold.shape)

    def misfit(x):
        return np.square(x - target).sum(), 2 * (x - target)

    for seed in range(8):
        assert multistart(misfit, manifold, starts=2, rng=seed).fun < 1e-8


def flat(x):
    return 0.0, x


@pytest.mark.parametrize(
    ("manifold", "signs"),
    [
        (Power(Orthogonal(2), 3), np.linalg.det),
        (Power(Power(Sphere(1), 2), 2), np.ravel),
        (Oblique(1, 3), np.ravel),
        (
            Product(
                Grassmann(2, 2),
                Product(Sphere(1), SpecialOrthogonal(2)),
                Power(Euclidean(), 2),
                Power(Stiefel(3, 3), 2),
            ),
            lambda x: [x[1][0][0], *np.linalg.det(x[3])],
        ),
    ],
)
def test_starts_visit_each_component_before_any_twice(manifold, signs):
    components = 2 ** len(signs(manifold.random_point(0)))
    for count in (components - 3, components):
        runs = multistart(flat, manifold, starts=count, rng=0, maxiter=0).runs
        assert len({tuple(np.sign(signs(run.x))) for run in runs}) == count


def test_starts_stay_on_a_connected_group():
    result = multistart(distance_to(np.eye(3)), SpecialOrthogonal(3), starts=4, rng=0, maxiter=0)
    assert [np.linalg.det(run.x) for run in result.runs] == pytest.approx([1] * 4)


def test_seeds():
    def runs(rng):
        return multistart(weighted_l1, Sphere(4), starts=3, rng=rng, maxiter=0)

    sequence = np.random.SeedSequence(5)
    assert_same_runs(runs(sequence), runs(sequence))
    assert_same_runs(runs(5), runs(np.random.default_rng(5)))
    assert len({run.fun for run in runs(5).runs + runs(6).runs}) == 6


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_the_answer_does_not_depend_on_the_workers(backend):
    Q = SparseVector.random(6, rng=0).Q
    for fun, manifold in [
        (lambda x: (np.abs(Q @ x).sum(), Q.T @ np.sign(Q @ x)), Sphere(7)),
        (BoundingBox.random(3, 100, rng=0), None),
    ]:
        serial = multistart(fun, manifold, starts=5, rng=1)
        with joblib.parallel_config(backend=backend):
            assert_same_runs(multistart(fun, manifold, starts=5, rng=1, n_jobs=2), serial)


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("threading", 2)])
def test_runs_see_one_blas_thread_and_the_setting_is_restored(backend, n_jobs):
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")

    def threads(x):
        return max(library["num_threads"] for library in blas.info()), 0 * x

    with blas.limit(limits=2), joblib.parallel_config(backend=backend):
        result = multistart(threads, Sphere(2), starts=6, n_jobs=n_jobs)
        assert threads(np.zeros(2))[0] == 2
    assert {run.fun for run in result.runs} == {1}


def test_n_jobs_defaults_to_that_of_joblib():
    def processes(**options):
        runs = multistart(lambda x: (os.getpid(), 0 * x), Sphere(2), starts=4, **options).runs
        return {run.fun for run in runs}

    assert processes() == {os.getpid()}
    with joblib.parallel_config(n_jobs=2):
        assert os.getpid() not in processes()
        assert processes(n_jobs=1) == {os.getpid()}


def test_threads_need_no_pickling():
    with joblib.parallel_config(backend="threading", n_jobs=2):
        result = multistart(
            lambda x, _: weighted_l1(x), Sphere(4), starts=AXES, args=threading.Lock()
        )
    assert result.fun == 1


def test_data_is_packed_once_and_unpacked_once_in_each_process(tmp_path):
    log = tmp_path / "log"

    class Objective:
        def __getstate__(self):
            with log.open("a") as file:
                file.write("packed\n")
            return np.ones(300_000)

        def __setstate__(self, state):
            with log.open("a") as file:
                file.write(f"{os.getpid()}\n")

        def __call__(self, x):
            return np.abs(x).sum(), np.sign(x)

    multistart(Objective(), Sphere(3), starts=12, n_jobs=2)
    first, *processes = log.read_text().split()
    assert first == "packed"
    assert len(processes) == len(set(processes)) <= 2
    assert str(os.getpid()) not in processes


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failed_start_is_reported_and_the_others_are_kept(n_jobs):
    class Awkward(Exception):
        def __init__(self, first, second):  # which pickle cannot call
            super().__init__(f"{first} {second}")

    def fun(x):
        if x[1] == 1:
            raise KeyError("no data here")
        if x[3] == 1:
            raise Awkward("out of", "range")
        return np.abs(x) @ [3, 1, 2, 4], np.sign(x) * [3, 1, 2, 4]

    with pytest.warns(RuntimeWarning, match=r"2 of 4 starts failed.*runs\[1\].*no data here"):
        result = multistart(fun, Sphere(4), starts=AXES, n_jobs=n_jobs)
    assert [run.fun for run in result.runs] == [3, np.inf, 2, np.inf]
    assert result.fun == 2
    failed = result.runs[1]
    assert (failed.success, failed.status, type(failed.error)) == (False, Status.FAILED, KeyError)
    assert_array_equal(failed.x, AXES[1])
    assert "out of range" in str(result.runs[3].error)


def test_a_start_that_kills_its_process_loses_no_other():
    def fun(x):
        if x[0] == 1:
            os._exit(1)
        return np.abs(x).sum(), np.sign(x)

    with pytest.warns(RuntimeWarning, match="1 of 4 starts failed.*TerminatedWorkerError"):
        result = multistart(fun, Sphere(4), starts=AXES, n_jobs=2)
    assert [run.fun for run in result.runs] == [np.inf, 1, 1, 1]


@pytest.mark.parametrize("error", [ZeroDivisionError("always"), KeyboardInterrupt()])
def test_an_error_in_every_start_or_an_interrupt_arrives_unchanged(error):
    calls = []

    def fun(x):
        calls.append(x)
        raise error

    with pytest.raises(type(error)) as caught:
        multistart(fun, Sphere(2), starts=3)
    assert caught.value is error
    assert len(calls) == (3 if isinstance(error, Exception) else 1)


def test_progress_only_on_request(capsys):
    multistart(weighted_l1, Sphere(4), starts=AXES)
    assert capsys.readouterr() == ("", "")
    multistart(weighted_l1, Sphere(4), starts=AXES, progress=True)
    shown = capsys.readouterr().err
    assert "4/4" in shown
    assert "best=1" in shown


def test_serial_search_and_boxes_need_no_extra():
    script = """
import sys
sys.modules.update(joblib=None, threadpoolctl=None, trimesh=None, dask=None)
import rqnbm
problem = rqnbm.problems.BoundingBox([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]])
print(round(rqnbm.multistart(problem, starts=9, rng=0).fun, 6))
print(round(rqnbm.oriented_bounding_box(problem.points).volume, 6))
for call in lambda: rqnbm.multistart(problem, starts=2, n_jobs=2), lambda: rqnbm.ChunkedSum(abs):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert output[:2] == ["1.0", "1.0"]
    assert "rqnbm[parallel]" in output[2]
    assert "rqnbm[dask]" in output[3]


@pytest.mark.parametrize(
    ("changes", "error", "text"),
    [
        ({"starts": 0}, ValueError, "starts must be an integer, at least 1, got 0"),
        ({"starts": 2.5}, ValueError, "starts must be an integer"),
        ({"starts": "many"}, TypeError, "starts must be an integer"),
        ({"starts": []}, ValueError, "starts must hold at least one point"),
        ({"starts": 10**15}, MemoryError, "use fewer starts"),
        ({"starts": [AXES[0], np.ones(4)]}, ValueError, r"starts\[1\] must lie on Sphere\(4\)"),
        ({"starts": AXES[0]}, ValueError, r"starts\[0\] must have shape \(4,\)"),
        ({"manifold": None}, ValueError, "manifold must be given to draw starts=2"),
        ({"n_jobs": 0}, ValueError, "n_jobs must be a non-zero integer"),
        ({"n_jobs": "2"}, TypeError, "n_jobs must be a non-zero integer"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"x0": AXES[0]}, ValueError, "pass the points as starts"),
        ({"checkpoint": "run.npz"}, ValueError, "checkpoint cannot be shared.*run.npz"),
        ({"max_iter": 5}, TypeError, "options of minimize, got max_iter=5"),
        ({"tol": -1}, ValueError, "tol must be in"),
        ({"args": threading.Lock(), "n_jobs": 2}, TypeError, "must be picklable.*threading"),
    ],
)
def test_bad_arguments(changes, error, text):
    with pytest.raises(error, match=text):
        multistart(weighted_l1, **{"manifold": Sphere(4), "starts": 2, **changes})
