import numpy as np
import pandas as pd
import pytest
import xarray

from tests import markets

METHODS = ["normal", "student-t", "historical", "filtered-historical", "garch-historical"]


def backtest(desk, prices, first=-30, last=-1, **keys):
    period = [f"{prices.index[at]:%Y-%m-%d}" for at in (first, last)]
    output = desk.json(
        "backtest", desk.configure(**{"methods": METHODS, **keys}), "--from", period[0], "--to", period[1], "--direct"
    )
    return output, xarray.open_zarr(output["datasets"]["backtest"]).load()


@pytest.fixture
def prices(desk):
    prices = markets.random_prices(8, 160)
    table = pd.DataFrame(
        {
            "book": list("aab"),
            "factor": ["S1", "S4", "S6"],
            "delta": [1e3, -400, 700],
            "gamma": [-3e4, 0, 1e4],
            "theta": 1.0,
        }
    )
    desk.give(prices=prices, sensitivities=table)
    return prices


@pytest.mark.parametrize("estimator", ["ewma", "factor"])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_forecast_is_that_days_run(desk, prices, estimator, gaps):
    prices.iloc[: 110 * gaps, [1, 2]] = np.nan
    keys = {"covariance": {"estimator": estimator, "window": 80, "drivers": 2}, "backtest": {"refit_days": 1}}
    output, stored = backtest(desk.give(prices=prices), prices, -6, **keys)
    day = str(stored.date.values[3])
    assert np.stack([stored["var"][3], stored.avar[3]], -1).ravel() == pytest.approx(
        desk.run(as_of=day, methods=METHODS, **keys).numbers, rel=1e-9
    )
    moves = markets.moves_of(prices)[-5:, 6]
    assert (
        stored.loss.sel(node="b").values == pytest.approx(-(1 + 700 * moves + 5e3 * moves**2))
        and output.row()["days"] == 5
    )


def test_later_prices_never_change_an_earlier_forecast(desk, prices):
    output, before = backtest(desk, prices)
    assert output.row()["exceptions"] == (before.loss[:, 0] > before["var"][:, 0, 0, 1]).sum()
    assert (
        not any(backtest(desk, prices)[0].computed.values())
        and desk.json("resume", "latest", "--direct")["results"] == output["results"]
    )
    prices.iloc[-15:] *= np.random.default_rng(0).lognormal(0, 0.2, (15, 8))
    _, after = backtest(desk.give(prices=prices), prices)
    xarray.testing.assert_equal(after["var"][:15], before["var"][:15])
    assert (after["var"][15] != before["var"][15]).any() and "Nodes that pass" in desk.type("show", "latest")[1]


def test_positions_keep_their_exposure_moneyness_and_maturity(desk, prices):
    positions = markets.random_positions(prices, 20)
    desk.inputs.pop("sensitivities")
    _, stored = backtest(desk.give(positions=positions), prices, -21, methods=["normal"], horizon_days=5)
    spots = (prices / prices.shift(5)).iloc[-16::5] * prices.iloc[-1]
    losses = markets.book_value(positions, prices.iloc[-1:]) - markets.book_value(positions, spots, 5 / 252)
    assert stored.loss[:, 0].values == pytest.approx(losses, rel=1e-4)
    dense = markets.dense_loss(positions, prices, markets.ewma(markets.moves_of(prices)[:-20]), 5)
    assert float(stored["var"][0, 0, 0, 1]) == pytest.approx(dense.var(0.99), rel=1e-5)


def test_positions_read_day_by_day(desk, prices):
    for number, day in enumerate(prices.index[-4:-1], 1):
        (desk.folder / f"held-{day:%Y-%m-%d}.csv").write_text(
            f"book,type,underlying,quantity\nday{number},stock,S2,{number}\n"
        )
    desk.inputs = {"prices": "prices.csv", "positions": "held-{as_of}.csv"}
    output, stored = backtest(desk, prices, -4)
    assert stored.loss[:, 0].values == pytest.approx(-np.arange(1, 4) * prices["S2"].diff().iloc[-3:].to_numpy())
    assert output.row("day2")["days"] == 1


def test_too_little_history_is_refused(desk, prices):
    status, _, err = desk.type("backtest", desk.configure(), "--from", "2000-01-01", "--to", markets.AS_OF, "--direct")
    assert status == 2 and "takes 30" in err


def test_days_without_a_price_are_not_passed(desk, prices):
    prices.iloc[-10:, 6] = np.nan
    output, _ = backtest(desk.give(prices=prices), prices, methods=["normal"])
    assert (output.row("a")["days"], output.row("b")["days"], output.row()["days"]) == (29, 19, 29)


@pytest.mark.parametrize("estimator", ["ewma", "factor"])
@pytest.mark.slow
def test_a_large_book_is_tested_in_a_runs_chunks_with_the_same_results(desk, cut_finely, estimator):
    prices = markets.random_prices(12, 130)
    positions = markets.random_positions(prices, 150)
    prices.iloc[:60, 2], prices.iloc[-3:, 7], prices.iloc[-5, 9] = np.nan, np.nan, prices.iloc[-5, 9] * 3
    keys = {"covariance": {"estimator": estimator, "window": 110, "drivers": 2}, "execution": {"chunk_size": 5}}
    keys["as_of"] = f"{prices.index[-6]:%Y-%m-%d}"
    output, small = backtest(desk.give(prices=prices, positions=positions), prices, -7, **keys)
    assert output.doubts("jump", "S9")
    cut_finely(2000)
    again, large = backtest(desk, prices, -7, **keys)
    xarray.testing.assert_allclose(large, small, rtol=1e-7)
    assert again["warnings"] == output["warnings"] and again.computed["price"] > 3
