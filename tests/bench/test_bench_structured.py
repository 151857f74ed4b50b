"""The comparison with specialists runs, and they are right. Nothing here is timed."""

from functools import partial
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rqnbm
from bench.structured import __main__ as structured
from bench.structured import graphs
from bench.structured.contests import contests
from tests.processes import linux_only

CONTESTS = contests(True, [])
PLANAR = "VERTEX_SE2 7 0 0 0\n\nEDGE_SE2 7 9 1 0 0.5 1 0 0 1 0 1\nEDGE_SE2 9 8 1 0 -1 1 0 0 1 0 1\n"


@linux_only
def test_the_smoke_run(capsys):
    structured.main(["--smoke"])
    tables = [table.splitlines()[2:] for table in capsys.readouterr().out.strip().split("\n\n")]
    assert list(map(len, tables)) == [14, 1, 6, 1]
    assert np.isfinite([float(row.split("|")[-2]) for row in tables[0]]).all()


@pytest.mark.parametrize("name", CONTESTS)
def test_a_specialist_ends_at_a_minimum(name):
    problem, manifold, x0, rivals = CONTESTS[name]()
    polish = partial(rqnbm.minimize, problem, manifold=manifold, method="rqnbm", maxfev=1000)
    for label, rival in rivals.items():
        if callable(rival):
            *_, x = islice(rival(x0.copy()), 150 if "variation" in name else 300)
            accuracy = 1e-2 if label == "cyclic proximal point" else 1e-4
            assert problem(x)[0] < problem(x0)[0]
            assert problem(x)[0] == pytest.approx(polish(x).fun, rel=accuracy, abs=1e-7)


def test_g2o_files(tmp_path, capsys):
    path = tmp_path / "tiny.g2o"
    path.write_text("EDGE_SE3:QUAT 0 1 5 5 5 0 0 0.6 0.8 1 0 0\n")
    assert_allclose(graphs.read_g2o(path).relative[0, :, 0], [0.28, 0.96, 0], atol=1e-15)
    path.write_text(PLANAR)
    graph = graphs.read_g2o(path)
    assert graph.edges.tolist() == [[0, 2], [2, 1]]
    assert_allclose(graph.relative[:, 1, 0], np.sin([0.5, -1]))
    structured.main(["--smoke", "--g2o", str(path), "--match", "tiny"])
    assert capsys.readouterr().out.count("tiny.g2o") == 2
    path.write_text("")
    with pytest.raises(ValueError, match="must have EDGE_SE2"):
        graphs.read_g2o(path)
