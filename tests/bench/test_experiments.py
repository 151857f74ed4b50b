"""The command that reproduces the paper's experiments."""

import math
from dataclasses import replace

import pytest

pytest.importorskip("matplotlib")

from bench import store
from bench.experiments import plan, runs, tables
from bench.experiments.__main__ import main


def test_the_parts_run_apart_resume_and_fill_a_page(tmp_path):
    page, folder = tmp_path / "paper.md", tmp_path / "smoke"
    page.write_text("<!-- begin paper-table-2 --><!-- end paper-table-2 -->")
    command = ["smoke", "--output", str(tmp_path)]
    main([*command, "--only", "printed", "--seeds", "1"])
    printed = store.read(folder / "printed.jsonl")
    main([*command, "--only", "defaults", "--page", str(page)])
    assert store.read(folder / "printed.jsonl") == printed
    assert "Runs of each problem: 1." in page.read_text()  # the printed part has no more
    assert "| RsubGM |" in page.read_text()
    assert "| default |" in page.read_text()
    assert len(list(tmp_path.glob("img/profiles_*.png"))) == 3

    jobs = {part: list(plan.jobs(plan.MODES["smoke"], part)) for part in plan.PARTS}
    parts = [runs.kept(jobs[part], folder / f"{part}.jsonl") for part in plan.PARTS]
    rows = runs.balanced_rows(jobs["printed"], parts)
    assert len(rows) == sum(len(job.methods) for part in jobs.values() for job in part) / 2
    for row in rows:
        solved = (row.fun - row.best) / (1 + abs(row.best)) <= 1e-4
        assert (row.nfev_to_solve <= row.nfev) == (row.time_to_solve <= row.time_total) == solved
        assert row.experiment != "table 2" or row.nfev == row.nfev_to_solve

    store.write(folder / "printed.jsonl", printed[:-1])
    runs.run_missing(jobs["printed"][: len(printed)], folder / "printed.jsonl")
    *old, new = store.read(folder / "printed.jsonl")
    assert old == printed[:-1]  # with their times, so they were not run again
    assert new["outcomes"]["RQNBM"]["fun"] == printed[-1]["outcomes"]["RQNBM"]["fun"]


def test_the_full_mode_has_the_papers_ten_runs_of_every_problem_seed_by_seed():
    for part in plan.PARTS:
        seeds = [job.seed for job in plan.jobs(plan.MODES["full"], part)]
        assert seeds == sorted([*range(10)] * (6 + 2 + 14 + 11 + 10))


def test_the_cap_cuts_a_run():
    job = replace(next(plan.jobs(plan.MODES["smoke"], "printed")), cap=-1)
    assert {each["status"] for each in runs.run_job(job)["outcomes"].values()} == {"MAX_TIME"}


def test_an_interrupted_line_is_dropped(tmp_path):
    path = tmp_path / "runs.jsonl"
    path.write_text('[1]\n[2, "ha')
    assert store.read(path) == [[1]]
    store.append(path, [3])
    assert store.read(path) == [[1], [3]]


def test_tables_worked_by_hand():
    def row(experiment, seed, method, nfev, to_solve):
        costs = (nfev, 1, 2, 4, to_solve, 1 / to_solve if to_solve < math.inf else math.inf)
        return runs.Row(experiment, "n = 5000", seed, method, "STALLED", 1, 1, *costs, seed, 3)

    texts = tables.report(
        [
            row(experiment, *rest)
            for experiment in ("table 1", "table 2", "small", "medium", "large")
            for rest in [(0, "RQNBM", 10, 5), (1, "RQNBM", 30, math.inf), (0, "b", 9, 8)]
        ]
    )
    text = "\n".join(texts.values())
    cells = "| RQNBM | 1.000000 | 20 | 1 | 2 | 4 | 1 of 2 | 5 / 0.2 | 2 `STALLED` |"
    assert f"{cells} 2610 / 0.841 / 1.58 |" in text
    assert f"{cells} 1580 / 1.04 / 52.5 |" in text
    assert "1 of these instances, with these mean evaluations: RQNBM 30." in text
    assert "| RQNBM | 1 / 0 / 1 of 2 |" in text
    assert "| b | 1 / 1 / 0 of 1 |" in text
