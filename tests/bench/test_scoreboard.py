"""The scoreboard is fair: equal limits, true rotations, and references that no order changes."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.fft import dct

from bench import peers, store, weak_wolfe
from bench.meter import Meter, Stop
from bench.problems import bases, geometry, haarala, planted, smooth
from bench.scoreboard import tables
from bench.scoreboard.__main__ import main
from bench.scoreboard.plan import GROUPS, posed
from bench.scoreboard.runs import run, score

ROTATABLE = {**geometry.FAMILIES, "long": lambda seed: planted.denoising(600, seed)}


def flat(point):
    return np.concatenate([np.ravel(part) for part in point])


def test_each_problem_stands_once():
    names = [name for group in GROUPS.values() for name in group]
    assert len(names) == len(set(names))


@pytest.mark.parametrize("name", ROTATABLE)
def test_a_rotation_is_an_isometry_of_the_manifold(name):
    case = ROTATABLE[name](0)
    turned = bases.rotated(case, 0)
    assert (turned is None) == name.startswith(("Positive", "Simplex", "ComplexCircle"))
    if turned:
        assert not np.allclose(flat(turned.x0), flat(case.x0)) or name.startswith("SPD")
        assert flat(case.manifold.project(turned.x0)) == pytest.approx(flat(turned.x0))
        basis = bases.random_basis(case.manifold, np.random.default_rng([0, 1]))
        x, z = (case.manifold.random_point(seed) for seed in (1, 2))
        value, subgradient = turned.fun(basis.backward(x))
        assert value == pytest.approx(case.fun(x)[0])
        along = np.vdot(flat(case.fun(x)[1]), flat(basis.forward(z)))
        assert np.vdot(flat(subgradient), flat(z)) == pytest.approx(along)


def test_the_headline_problem_is_rotated_by_cosines():
    case = planted.lasso(8, 0)
    turned = posed(case, "sparse rayleigh n=10000", "rotated", 0)
    assert turned.fun(case.x0)[0] == case.fun(dct(case.x0, norm="ortho"))[0]


@pytest.mark.parametrize("solver", ["auto", *peers.PEERS])
def test_every_solver_has_the_same_budget(solver):
    if solver in peers.PEERS and (reason := peers.import_error(solver)):
        pytest.skip(reason)
    case = smooth.quadratic(50, 1e4, 0)
    outcome = run(case, solver, 30)
    assert (outcome.status, outcome.evaluations) == ("MAX_EVALUATIONS", 30)
    assert outcome.value < case.fun(case.x0)[0]


def test_the_cap_ends_a_run():
    with pytest.raises(Stop, match="MAX_TIME"):
        Meter(lambda x: (x, 1), seconds=-1)(0.0)


def test_both_memories_make_the_textbook_update():
    rng, memories = np.random.default_rng(0), (weak_wolfe.FullMemory(), weak_wolfe.LimitedMemory())
    steps, vector = rng.standard_normal((3, 5)), rng.standard_normal(5)
    pairs = list(zip(steps, steps * np.arange(1, 6), strict=True))
    for memory, (step, change) in zip(memories, (pairs[0], pairs[-1]), strict=True):
        inverse = np.eye(5) * (step @ change) / (change @ change)
        for s, y in pairs:
            memory.update(s, y)
            shear = np.eye(5) - np.outer(s, y) / (s @ y)
            inverse = shear @ inverse @ shear.T + np.outer(s, s) / (s @ y)
        assert memory.times(vector) == pytest.approx(inverse @ vector)


def test_the_weak_wolfe_search_follows_kinks_to_the_optimum():
    assert score(planted.minimax(10, 1, 0), "Wolfe-BFGS").status == "REACHED"


def test_a_best_known_value_is_not_called_independent():
    unproven = [name for name, family in haarala.families(1000).items() if not family(0).proven]
    assert unproven == ["Chained Mifflin 2 n=1000"]


def test_runs_resume_and_their_order_changes_nothing(tmp_path, capsys):
    def sweep(folder, *solvers):
        selection = ["--match", "rayleigh n=5 m=20", "--seeds", "1", "--bases", "given"]
        main([*selection, "--jobs", "1", "--output", str(tmp_path / folder), "--solvers", *solvers])
        kept = [row for path in (tmp_path / folder).iterdir() for row in store.read(path)]
        rows = {(row["problem"], row["solver"]): row for row in kept}
        return rows, capsys.readouterr().out.split("| solver |")[0]

    first, _ = sweep("a", "L-BFGS-B")
    both, text = sweep("a", "auto", "L-BFGS-B")
    assert all(both[key]["seconds"] == row["seconds"] for key, row in first.items())
    sweep("b", "auto")
    assert sweep("b", "L-BFGS-B")[1] == text
    assert "rayleigh n=5 m=20 ‡" in text

    for path in list((tmp_path / "a").iterdir()):
        store.write(path, [row | {"evaluations": -1} for row in store.read(path)])
    again, _ = sweep("a", "auto", "--fresh")
    assert all((row["evaluations"] > 0) == (key[1] == "auto") for key, row in again.items())


def test_a_table_worked_by_hand():
    shared = {"group": "headline", "problem": "box d=3", "basis": "given", "seed": 0}
    shared |= {"optimum": math.nan, "proven": False, "convex": False, "budget": 99, "cap": 1}
    fields = ("solver", "status", "value", "evaluations", "records")
    rows = [
        ("auto", "CONVERGED", 5e-5, 40, [(10, 5e-5)]),
        ("RPBM", "STALLED", 0.0, 50, [(20, 1e-5), (30, 0.0)]),
        ("sampling", "MAX_TIME", 1.0, 25, [(1, 1.0)]),
    ]
    runs = pd.DataFrame([shared | dict(zip(fields, row, strict=True), seconds=1) for row in rows])
    texts = tables.report(tables.judged(runs))
    assert texts["losses"] == texts["headline"]
    text = "\n".join(texts.values())
    assert "| auto | 10 / - | 5e-05 | 40 | 1 of 1 | 20 RPBM | **30 RPBM**† |" in text
    assert "other problems | 1 of 1 |" in text
    assert "box d=3, given, seed 0 (5e-05)" in text


def test_the_command_runs_in_worker_processes(tmp_path):
    options = ["--match", "CB2", "--solvers", "auto", "--jobs", "2", "--output", str(tmp_path)]
    command = [sys.executable, "-m", "bench.scoreboard", *options]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False
    )
    assert "| CB2 | given | auto |" in done.stdout, done.stderr
