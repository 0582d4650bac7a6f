"""Series of runs, their history, and what pruning leaves of it."""

import pandas as pd
import pytest
import xarray

import varcore_flows
from tests import markets


def nights(desk, count, **keys):
    """Each with its own positions. Returns their dates."""
    prices = markets.random_prices(4)
    prices.iloc[-3, 1] = float("nan")
    days = [f"{day:%Y-%m-%d}" for day in prices.index[-count:]]
    desk.give(prices=prices).inputs["positions"] = "{as_of}.csv"
    for seed, day in enumerate(days):
        markets.random_positions(prices, 12, seed).to_csv(f"{day}.csv", index=False)
    keys = {
        "methods": ["student-t", "filtered-historical"],
        "levels": [0.6, 0.99],
        "backtest": {"refit_days": 1},
    } | keys
    return days, lambda day: desk.run("--as-of", day, **keys)


@pytest.mark.parametrize("horizon", [1, 2])
def test_it_agrees_with_a_backtest(desk, horizon):
    days, run = nights(desk, 7, horizon_days=horizon)
    list(map(run, days))
    found = desk.json("history")
    tested = desk.json("backtest", "run.toml", "--from", days[0], "--to", days[-1], "--direct")
    theirs = xarray.open_zarr(tested["datasets"]["backtest"]).load()
    rows = [row for row in found["results"] if row["as_of"] in theirs.date and row["node"] == "total"]
    assert len(rows) == 24 // horizon and found["results"][-1]["loss"] is None
    for row in rows:
        own = theirs.sel({"date": row["as_of"], **{name: row[name] for name in ("node", "method", "level")}})
        assert [row[name] for name in ("var", "avar", "loss")] == pytest.approx(
            [own[name].item() for name in ("var", "avar", "loss")], rel=1e-6
        )
    for ours, other in zip(found["tests"][:4], tested["results"], strict=False):
        assert ours == {name: pytest.approx(one) if isinstance(one, float) else one for name, one in other.items()}
    assert "zone" in desk.type("history")[1]


def test_pruning_every_night_loses_nothing(desk):
    days, run = nights(desk, 6, horizon_days=3, name="fund")
    for day in days:
        run(day)
        desk.json("run", "run.toml", "--as-of", day, "--direct", "--store", "whole")
        desk.json("prune", "--keep", 1)
    assert len(desk.json("runs")["runs"]) == 1 and desk.type("verify")[0] == 0
    pruned, whole = desk.json("history", "--name", "fund"), desk.json("history", "--store", "whole")
    assert [row | {"run_id": ""} for row in pruned["results"]] == [row | {"run_id": ""} for row in whole["results"]]
    assert sum(row["loss"] is not None for row in pruned["results"] if row["node"] == "total") == 12
    desk.json("prune", "--keep", 0)
    assert not list(desk.store.glob("data/*")) and desk.json("history")["tests"] == whole["tests"]


def test_two_funds_share_a_store_and_a_folder_without_meeting(desk):
    desk.give(prices=markets.random_prices(2), positions=markets.shares(S0=100))
    small = desk.run(name="small", as_of="2024-03-05")
    desk.give(positions=markets.shares(S1=9000))
    large = [desk.run(name="large", as_of=day) for day in ("2024-03-06", "2024-03-07", "2024-03-08")]
    assert [one["headline"]["previous"] for one in large] == [None, large[0]["run_id"], large[1]["run_id"]]
    desk.configure(methods=["normal"]).rename("other.toml")
    assert desk.json("run", "other.toml", "--direct")["headline"]["previous"] is None
    assert (
        desk.json("run", "./other.toml", "--direct")["headline"]["previous"] and not desk.run()["headline"]["previous"]
    )
    assert (
        desk.json("show", "latest", "--name", "small")["run_id"]
        == small["run_id"]
        == varcore_flows.open_run(name="small").run_id
    )
    assert {row["run_id"] for row in desk.json("history", "--name", "small")["results"]} == {small["run_id"]}
    desk.run(name="large", as_of="2024-03-04")
    desk.json("prune", "--keep", 1)
    assert {small["run_id"], large[2]["run_id"]} < {row["run_id"] for row in desk.json("runs")["runs"]}
    assert len(desk.json("runs", "--name", "large")["runs"]) == 2
    assert 'Did you mean "small"' in desk.type("explain", "latest", "--name", "smal")[2]


def test_losses_from_a_file(desk):
    desk.give(prices=markets.random_prices(2), positions="book,underlying,quantity\na,S0,10\nb,S1,10\n")
    for day in ("2024-03-05", "2024-03-06", "2024-03-07"):
        desk.run(as_of=day, methods=["normal"], levels=[0.99])
    rows = [
        ("03/06/2024", "a", -900),
        ("03/06/2024", "b", 5),
        ("03/07/2024", "a", 1),
        ("03/08/2024", "total", -2),
        ("03/18/2024", "c", 1),
    ]
    pd.DataFrame(rows, columns=["Date", "Book", "PnL"]).to_csv("pnl.csv", index=False)
    found = desk.json("history", "--pnl", "pnl.csv")
    assert [(row["loss"], row["exception"]) for row in found["results"] if row["node"] == "total"] == [
        (895, True),
        (None, None),
        (2, False),
    ]
    assert (
        found["tests"][0]["days"] == 2
        and found.warns("no run has these books")
        and found.warns("lacks a day or a book")
    )
    (desk.folder / "pnl.csv").write_text("date,pnl\n2024-03-06,lots\n")
    assert "row 2" in desk.type("history", "--pnl", "pnl.csv")[2]


def test_from_python(desk):
    prices = markets.random_prices(2)
    for day in ("2024-03-07", "2024-03-08"):
        run = varcore_flows.compute(
            positions={"S0": 10}, prices=prices, as_of=day, name="x", store="kept", limit=[{"max": 1}]
        )
    assert (
        run.history()["loss"][0] == pytest.approx(-10 * prices.S0.diff().iloc[-1]) and not run.compare()["trades"].any()
    )
    assert run.limits["status"].tolist() == ["breach"] and "Breach" in repr(run)
