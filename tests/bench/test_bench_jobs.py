from bench import jobs


def test_smoke_mode_prints_both_tables(capsys):
    jobs.main(["--smoke"])
    cores, boxes = (
        [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
        for table in capsys.readouterr().out.strip().split("\n\n")
    )
    assert [row[-1] for row in cores] == ["yes", "yes"]
    assert [row[0] for row in boxes] == ["gaussian", "torus mesh"]
    assert all(0.5 < float(row[-1]) <= 1 for row in boxes)
