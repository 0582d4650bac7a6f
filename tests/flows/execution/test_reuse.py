import json
import signal
import subprocess
import sys

import pytest

from tests import markets
from varcore_flows.execution.cluster import Cluster

KEYS = {"execution": {"chunk_size": 4}, "covariance": {"estimator": "factor", "drivers": 2}}
# Kills its own process just after a stage's first task has been stored.
KILLER = """
import os, signal, sys
from varcore_flows.cli import main
from varcore_storage.store.store import Store
commit = Store.commit
def commit_and_die(self, key, output):
    receipt = commit(self, key, output)
    if key.startswith(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    return receipt
Store.commit = commit_and_die
main(sys.argv[2:])
"""


@pytest.fixture
def positions(desk):
    prices = markets.random_prices(20)
    table = markets.random_positions(prices, 100)
    desk.give(prices=prices, positions=table)
    return table


def test_the_same_command_computes_nothing(desk, positions):
    first, again = desk.run(**KEYS), desk.run(**KEYS)
    assert not any(again.computed.values()) and again.reused == first.computed
    assert again["results"] == first["results"]


def test_one_trade_reprices_one_chunk(desk, positions):
    desk.run(**KEYS)
    positions.loc[3, "quantity"] += 1
    changed = desk.give(positions=positions).run(**KEYS)
    assert (changed.computed["price"], changed.computed["fit"], changed.computed["project"]) == (1, 0, 2)
    assert changed.numbers == desk.run("--store", "fresh", **KEYS).numbers
    positions.loc[-1] = positions.loc[3].copy()
    positions.loc[-1, ["id", "book"]] = "new", "a/a-new-book"
    assert desk.give(positions=positions.sort_index()).run(**KEYS).computed["price"] == 1


@pytest.mark.slow
def test_workers_start_only_when_much_is_left_to_do(desk, positions, monkeypatch):
    desk.run(**KEYS)
    started, start = [], Cluster._start
    monkeypatch.setattr(Cluster, "_start", lambda cluster: started.append(cluster) or start(cluster))
    positions.loc[3, "quantity"] += 1
    assert desk.give(positions=positions).run("--workers", 1, **KEYS).computed["price"] == 1 and not started
    positions["quantity"] *= 2
    assert desk.give(positions=positions).run("--workers", 1, **KEYS).computed["price"] == 5 and started


def test_a_new_level_reuses_all_before_the_inversion(desk, positions):
    desk.run(**KEYS)
    assert [name for name, count in desk.run(levels=[0.975], **KEYS).computed.items() if count] == [
        "invert",
        "aggregate",
    ]


def test_rerun_starts_at_its_stage(desk, positions):
    first, again = desk.run(**KEYS), desk.run("--rerun", "project", **KEYS)
    assert again.computed == first.computed | {"ingest": 0, "price": 0, "fit": 0}


@pytest.mark.parametrize("stage", ["ingest", "price", "fit", "project", "invert", "aggregate"])
@pytest.mark.slow
def test_a_killed_run_finishes_on_the_next_try(desk, positions, stage):
    expected = desk.run("--store", "elsewhere", **KEYS)
    command = [sys.executable, "-c", KILLER, stage, "run", desk.run_file, "--direct"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == -signal.SIGKILL
    if stage == "ingest":
        finished = desk.run(**KEYS)
    else:
        assert desk.json("runs")["runs"][0]["status"] == "unfinished"
        assert desk.type("show", "latest")[0] == 2
        for name in ("prices.csv", "positions.csv", "run.toml"):
            (desk.folder / name).unlink()
        finished = desk.json("resume", "latest", "--direct")
    assert finished.numbers == expected.numbers and finished.reused[stage] >= 1
    assert desk.json("show", "latest") == finished


def test_a_newer_store_is_refused(desk, positions):
    desk.run()
    (desk.store / "varcore.json").write_text(json.dumps({"format": 99}))
    assert "format 99" in desk.refusal()
    assert desk.type("show", "latest")[0] == 2


def test_a_run_of_more_than_ten_chunks_is_opened_again(desk, monkeypatch):
    """Their numbers sort otherwise as text."""
    prices = markets.random_prices(12)
    desk.give(prices=prices, positions=markets.random_positions(prices))
    first = desk.run(methods=["normal"], execution={"chunk_size": 1})
    assert desk.json("show", "latest").numbers == first.numbers and desk.type("verify")[0] == 0
    monkeypatch.setattr("varcore_flows.questions.whatif._rerun", lambda *_: pytest.fail("the record was not used"))
    assert desk.json("whatif", "latest", "positions.csv").var() == pytest.approx(2 * first.var(), rel=1e-4)
