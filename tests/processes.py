"""Runs code in a fresh interpreter."""

import os
import subprocess
import sys
import textwrap

import pytest

PEAK_MEMORY = """
def peak():
    return 1024 * int(next(x for x in open("/proc/self/status") if "VmHWM" in x).split()[1])
"""

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
WINDOWS = sys.platform == "win32"
posix_only = pytest.mark.skipif(WINDOWS, reason="needs POSIX")


def run_python(code, **environment):
    """Return what the code printed. It can call peak() for its peak memory in bytes."""
    done = subprocess.run(
        [sys.executable, "-c", PEAK_MEMORY + textwrap.dedent(code)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
