"""The command that reproduces the paper's experiments."""

import math

import pytest

pytest.importorskip("matplotlib")

from bench.experiments import plan, runs, tables
from bench.experiments.__main__ import main


def test_the_smoke_mode_writes_everything_and_resumes(tmp_path, capsys):
    command, folder = ["smoke", "--output", str(tmp_path)], tmp_path / "smoke"
    main(command)
    assert capsys.readouterr().out == (folder / "tables.md").read_text()
    assert len(list(folder.glob("figure-*.png"))) == 3
    rows = runs.read(folder / "runs.csv")
    assert len(rows) == sum(len(job.methods) for job in plan.jobs(plan.MODES["smoke"]))
    for row in rows:
        solved = (row.fun - row.best) / (1 + abs(row.best)) <= 1e-4
        assert (row.nfev_to_solve <= row.nfev) == (row.time_to_solve <= row.time_total) == solved
        assert row.experiment != "table 2" or row.nfev == row.nfev_to_solve

    kept = [row for row in rows if row.experiment != "large"]
    runs.write(folder / "runs.csv", kept)
    main(command)
    resumed = runs.read(folder / "runs.csv")
    assert resumed[: len(kept)] == kept  # with their times, so they were not run again
    assert sorted(row[:8] for row in resumed) == sorted(row[:8] for row in rows)


def test_the_full_mode_has_the_papers_ten_runs_of_every_problem():
    jobs = list(plan.jobs(plan.MODES["full"]))
    assert len(jobs) == 10 * (6 + 2 + 14 + 11 + 10)
    assert {job.seconds for job in jobs} == {None}


def test_tables_worked_by_hand():
    def row(experiment, seed, method, nfev, to_solve):
        costs = (nfev, 1, 2, 4, to_solve, 1 / to_solve if to_solve < math.inf else math.inf)
        return runs.Row(experiment, "n = 5000", seed, method, "STALLED", 1, 1, *costs, seed)

    text = tables.report(
        [
            row(experiment, *rest)
            for experiment in ("table 1", "table 2", "small", "medium", "large")
            for rest in [(0, "RQNBM", 10, 5), (1, "RQNBM", 30, math.inf), (0, "b", 9, 8)]
        ]
    )
    cells = "| RQNBM | 1.000000 | 20 | 1 | 2 | 4 | 1 of 2 | 5 / 0.2 | 2 `STALLED` |"
    assert f"{cells} 2610 / 0.841 / 1.58 |" in text
    assert f"{cells} 1580 / 1.04 / 52.5 |" in text
    assert "1 of these instances, with these mean evaluations: RQNBM 30." in text
    assert "| RQNBM | 1 / 0 / 1 of 2 |" in text
    assert "| b | 1 / 1 / 0 of 1 |" in text
