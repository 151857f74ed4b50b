"""One run at a time on a checkpoint."""

import ctypes
import errno
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from rqnbm import minimize
from rqnbm._checkpoint import lock
from tests.processes import WINDOWS, posix_only

# Its child outlives it, as the workers of an objective may.
HOLDER = """
import os, sys, numpy as np, rqnbm
def wait(result):
    if not hasattr(os, "fork") or os.fork():
        print("running", flush=True)
    sys.stdin.read()
    os._exit(0)
fun = lambda x: (abs(x).sum(), np.sign(x))
rqnbm.minimize(fun, [1.0, 2.0], checkpoint=sys.argv[1], callback=wait)
"""


def solve(folder, **options):
    def fun(x):
        return abs(x).sum(), np.sign(x)

    return minimize(fun, [1.0, 2.0], checkpoint=folder / "run.npz", **options)


def test_a_second_process_is_told_and_a_kill_frees_the_path(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path / "run.npz"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline().strip() == b"running"
        for _ in range(2):  # being refused does not break the lock
            with pytest.raises(BlockingIOError, match=r"run\.npz' is in use by another run"):
                solve(tmp_path)
        holder.kill()
        holder.wait()
        assert solve(tmp_path).success
    assert os.listdir(tmp_path) == ["run.npz"]


def test_a_second_run_in_one_process_is_told(tmp_path):
    with pytest.raises(BlockingIOError, match="in use"):
        solve(tmp_path, callback=lambda result: solve(tmp_path))
    assert solve(tmp_path).success


def test_a_file_system_without_locks_still_serves(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr("msvcrt.get_osfhandle" if WINDOWS else "fcntl.lockf", refuse)
    assert solve(tmp_path).success
    assert os.listdir(tmp_path) == ["run.npz"]


@posix_only
def test_a_lock_on_a_file_that_was_deleted_meanwhile_is_taken_again(tmp_path, monkeypatch):
    path, calls = tmp_path / "run.npz.lock", []
    monkeypatch.setattr(lock, "_lock", lambda file: calls.append(calls or path.unlink()))
    with lock.locked(tmp_path / "run.npz"):
        assert (len(calls), path.exists()) == (2, True)


def test_the_calls_for_windows(tmp_path, monkeypatch):
    answers = [True, False]

    def lock_file(handle, *extent):
        assert (handle.value, extent) == (7, (0, 0, 1, 0))
        return answers.pop(0)

    calls = SimpleNamespace(
        c_void_p=ctypes.c_void_p,
        WinDLL=lambda name, use_last_error: SimpleNamespace(LockFile=lock_file),
        get_last_error=lambda: errno.EACCES,
        WinError=lambda code: OSError(code, "locked"),
    )
    monkeypatch.setattr(lock, "ctypes", calls)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=lambda _: 7))
    monkeypatch.setattr(lock, "sys", SimpleNamespace(platform="win32"))
    assert solve(tmp_path).success
    assert os.listdir(tmp_path) == ["run.npz"]
    with pytest.raises(BlockingIOError, match="in use"):
        solve(tmp_path)
