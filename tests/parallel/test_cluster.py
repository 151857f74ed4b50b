"""multistart and ChunkedSum on worker processes of a Dask cluster, some of which die."""

import logging
import os
import signal

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from rqnbm import ChunkedSum, minimize, multistart
from rqnbm.manifolds import Sphere

Q = np.random.default_rng(0).standard_normal((400, 4))


@pytest.fixture(scope="module")
def cluster():
    with (
        # Otherwise the cluster retires a worker that is down twice in a row.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        dask.config.set({"distributed.comm.timeouts.connect": "10s"}),  # to a dead worker
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def l1_norm(before=lambda x: None):
    """A closure, which workers can run without importing this file."""

    def fun(x, rows=Q):
        before(x)
        return np.abs(rows @ x).sum(), np.sign(rows @ x) @ rows

    return fun


def die_once(marker):
    def die(x):
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    return die


def bytes_between_workers(client):
    def received(dask_worker):
        return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)

    return sum(client.run(received).values())


def on_cluster(*arguments, **options):
    with joblib.parallel_config(backend="dask"):
        return multistart(*arguments, **options)


def test_starts_run_on_the_workers_and_data_travels_once(client, tmp_path):
    log, ballast = tmp_path / "log", np.random.default_rng(1).random(1_500_000)

    class Witness:
        def __getstate__(self):
            with log.open("a") as file:
                file.write("packed\n")
            return self.ballast

        def __setstate__(self, state):
            with log.open("a") as file:
                file.write(f"{os.getpid()}\n")

        def __call__(self, x):
            pass

    witness = Witness()
    witness.ballast = ballast
    before = bytes_between_workers(client)
    result = on_cluster(l1_norm(witness), Sphere(4), starts=24, rng=0)
    first, *processes = log.read_text().split()
    assert first == "packed"
    assert sorted(map(int, processes)) == sorted(client.run(os.getpid).values())
    assert bytes_between_workers(client) - before < 1.5 * ballast.nbytes
    serial = multistart(l1_norm(), Sphere(4), starts=24, rng=0)
    assert_array_equal([run.x for run in result.runs], [run.x for run in serial.runs])


def test_a_worker_that_dies_changes_nothing(client, tmp_path):
    result = on_cluster(l1_norm(die_once(tmp_path / "died")), Sphere(4), starts=8, rng=0)
    assert (tmp_path / "died").exists()
    serial = multistart(l1_norm(), Sphere(4), starts=8, rng=0)
    assert_array_equal([run.x for run in result.runs], [run.x for run in serial.runs])


def test_starts_that_raise_or_kill_every_worker_are_reported(client, cluster, monkeypatch):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)  # fewer restarts to wait for

    def sabotage(x):
        if x[1] == 1:
            raise KeyError("no data here")
        if x[2] == 1:
            os._exit(1)

    with pytest.warns(RuntimeWarning, match="2 of 4 starts failed"):
        result = on_cluster(l1_norm(sabotage), Sphere(4), starts=np.eye(4))
    assert [run.success for run in result.runs] == [True, False, False, True]
    assert isinstance(result.runs[1].error, KeyError)
    assert "KilledWorker" in result.runs[2].message


def test_only_the_point_and_the_subgradients_travel(client, cluster):
    rows = da.random.default_rng(0).standard_normal((200_000, 4), chunks=(50_000, 4))
    balancing = cluster.scheduler.extensions["stealing"]  # Dask's own, which may move a chunk
    cluster.sync(balancing.stop)
    objective = ChunkedSum(l1_norm(), rows)
    objective(np.ones(4))
    before = bytes_between_workers(client)
    result = minimize(objective, manifold=Sphere(4), rng=0, maxfev=6)
    cluster.sync(balancing.start)
    assert bytes_between_workers(client) - before < 10_000
    held = client.nbytes(summary=False)
    assert sum(held.values()) >= rows.nbytes
    assert result.fun == pytest.approx(l1_norm()(result.x, rows.compute())[0], rel=1e-13)


def test_a_chunked_run_survives_a_worker_and_matches_memory(client, tmp_path):
    objective = ChunkedSum(l1_norm(die_once(tmp_path / "died")), da.from_array(Q, chunks=(100, 4)))
    expected = minimize(l1_norm(), manifold=Sphere(4), rng=0, maxiter=10)
    result = minimize(objective, manifold=Sphere(4), rng=0, maxiter=10)
    assert (tmp_path / "died").exists()
    assert result.fun == pytest.approx(expected.fun, rel=1e-10)
    assert_allclose(result.x, expected.x, atol=1e-8)


def test_multistart_of_a_chunked_sum(client):
    objective = ChunkedSum(l1_norm(), da.from_array(Q, chunks=(200, 4)))
    result = on_cluster(objective, Sphere(4), starts=3, rng=0, maxiter=2)
    expected = multistart(l1_norm(), Sphere(4), starts=3, rng=0, maxiter=2)
    assert_allclose([run.fun for run in result.runs], [run.fun for run in expected.runs])
