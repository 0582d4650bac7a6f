import shlex

import pytest

from tests import markets

FLAGS = ["--prices", "prices.csv", "--levels", "0.9,0.99", "--methods", "normal", "--window", 60, "--nav", "1e6"]
FLAGS += ["--alias", "B.OLD=S1", "--set", "covariance.decay=0.9", "--book", "Fund"]


@pytest.fixture
def files(desk):
    return desk.give(prices=markets.random_prices(3), positions="Fund,Ticker,Shares\nf,S0,5\nf,B.OLD,7\ng,GONE,1\n")


def test_flags_and_the_run_file_that_init_writes(files):
    status, _, err = files.type("run", "positions.csv", *FLAGS, "--direct")
    more = shlex.split(err.partition("Or as flags:")[2])
    assert (status, more) == (2, ["--missing", "skip"])
    keys = {"levels": [0.9, 0.99], "methods": ["normal"], "covariance": {"window": 60, "decay": 0.9}, "nav": 1e6}
    expected = files.run(**keys, aliases={"B.OLD": "S1"}, read={"positions": {"missing": "skip", "book": "Fund"}})
    assert files.json("run", "positions.csv", *FLAGS, *more, "--direct")["results"] == expected["results"]
    assert files.json("run", "run.toml", "--levels", 0.9, "--direct")["results"] == expected["results"][::2]

    files.json("init", "positions.csv", *FLAGS, *more, "--out", "nightly/run.toml")
    text = (files.folder / "nightly/run.toml").read_text()
    assert '"../positions.csv"' in text and "# horizon_days = 1 " in text
    assert files.json("run", "nightly/run.toml", "--direct")["results"] == expected["results"]
    period = "--from", "2024-03-06", "--to", "2024-03-08"
    assert files.json("backtest", "positions.csv", *FLAGS, *more, *period, "--direct").row()["days"] == 2


def test_the_store_is_in_the_current_folder_wherever_the_positions_are(files):
    (files.folder / "vendor").mkdir()
    (files.folder / "positions.csv").rename("vendor/positions.csv")
    run = files.json("run", "vendor/positions.csv", *FLAGS, "--missing", "skip", "--direct")
    assert files.json("show", "latest")["run_id"] == run["run_id"] and not (files.folder / "vendor/.varcore").exists()


def test_refusals(files):
    before = files.configure().read_text()
    assert files.type("init", "positions.csv", *FLAGS)[0] == 2 and files.run_file.read_text() == before
    assert "add --prices FILE" in files.type("run", "positions.csv")[2]
    assert 'Did you mean "decay"?' in files.type("check", "positions.csv", *FLAGS, "--set", "covariance.decai=1")[2]
