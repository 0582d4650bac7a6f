"""Currencies, volatility risk and market prices, against a plain revaluation of the whole book."""

import numpy as np
import pandas as pd
import pytest
import xarray

import varcore
from tests import markets

HUBS = ["EURUSD", "USDJPY", "VIX"]


def world(stocks, size=1.0, days=150):
    """Prices, and positions in three currencies whose options all follow VIX."""
    moves = size * markets.moves_of(markets.random_prices(stocks + 3, days)) * np.r_[np.ones(stocks + 2), -4]
    prices = markets.prices_from(moves, [*(f"S{index}" for index in range(stocks)), *HUBS])
    prices = prices / prices.iloc[-1] * np.r_[np.full(stocks, 100), 1.1, 150, 18]
    positions = markets.random_positions(prices.iloc[:, :stocks], 4 * stocks).assign(volatility_factor="VIX")
    positions["currency"] = np.array(["USD", "EUR", "JPY"])[positions.underlying.str[1:].astype(int) % 3]
    positions["quantity"] *= np.where(positions.currency == "JPY", 150, 1)
    more = [
        {"id": "cash", "book": "b", "type": "cash", "quantity": -3e6, "multiplier": 1, "currency": "EUR"},
        {"id": "home", "book": "b", "type": "cash", "quantity": 5, "multiplier": 1, "currency": "USD"},
        {
            "id": "fx",
            "book": "b",
            "type": "future",
            "underlying": "USDJPY",
            "quantity": 2e6,
            "multiplier": 1,
            "currency": "JPY",
        },
    ]
    return prices, pd.concat([positions, pd.DataFrame(more)], ignore_index=True)


def profit(positions, prices, moves, elapsed):
    """By scenario. The move of USDJPY is that of its inverse."""
    spot, moves = prices.iloc[-1], pd.DataFrame(np.vstack([np.zeros(prices.shape[1]), moves]), columns=prices.columns)
    levels = (1 + moves) * spot
    levels["USDJPY"] = spot["USDJPY"] / (1 + moves["USDJPY"])
    rates, total = (
        {"USD": 1, "EUR": levels["EURUSD"].to_numpy(), "JPY": 1 / levels["USDJPY"].to_numpy()},
        np.zeros(len(moves)),
    )
    time, shift = np.r_[0, np.full(len(moves) - 1, elapsed)], 1 + moves["VIX"].to_numpy()
    for row in positions.itertuples():
        value = 1 if row.type == "cash" else levels[row.underlying].to_numpy()
        if row.type == "future":
            value = value - spot[row.underlying]
        elif row.type in ("call", "put"):
            years = (pd.Timestamp(row.expiry) - prices.index[-1]).days / 365 - time
            value = markets.option_value(
                1 if row.type == "call" else -1, value, row.strike, years, row.volatility * shift
            )
        total += row.quantity * row.multiplier * value * rates[row.currency]
    return total[1:] - total[0]


def factor_moves(prices):
    return markets.moves_of(prices.assign(USDJPY=1 / prices["USDJPY"]))


@pytest.mark.parametrize(("stocks", "estimator"), [(9, "ewma"), (9, "factor"), (260, "factor")])
def test_chunks_equal_a_dense_answer(desk, stocks, estimator):
    prices, positions = world(stocks)
    count, step = stocks + 3, 2e-4
    bumps = step * np.eye(count)

    def gain(moves, elapsed=0.0):
        return profit(positions, prices, moves, elapsed)

    up, down = gain(bumps), gain(-bumps)
    gamma = np.diag(up + down) / step**2
    for hub in range(stocks, count):
        cross = sum(one * other * gain(one * bumps + other * bumps[hub]) for one in (1, -1) for other in (1, -1))
        gamma[hub] = gamma[:, hub] = cross / (4 * step**2)
    theta = (gain(0 * bumps[:1], 1e-6) - gain(0 * bumps[:1], -1e-6))[0] / 2e-6 / 252
    covariance = (
        markets.ewma(factor_moves(prices))
        if estimator == "ewma"
        else markets.factor_covariance(factor_moves(prices), 2)
    )
    dense = varcore.delta_gamma((up - down) / (2 * step), gamma, covariance, theta).var(0.99)

    desk.give(prices=prices, positions=positions)
    keys = {"currency": "USD", "methods": ["normal"], "covariance": {"estimator": estimator, "drivers": 2}}
    whole, cut = (desk.run(execution={"chunk_size": size}, **keys) for size in (1000, stocks // 4))
    assert abs(cut.var() - dense) <= cut.row()["error"] + 2e-6 * dense
    assert cut.numbers == pytest.approx(whole.numbers, rel=1e-9) and not cut.warns("vega")
    assert cut.computed["price"] >= 4


def test_historical_revalues_volatility_and_currencies(desk):
    prices, positions = world(9)
    output = desk.give(prices=prices, positions=positions).run(
        currency="USD", methods=["historical"], execution={"chunk_size": 4}
    )
    losses, expected = (
        xarray.open_zarr(output["datasets"]["paths/historical"]).loss.values[:, 0],
        -profit(positions, prices, factor_moves(prices), 1 / 252),
    )
    assert losses == pytest.approx(expected, abs=1e-5 * expected.std())


def test_full_revaluation_nears_delta_gamma_as_moves_shrink(desk):
    def gap(size):
        prices, positions = world(9, size)
        desk.give(prices=prices, positions=positions.assign(style="american", rate=0.05, expiry="2026-03-08"))
        runs = [
            desk.run(
                currency="USD", methods=["monte-carlo"], method={"monte-carlo": {"paths": 500, "revaluation": how}}
            )
            for how in ("full", "delta-gamma")
        ]
        full, quadratic = (xarray.open_zarr(run["datasets"]["paths/monte-carlo"]).loss.values[:, 0] for run in runs)
        return np.std(full - quadratic) / np.std(full)

    wide, narrow = gap(2.0), gap(0.1)
    assert narrow < wide / 3 and narrow < 2e-3


def test_sensitivities_to_an_inverted_rate_keep_their_meaning(desk):
    prices, _ = world(3)
    desk.give(prices=prices, sensitivities="factor,delta\nUSDJPY,1e6\n")
    plain, inverted = (
        desk.run(methods=["historical"], **keys).var(method="historical") for keys in ({}, {"currency": "USD"})
    )
    assert inverted == pytest.approx(plain, rel=2e-3)


def test_currencies_must_be_convertible(desk):
    prices, positions = world(3)
    desk.give(prices=prices, positions=positions)
    assert 'currency = "USD"' in desk.refusal()
    assert "Add the series CHFUSD" in desk.give(positions=positions.replace("EUR", "CHF")).refusal(currency="USD")


def chain(prices, rate=0.0, dividend=0.0):
    table = pd.DataFrame(
        [(kind, strike) for kind in ("call", "put") for strike in (80, 90, 100, 110)], columns=["type", "strike"]
    )
    table = table.assign(underlying="S0", quantity=-10, expiry="2025-03-08", volatility=0.5 - table.strike / 400)
    sign = np.where(table.type == "call", 1, -1)
    return table, markets.option_value(sign, prices["S0"].iloc[-1], table.strike, 1, table.volatility, rate, dividend)


def test_prices_give_the_same_risk_as_their_volatilities(desk):
    prices, _ = world(3)
    table, quotes = chain(prices, 0.04, 0.015)
    expected = desk.give(prices=prices, positions=table.assign(dividend_yield=0.015)).run(rate=0.04)
    assert sum("vega risk is left out" in warning for warning in expected["warnings"]) == 1
    quoted = table.drop(columns="volatility").assign(price=quotes)
    assert desk.give(positions=quoted.assign(dividend_yield=0.015)).run(rate=0.04).numbers == pytest.approx(
        expected.numbers, rel=1e-8
    )
    implied = desk.give(positions=quoted).run(options={"implied_carry": True})
    assert implied.numbers == pytest.approx(expected.numbers, rel=1e-8) and not implied.warns("calls and puts imply")


@pytest.mark.parametrize(("strikes", "told"), [([100], "rate -9.5%, yield 0.0%"), ([90, 110], "yield 10.5%")])
def test_a_close_out_of_step_with_the_quotes_is_warned_of(desk, strikes, told):
    prices, _ = world(3)
    table, quotes = chain(0.9 * prices)  # Parity then gives a rate of -log(1.1), or a yield of -log(0.9).
    quoted = table.drop(columns="volatility").assign(price=quotes)[table.strike.isin(strikes)]
    output = desk.give(prices=prices, positions=quoted).run(options={"implied_carry": True})
    assert output.warns("calls and puts imply", "S0 in 365 days", told)


def test_a_price_out_of_range_is_refused_or_warned_of(desk):
    prices, _ = world(3)
    table, quotes = chain(prices)
    expected = desk.give(prices=prices, positions=table).run()
    desk.give(positions=table.drop(columns="volatility").assign(price=np.where(table.index == 1, 9.0, quotes)))
    assert 'row 3, column "price": 9 is not inside the no-arbitrage range, 10 to 100' in desk.refusal()
    output = desk.run(options={"bad_price": "fallback"})
    assert output.warns("no-arbitrage", "rows 3") and output.numbers == pytest.approx(expected.numbers, rel=1e-8)


def test_an_option_on_a_future_has_no_carry(desk):
    prices, _ = world(3)
    table, _ = chain(prices)
    black = desk.give(prices=prices, positions=table.assign(on_future=True)).run(rate=0.05)
    assert black.numbers == desk.give(positions=table.assign(dividend_yield=0.05)).run(rate=0.05).numbers


def test_an_option_on_a_negative_price(desk):
    prices = markets.random_prices(1) - 150
    rows = "a,call,S0,1,-40,2024-09-01,25\na,put,S0,-1,-40,2024-09-01,25\nb,future,S0,1,,,\n"
    desk.give(prices=prices, positions="book,type,underlying,quantity,strike,expiry,volatility\n" + rows)
    output = desk.run(methods=["normal", "historical"], factors={"absolute": ["S0"]})
    for method in ("normal", "historical"):
        assert output.var("a", method) == pytest.approx(output.var("b", method))


def test_a_currency_that_only_the_holdings_name_still_counts(desk):
    desk.give(prices=world(3)[0], positions="type,underlying,quantity,currency\nstock,S0,1,CHF\n")
    assert desk.run()["currency"] == "CHF"
    (desk.folder / "trades.csv").write_text("type,underlying,quantity,currency\nstock,S1,1,GBP\n")
    assert "GBPCHF" in desk.type("whatif", "latest", "trades.csv")[2]
    assert "CHF and GBP" in desk.give(sensitivities="factor,delta,currency\nS0,1,GBP\n").refusal()


def test_rows_that_contradict_their_type(desk):
    desk.give(prices=world(3)[0], positions="type,underlying,quantity\ncash,EUR,1000\n")
    assert 'Put EUR in a column "currency"' in desk.refusal(currency="USD")
    output = desk.give(
        positions="type,underlying,quantity,strike,expiry\nstock,S0,1,90,\nfuture,S0,1,,2020-01-17\n"
    ).run()
    assert output.warns("rows 2 have a strike") and output.warns("rows 3 are futures past their expiry")


def test_a_book_of_only_expired_options_has_no_risk(desk):
    rows = "book,type,underlying,quantity,strike,expiry,volatility\na,stock,S0,5,,,\nb,call,S1,9,100,2024-01-05,0.2\n"
    output = desk.give(prices=markets.random_prices(2), positions=rows).run()
    assert output.var("b") == 0 < output.var("a") == pytest.approx(output.var())
