"""Each public name has an example in its docstring, which runs as it stands."""

import doctest
import inspect
from importlib import import_module

import matplotlib
import matplotlib.pyplot as plt
import pytest

MODULES = ["rqnbm", *(f"rqnbm.{m}" for m in ("manifolds", "plot", "problems", "pymanopt", "terms"))]
PUBLIC = {
    f"{module}.{name}": getattr(import_module(module), name)
    for module in MODULES
    for name in import_module(module).__all__
}


def examples(name):
    # Not inspect.getdoc, which would lend a class the example of its base.
    return doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", {}, name, None, 0)


def test_no_public_name_lacks_an_example_that_uses_it():
    lacking = [
        name
        for name, value in PUBLIC.items()
        if not inspect.ismodule(value)
        and not any(name.rpartition(".")[2] in line.source for line in examples(name).examples)
    ]
    assert lacking == []


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples(name).examples])
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples(name), out=report.append)
    plt.close("all")
    assert outcome.failed == 0, "".join(report)
