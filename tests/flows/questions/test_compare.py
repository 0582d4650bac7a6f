"""The parts add up, and each is zero when its cause is absent."""

import numpy as np
import pandas as pd
import pytest

from tests import markets, rates

KEYS = {
    "methods": ["normal", "student-t", "filtered-historical", "monte-carlo"],
    "method": {"monte-carlo": {"paths": 2000}},
}
PARTS = ("prices", "volatility", "trades")


@pytest.fixture
def book(desk):
    prices = markets.random_prices(6)
    positions = markets.random_positions(prices, 30)
    desk.give(prices=prices, positions=positions)
    return prices, positions


def causes(desk, *words):
    """Those that are not zero in every row."""
    found = desk.json("compare", *words, "latest")
    for row in found["results"]:
        assert sum(row[name] for name in PARTS) == pytest.approx(row["var"] - row["var_before"], abs=1e-7)
    return {name for name in PARTS if any(row[name] for row in found["results"])}, found


@pytest.mark.parametrize("with_ids", [True, False])
def test_each_cause_alone(desk, book, with_ids):
    prices, positions = book
    positions = positions if with_ids else positions.drop(columns="id")
    first = desk.give(positions=positions).run(**KEYS)["run_id"]
    wilder, traded = prices.copy(), positions.copy()
    wilder.iloc[-30:-1] *= np.random.default_rng(0).lognormal(0, 0.01, (29, 6))
    traded.loc[traded.book == "b", "quantity"] *= 2
    for expected, given in [
        (set(), (prices, positions.iloc[::-1])),
        ({"prices"}, (prices * 1.04, positions)),
        ({"prices"}, (prices, positions.assign(volatility=positions.volatility * 1.3))),
        ({"volatility"}, (wilder, positions)),
        ({"trades"}, (prices, traded)),
    ]:
        desk.give(prices=given[0], positions=given[1]).run(**KEYS)
        assert causes(desk, first)[0] == expected
    assert not any(row["trades"] for row in causes(desk, first)[1]["results"] if row["node"].startswith("a"))


def test_the_parts_are_those_of_runs_in_between(desk, book):
    prices, positions = book
    keys, day = {"methods": ["normal", "historical"], "covariance": {"window": 100}}, prices.index[-6]
    before = desk.run(as_of=f"{day:%Y-%m-%d}", **keys)
    marked = positions.assign(volatility=positions.volatility + 0.02)
    marked.loc[:4, "volatility"] = positions.volatility[:5]  # these are sold, and so have no new mark
    desk.give(
        positions=pd.concat(
            [marked.iloc[5:], markets.random_positions(prices, 3, 1).assign(id=["N1", "N2", "N3"], book="new")]
        )
    )
    after = desk.run(execution={"chunk_size": 2}, **keys)
    found = causes(desk)[1]
    moved = desk.give(positions=marked).run("--name", "other", **keys)
    old_moves = (prices.loc[:day] * prices.iloc[-1] / prices.loc[day]).set_axis(prices.index[5:])
    repriced = desk.give(prices=old_moves).run("--name", "other", **keys)
    for method in keys["methods"]:
        steps = [one.var(method=method) for one in (before, repriced, moved, after)]
        assert [found.row(method=method)[name] for name in PARTS] == pytest.approx(np.diff(steps), rel=1e-6)
    assert found.row("new")["trades"] == after.var("new") and found["before"]["run_id"] == before["run_id"]


def test_ageing_expiry_and_new_bond_prices_are_no_trades(desk):
    _, prices, keys = rates.market(desk)
    book, keys = rates.random_book(15), keys | {"methods": ["normal", "historical"]}
    option = {"id": "O", "book": "o", "type": "put", "underlying": "S", "quantity": 500, "strike": prices.S.iloc[-1]}
    ending = pd.DataFrame(
        [
            option | {"expiry": "2024-03-06", "volatility": 0.3},
            book.iloc[0].to_dict() | {"id": "M", "maturity": pd.Timestamp("2024-03-05")},
        ]
    )
    desk.give(positions=pd.concat([book, ending])).run(as_of="2024-03-01", **keys)
    desk.give(positions=book.assign(price=book.price - 1).drop(columns="id")).run(**keys)
    assert causes(desk)[0] == {"prices", "volatility"}


def test_a_series_that_has_left_the_prices_leaves_as_a_trade(desk, book):
    prices, _ = book
    desk.give(positions=markets.shares(S0=100, S3=50)).run(methods=["normal", "historical"])
    desk.give(prices=prices.drop(columns="S0"), positions=markets.shares(S3=50)).run(methods=["normal", "historical"])
    found = causes(desk)
    assert found[0] == {"trades"} and found[1].warns("later run lacks")


def test_a_split_is_no_trade(desk, book):
    prices = book[0].copy()
    desk.give(positions=markets.shares(S0=100)).run(as_of="2024-03-07", methods=["normal"])
    prices.iloc[-1, 0] /= 4
    split = [{"factor": "S0", "date": markets.AS_OF, "split": 4}]
    desk.give(prices=prices, positions=markets.shares(S0=400)).run(methods=["normal"], correction=split)
    assert "trades" not in causes(desk)[0]


def test_returns_from_another_start_have_the_same_unit(desk, book):
    returns, keys = book[0].pct_change().dropna(), {"methods": ["normal"], "read": {"prices": {"values": "returns"}}}
    desk.give(prices=returns.iloc[:-1], positions="underlying,market_value\nS0,1e6\n").run(**keys)
    grown = 1e6 * (1 + returns.S0.iloc[-1])
    desk.give(prices=returns.iloc[20:], positions=f"underlying,market_value\nS0,{grown}\n").run(**keys)
    assert "trades" not in causes(desk)[0]


@pytest.mark.parametrize("method", ["normal", "filtered-historical"])
def test_the_trade_is_named(desk, book, method, cut_finely):
    _, positions = book
    cut_finely()
    desk.run(as_of="2024-03-07", **KEYS)
    trade = pd.DataFrame([{"id": "BIG", "book": "b", "type": "stock", "underlying": "S4", "quantity": 30_000}])
    desk.give(positions=pd.concat([trade, positions])).run(**KEYS)
    found = causes(desk, "--method", method)[1]
    row = found.row(method=method)
    assert (found["positions"][0]["name"], found["factors"][0]["name"]) == ("BIG", "S4")
    assert all(
        sum(one["change"] for one in found[way]) == pytest.approx(row["var"] - row["var_before"])
        for way in ("positions", "factors")
    )
    assert "S4" in desk.type("compare", "latest")[1]


def test_runs_that_cannot_be_compared(desk, book):
    first = desk.run(methods=["normal"], as_of="2024-03-07")["run_id"]
    assert "first of its series" in desk.type("compare", "latest")[2]
    second = desk.run(methods=["normal"])["run_id"]
    assert "earlier one first" in desk.type("compare", second, first)[2]
    desk.run(methods=["normal"], horizon_days=2)
    assert desk.type("compare", first, "latest")[0] == 2
