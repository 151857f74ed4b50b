import runpy
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[2] / "examples" / "robust_completion.py"


def test_the_example_recovers_the_matrix_and_finds_the_wrong_entries(capsys):
    variables = runpy.run_path(str(EXAMPLE), run_name="__main__")
    plain, robust = (line.split()[-2:] for line in capsys.readouterr().out.splitlines()[-2:])
    assert float(robust[0]) < 1e-7 < 0.1 < float(plain[0])
    fit = variables["fits"]["least deviations"]
    assert fit.success
    assert np.array_equal(np.abs(variables["residuals"](fit.x)) > 1e-6, variables["wrong"])
