"""The benchmark of robust completion still runs. Nothing here is timed."""

import numpy as np
import pytest

from bench import low_rank


def test_the_smoke_run_recovers_its_matrix(capsys):
    low_rank.main(["--smoke"])
    cells = capsys.readouterr().out.strip().splitlines()[-1].split(" | ")
    assert cells[2] == "CONVERGED"
    assert float(cells[4]) < 1e-7


def test_the_error_is_that_of_the_dense_matrices():
    problem = low_rank.Completion(9, 2, 3, seed=0)
    left, right = np.random.default_rng(1).standard_normal((2, 9, 2))
    truth = problem.truth[0] @ problem.truth[1].T
    expected = np.linalg.norm(left @ right.T - truth) / np.linalg.norm(truth)
    assert problem.error((left, right)) == pytest.approx(expected)
