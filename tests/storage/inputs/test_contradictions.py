"""Positions that contradict themselves, and exchange rates."""

import numpy as np
import pytest

from tests import markets

HEADER = "type,underlying,quantity,strike,expiry,volatility,price\n"


@pytest.fixture
def prices(desk):
    prices = markets.random_prices(4, 300)
    prices /= prices.iloc[-1] / [100, 1.1, 0.85, 150]
    desk.give(prices=prices)
    return prices


def put(volatility, price=None):
    price = markets.option_value(-1, 100, 95, 77 / 365, 0.25) if price is None else price
    return HEADER + f"put,S0,-1000,95,2024-05-24,{volatility},{price}\n"


def test_a_volatility_beside_a_price(desk, prices):
    right = desk.give(positions=put(0.25)).run()
    placeholder = desk.give(positions=put(1e-5)).run()
    assert placeholder.numbers == pytest.approx(right.numbers) and placeholder.doubts("volatility", "placeholder")
    assert desk.give(positions=put(0.0625)).run().doubts("volatility", "does not give the price", "0.25")
    assert desk.give(positions=put(1e-5, "")).run().doubts("volatility", "next to nothing")
    assert not right["doubts"] and not desk.give(positions=put(0.27)).run()["doubts"]
    dwarfed = desk.give(positions=put(0.0625) + "stock,S0,1e6,,,,\n").run()
    assert not dwarfed["doubts"] and dwarfed.warns("does not give the price")


def test_contracts_without_a_multiplier(desk, prices):
    row = "put,S0,-10,95,2024-05-24,0.25"
    assert desk.give(positions=f"type,underlying,contracts,strike,expiry,volatility\n{row}").run().doubts("multiplier")
    header = "type,underlying,quantity,strike,expiry,volatility,multiplier\n"
    assert desk.give(positions=f"{header}{row},100\n{row},\nstock,S0,5,,,,").run().doubts("multiplier", "row 3 (S0),")
    assert not desk.give(positions=f"{header}{row},\nstock,S0,5,,,,").run()["doubts"]


@pytest.mark.parametrize("role", ["positions", "sensitivities"])
def test_a_file_without_rows(desk, prices, role):
    desk.give(positions=markets.shares(S0=1), sensitivities="factor,delta\nS0,1\n")
    desk.give(**{role: HEADER if role == "positions" else "factor,delta\n"})
    assert desk.run().doubts("empty", f"{role}.csv")


def test_blank_currencies_beside_a_named_one(desk, prices):
    rates = prices.rename(columns={"S1": "EURUSD"})
    desk.give(prices=rates, positions="book,type,underlying,quantity,currency\nus,stock,S0,10,\nfx,cash,,1e6,EUR\n")
    assert desk.run().doubts("currency", "row 2")
    told = desk.run(currency="USD")
    assert told.var("fx") == pytest.approx(markets.ewma_var(rates, EURUSD=1e6)) and not told["doubts"]


@pytest.mark.parametrize(
    "names",
    [
        ("GBPUSD",),
        ("GBP/USD",),
        ("GBPUSD=X",),
        ("GBPUSD Curncy",),
        ("GBP=X",),
        ("EURUSD", "EURGBP"),
        ("USD/EUR", "GBPEUR=X"),
    ],
)
def test_an_exchange_rate_under_any_name(desk, prices, names):
    cable, euro = prices.S1 / prices.S2, prices.S1
    rates = {"GBP=X": 1 / cable, "EURUSD": euro, "EURGBP": prices.S2, "USD/EUR": 1 / euro, "GBPEUR=X": 1 / prices.S2}
    desk.give(prices=prices[["S0"]].assign(**{name: rates.get(name, cable) for name in names}))
    desk.give(positions="type,quantity,currency\ncash,1e6,GBP\n")
    output = desk.run(currency="USD", methods=["normal", "historical"])
    assert output.var() == pytest.approx(markets.ewma_var(cable.to_frame("X"), X=1e6))
    assert output.var(method="historical") == pytest.approx(
        np.sort(-cable.pct_change().dropna())[296] * 1e6 * cable.iloc[-1]
    )
    assert output.warns("follows from") == (len(names) == 2)


def test_a_cross_under_stress_and_under_a_given_covariance(desk, prices):
    rates = prices.rename(columns={"S1": "EURUSD", "S2": "EURGBP"})
    desk.give(prices=rates, positions="type,quantity,currency\ncash,1e6,GBP\n")
    estimated = desk.run(currency="USD", methods=["normal"], covariance={"estimator": "sample"})
    (desk.folder / "s.toml").write_text(
        "[[scenario]]\nshocks = { EURUSD = -0.1 }\n[[scenario]]\nshocks = { EURGBP = 0.25 }"
    )
    losses = [row["loss"] for row in desk.json("stress", "latest", "s.toml")["results"]]
    assert losses == pytest.approx(np.array([0.1, 0.2]) * 1e6 * 1.1 / 0.85)
    desk.give(covariance=rates.pct_change().cov().rename_axis("factor"))
    assert desk.run(currency="USD", methods=["normal"]).var() == pytest.approx(estimated.var(), rel=0.01)


@pytest.mark.parametrize("factor", ["GBPUSD", "EURGBP"])
def test_a_spike_in_a_cross_is_corrected_under_either_name(desk, prices, factor):
    prices.iloc[-3, 2] *= 1.3
    rates = prices.rename(columns={"S1": "EURUSD", "S2": "EURGBP"})
    desk.give(prices=rates, positions="type,quantity,currency\ncash,1e6,GBP\n")
    assert desk.run(currency="USD").doubts("jump", 'factor = "GBPUSD"')
    output = desk.run(currency="USD", correction=[{"factor": factor, "date": "2024-03-06", "drop": True}])
    rates["X"] = (rates.EURUSD / rates.EURGBP).mask(rates.index == "2024-03-06").ffill()
    assert output.var() == pytest.approx(markets.ewma_var(rates, X=1e6)) and not output["doubts"]


def test_crosses_that_nothing_holds_change_nothing(desk, prices):
    desk.give(prices=prices.rename(columns={"S1": "EURUSD", "S2": "EURGBP"}), positions=markets.shares(S0=1, S3=-1))
    keys = {"covariance": {"estimator": "factor", "drivers": 1}}
    assert desk.run(currency="USD", **keys).numbers == pytest.approx(desk.run(**keys).numbers, rel=1e-9)
