"""The package as a whole: its version, its layers, and what earlier releases pickled."""

import ast
import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import rqnbm

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests/data/0.1.0"
# A part may import those on its own line and on later ones.
LAYERS = [
    {"__init__", "_moved", "plot", "pymanopt"},
    {"_applications", "_parallel", "_interop", "_diagnostics"},
    {"problems"},
    {"terms"},
    {"_driver", "_checkpoint"},
    {"_solvers"},
    {"_problem"},
    {"manifolds", "compiled"},
    {"_base", "_core", "_objectives"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module == "rqnbm":
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("rqnbm."):
            yield node.module.split(".")[1]


def test_imports_point_down():
    package = ROOT / "python/rqnbm"
    upward = [
        (path.name, part)
        for path in package.rglob("*.py")
        for part in imported_parts(path)
        if DEPTH[part] < DEPTH[path.relative_to(package).parts[0].removesuffix(".py")]
    ]
    assert upward == []


def test_only_the_platform_folder_sees_the_system():
    sources = [*(ROOT / "cpp").rglob("*.[ch]pp"), *(ROOT / "src").glob("*.[ch]pp")]
    private = re.compile(r"#include <(?!pybind11/)[\w/]+\.h>|::detail\b")
    assert [
        p for p in sources if p.parent.name != "platform" and private.search(p.read_text())
    ] == []


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((RELEASED / "objects.pickle").read_bytes())


def test_pickled_settings_and_problems_equal_new_ones(pickled):
    fresh = runpy.run_path(RELEASED / "make.py")["public_objects"]()
    assert pickled["names"].items() <= fresh["names"].items()
    assert pickled["manifolds"] == fresh["manifolds"]
    assert pickled["methods"] == fresh["methods"]
    for old, new in zip(pickled["problems"], fresh["problems"], strict=True):
        point = new.manifold.random_point(0)
        assert old(point)[0] == pytest.approx(new(point)[0], rel=1e-12)
    assert pickled["box"].volume == pytest.approx(fresh["box"].volume)
    assert [str(check) for check in pickled["checks"] if not check] == []


def test_pickled_results_are_whole(pickled):
    result = pickled["result"]
    assert type(result) is rqnbm.Result
    assert result.status is rqnbm.Status.CONVERGED
    np.testing.assert_allclose(result.x, [3, 2, 1], atol=1e-7)
    assert len(result.history["fun"]) == result.nit + 1
    assert pickled["multistart"].fun == min(run.fun for run in pickled["multistart"].runs)
