"""A question has the same answer wherever its tasks run."""

import json
import re

import pytest

from tests import markets
from tests.servers import KEYS
from varcore_flows.execution.tasks import Task

SCENARIOS = "[[scenario]]\nshocks = { S0 = -0.1 }\nfollow = true\n[[scenario]]\nfrom = 2024-01-05\nto = 2024-02-05"
QUESTIONS = [
    *(
        ["explain", "--method", method, "--by", way]
        for method in ("student-t", "monte-carlo", "garch-historical")
        for way in ("factor", "position")
    ),
    ["whatif", "trades.csv"],
    ["stress", "scenarios.toml"],
    ["report", "--out", "report.html"],
]


def answer(desk, command, *words):
    """Its numbers, and all else."""
    text = json.dumps(desk.json(command, "latest", *words))
    if command == "report":
        text = (desk.folder / "report.html").read_text().partition('id="data">')[2].partition('"record"')[2]
    number = r"-?\d+\.\d+(?:e-?\d+)?"
    return [float(found) for found in re.findall(number, text)], re.sub(number, "", text)


def only_reading(task, call=Task.call):
    """The client cuts the prices, and reads the trades."""
    assert "positions" in task.label or task.label.endswith((" the prices", "ids", "holdings")), task.label
    assert not task.label.startswith("chunk") or "holdings" in task.label, task.label
    return call(task)


@pytest.mark.slow
def test_on_a_scheduler_whose_worker_sees_only_the_store(desk, dask):
    prices, cluster = markets.random_prices(16), dask()
    cluster.add_worker()
    desk.give(prices=prices, positions=markets.random_positions(prices)).run(**KEYS)
    markets.random_positions(prices, 3, seed=1).to_csv("trades.csv", index=False)
    (desk.folder / "scenarios.toml").write_text(SCENARIOS)
    for question in QUESTIONS:
        with pytest.MonkeyPatch.context() as here:
            here.setattr("varcore_flows.stages.ingest.files.SMALL_BYTES", 0)
            here.setattr("varcore_flows.stages.aggregate._FEW_LOSSES", 0)
            here.setattr(Task, "call", only_reading)
            numbers, words = answer(desk, *question, "--scheduler", cluster.address)
        desk.json("prune")
        expected = answer(desk, *question)
        assert len(numbers) > 5 and (numbers, words) == (pytest.approx(expected[0], rel=1e-9), expected[1])
