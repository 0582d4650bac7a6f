from pathlib import Path

import pandas as pd
import pytest

CASES = Path(__file__).parents[2] / "cases"


@pytest.mark.parametrize("case", sorted(path.parent.name for path in CASES.glob("*/run.toml")))
def test_worked_case(desk, case):
    output = desk.json("run", CASES / case / "run.toml", "--direct", "--store", desk.store)
    for expected in pd.read_csv(CASES / case / "expected.csv").itertuples():
        row = output.row(expected.node, expected.method, expected.level)
        assert row["var"] == pytest.approx(expected.var, abs=expected.tolerance)
        assert pd.isna(expected.avar) or row["avar"] == pytest.approx(expected.avar, abs=expected.tolerance)
