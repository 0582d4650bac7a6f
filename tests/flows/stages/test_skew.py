"""A crowded underlying is cut into pieces, and a large tree into wings. No answer depends on that."""

import json
import re

import numpy as np
import pytest
import xarray

from tests import markets

PRICES = markets.random_prices(12, 130)
PRICES.iloc[-9:, 3] /= 2  # a split, to be doubted
KEYS = {
    "methods": [
        "normal",
        "student-t",
        "laplace",
        "historical",
        "filtered-historical",
        "garch-historical",
        "monte-carlo",
    ],
    "method": {"monte-carlo": {"paths": 5000, "tabulate": False}},
    "execution": {"chunk_size": 3},
    "covariance": {"estimator": "factor", "drivers": 2},
}
SCENARIOS = "[[scenario]]\nshocks = { S0 = -0.1 }\nfollow = true\n[[scenario]]\nfrom = 2024-01-05\nto = 2024-02-05"
QUESTIONS = [
    ["explain", "--method", "student-t", "--by", "position"],
    ["explain", "--method", "monte-carlo", "--by", "factor", "--node", "d1"],
    ["explain", "--method", "historical", "--by", "book"],
    ["explain", "--method", "garch-historical", "--by", "position", "--node", "z"],
    ["whatif", "trades.csv"],
    ["stress", "scenarios.toml"],
]


def book():
    """Half is on one underlying, the last desk holds only one chunk's series, and a long put is far from quadratic."""
    table = markets.random_positions(PRICES.iloc[:, [*[1] * 11, *range(12)]].T.reset_index(drop=True).T, 150)
    table["underlying"] = [f"S{1 if at < 11 else at - 11}" for at in table.underlying]
    table["book"] = [f"d{row % 3}/t{row % 4}/b{row % 2}" if row % 7 else f"d{row % 3}" for row in table.index]
    table.loc[table.underlying == "S11", "book"] = [f"z/{row}" for row in table.index[table.underlying == "S11"]]
    table.loc[150] = ["far", "y", "put", "S2", -50, 100, PRICES.S2.iloc[-1] * 0.97, "2024-03-12", 0.1]
    return table


def apart(found):
    """Its numbers, and all else."""
    for name in ("run_id", "stages", "datasets", "record"):
        found.pop(name, None)
    text, number = json.dumps(found), r"-?\d+\.\d+(?:e-?\d+)?"
    return [float(one) for one in re.findall(number, text)], re.sub(number, "", text)


def answers(desk, store):
    run = desk.run("--store", store, **KEYS)
    assert run.doubts("jump", "S3") and any("y" in doubt["nodes"] for doubt in run["doubts"])
    paths = xarray.open_zarr(run["datasets"]["paths/monte-carlo"]).loss.values
    asked = [desk.json(command, "latest", *words, "--store", store) for command, *words in QUESTIONS]
    desk.json("report", "latest", "--out", "report.html", "--store", store)
    return run.computed, paths, [apart(one) for one in [run, *asked]]


@pytest.mark.slow
def test_pieces_and_wings_change_no_answer(desk, cut_finely, small_wings):
    desk.give(prices=PRICES, positions=book())
    book().iloc[[3, 50, 150]].assign(id=list("abc"), book=["d1/t1", "new", "z"]).to_csv("trades.csv", index=False)
    (desk.folder / "scenarios.toml").write_text(SCENARIOS)
    tasks, paths, expected = answers(desk, "whole")
    for cut, stage in [(small_wings, "aggregate"), (cut_finely, "price")]:
        cut()
        more, same, found = answers(desk, stage)
        assert more[stage] > tasks[stage] + 3 and np.allclose(same, paths, rtol=1e-6, atol=1e-3)
        for (numbers, words), (old_numbers, old_words) in zip(found, expected, strict=True):
            assert words == old_words and numbers == pytest.approx(old_numbers, rel=1e-6, abs=1e-6)
        desk.json("prune", "--store", stage)
        assert desk.type("verify", "--store", stage)[0] == 0
