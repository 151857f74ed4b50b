"""The limits of containers, read from trees of files laid out as Linux does."""

import math
import subprocess

import pytest

from rqnbm._base import cgroups, memory
from tests.processes import linux_only, posix_only, run_python


@pytest.fixture
def system(tmp_path, monkeypatch):
    def lay_out(groups, mounts, files):
        top = tmp_path / "control groups"
        escaped = str(top).replace(" ", r"\040")
        lines = [
            f"30 20 0:9 {root} {escaped}/{folder} rw shared:4 - {kind} cgroup rw,{options}"
            for root, folder, kind, options in mounts
        ]
        (tmp_path / "cgroup").write_text("\n".join(groups))
        (tmp_path / "mountinfo").write_text("\n".join(["1 0 8:1 / / rw - ext4 disk rw", *lines]))
        for name, text in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    return lay_out


def test_the_tightest_ancestor_binds_in_version_2(system):
    files = {
        "jobs/memory.max": 900_000_000,
        "jobs/7/memory.max": 300_000_000,
        "jobs/7/step/memory.max": "max",
        "jobs/8/memory.max": 1000,
        "jobs/cpu.max": "150000 100000",
        "jobs/7/cpu.max": "max 100000",
        "jobs/7/step/cpu.max": "200000 50000",
    }
    system(["0::/jobs/7/step"], [("/", "", "cgroup2", "nsdelegate")], files)
    assert cgroups.cpu_quota() == 1.5
    with pytest.raises(MemoryError, match=r"limit here is 0\.3 GB"):
        memory.require_memory(1e8, "this", "shrink it")


@posix_only  # for the colon in a file's name
@pytest.mark.parametrize(("root", "below"), [("/", "pod/a:b/"), ("/pod", "a:b/"), ("/pod/a:b", "")])
def test_version_1_wherever_its_tree_is_mounted(system, root, below):
    files = {
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100_000,
    }
    files |= {
        f"memory/{below}memory.limit_in_bytes": 5000,
        f"cpu/{below}cpu.cfs_quota_us": 50_000,
        f"cpu/{below}cpu.cfs_period_us": 100_000,
    }
    system(
        ["4:memory:/pod/a:b", "3:cpu,cpuacct:/pod/a:b", "2:cpuset:/other", "0::/"],
        [
            (root, "memory", "cgroup", "memory"),
            (root, "cpu", "cgroup", "cpu,cpuacct"),
            ("/", "unified", "cgroup2", "nsdelegate"),
        ],
        files,
    )
    assert (cgroups.memory_cap(), cgroups.cpu_quota()) == (5000, 0.5)


@pytest.mark.usefixtures("system")
def test_a_system_without_control_groups_has_no_limit():
    assert cgroups.memory_cap() == cgroups.cpu_quota() == math.inf


def test_the_memory_limit_is_that_of_a_real_machine():
    assert 2**28 < memory.memory_limit() < 2**46


FAKE_BLAS = {
    "int openblas_get_num_threads64_() { return 3; }": 3,
    "int openblas_get_num_threads_64() { return 4; }": 4,
    "int scipy_openblas_get_num_threads64_() { return 5; }": 5,
    "long bli_thread_get_num_threads() { return 6; }": 6,
    "long bli_thread_get_num_threads() { return -1; }": 1,
    "int MKL_Get_Max_Threads() { return 64; }": 7,  # the quota
    "int flexiblas_get_num_threads() { return 2; } int MKL_Get_Max_Threads() { return 5; }": 2,
    "int openblas_get_num_threads() { return 5; } int openblas_get_parallel() { return 2; } "
    "int omp_get_max_threads() { return 3; }": 3,
}


@linux_only
def test_the_pool_follows_each_blas_within_the_quota(tmp_path):
    libraries = [str(tmp_path / f"fake{number}.so") for number in range(len(FAKE_BLAS))]
    for library, source in zip(libraries, FAKE_BLAS, strict=True):
        command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
        subprocess.run(command, input=source + " void routine() {}", text=True, check=True)
    printed = run_python(
        f"""
        import ctypes, sys, types, scipy
        limits = types.SimpleNamespace(cpu_quota=lambda: 7.9, memory_cap=None)
        sys.modules["rqnbm._base.cgroups"] = limits
        from rqnbm import _core
        for library in {libraries}:
            routine = ctypes.cast(ctypes.CDLL(library).routine, ctypes.CFUNCTYPE(None))
            _core.follow_blas_threads(tuple.__getitem__(scipy.LowLevelCallable(routine), 0))
            print(_core.thread_limit())
        """
    )
    assert list(map(int, printed.split())) == list(FAKE_BLAS.values())
