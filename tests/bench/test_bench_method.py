"""The sections of the method's benchmark run, and tables go into a page. Nothing is timed."""

import pytest

from bench.markdown import publish
from bench.method.__main__ import SECTIONS, main
from bench.method.trials import trial
from bench.problems import planted


@pytest.mark.parametrize("section", [name for name in SECTIONS if name != "preconditioner"])
def test_a_section_fills_its_place_in_a_page(section, tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text(f"<!-- begin method-{section} -->\n<!-- end method-{section} -->\n")
    main(["--only", section, "--smoke", "--seeds", "1", "--seconds", "0.2", "--page", str(page)])
    text = capsys.readouterr().out
    assert len(text.strip().splitlines()) >= 3
    assert text in page.read_text()


def test_a_trial_counts_up_to_the_first_value_within_the_gap():
    case, values = planted.rosenbrock(2, 0), []

    def fun(x):
        values.append(case.fun(x)[0])
        return case.fun(x)

    run = trial(type(case)(fun, case.manifold, case.x0, 0.0), "BFGS", 1e-8)
    assert run.count(1e-8) == len(values)
    assert run.count(1e-2) == 1 + [value <= 1e-2 for value in values].index(True)


def test_only_the_text_between_the_markers_is_replaced(tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- begin t -->\nold\n<!-- end t -->\nb\n<!-- begin open -->\nc")
    for name in ("t", "t", "t-2", "open"):
        publish(name, "new", page)
    assert page.read_text() == (
        "a\n<!-- begin t -->\n\nnew\n\n<!-- end t -->\nb\n<!-- begin open -->\nc"
    )
    assert capsys.readouterr().err.count("not written") == 2
