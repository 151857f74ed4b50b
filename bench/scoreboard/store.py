"""The runs made so far, in a CSV file from which an interrupted sweep resumes."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandas as pd

KEY = ("problem", "basis", "seed", "solver")
Row = dict[str, Any]


def read(path: Path) -> list[Row]:
    if not path.exists():
        return []
    runs = pd.read_csv(path, float_precision="round_trip", converters={"records": json.loads})
    if "records" not in runs:
        raise ValueError(f"{path} must have a column of records; delete it, or choose another file")
    return runs.to_dict("records")


def write(path: Path, runs: pd.DataFrame) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")  # so that an interruption never leaves half a file
    runs.assign(records=runs.records.map(json.dumps)).to_csv(partial, index=False)
    partial.replace(path)
