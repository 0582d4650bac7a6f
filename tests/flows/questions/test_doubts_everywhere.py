"""What-if, stress, backtests and reports read inputs and raise doubts as a run does."""

import numpy as np
import openpyxl
import pytest
import xarray

from tests import markets
from varcore_flows.questions import whatif

NORMAL = {"methods": ["normal"], "levels": [0.99]}
SPLIT = [{"factor": "PG", "date": "2019-11-15", "split": 4}]
HEADER = "id,book,type,underlying,quantity,strike,expiry,volatility,price\n"


@pytest.fixture
def prices(desk, stocks):
    prices = stocks.loc[:"2019-12-30", ["MSFT", "PG", "KO", "SP500"]].iloc[-600:].copy()
    desk.give(prices=prices)
    return prices


def with_split(prices):
    return prices.assign(PG=prices.PG * np.where(prices.index < "2019-11-15", 4, 1))


def trade(desk, held, trades, **keys):
    """A what-if, and the full run with the same rows."""
    desk.give(positions=HEADER + held).run(**keys)
    (desk.folder / "trades.csv").write_text(HEADER + trades)
    return desk.json("whatif", "latest", "trades.csv"), desk.give(positions=HEADER + held + trades).run(**keys)


@pytest.mark.parametrize("methods", [["normal", "student-t"], ["normal", "filtered-historical", "garch-historical"]])
def test_a_what_if_has_the_doubts_of_the_full_run(desk, prices, methods, monkeypatch):
    if "student-t" in methods:
        monkeypatch.setattr(whatif, "_rerun", lambda *_: pytest.fail("the stored summaries were not patched"))
    held = "1,a,stock,MSFT,100,,,,\n2,a,call,MSFT,10,150,2020-06-19,0.2,\n3,d,put,SP500,-100,3190,2019-12-31,0.06,\n"
    trades = "4,b,stock,PG,1000,,,,\n5,c,call,SP500,100,3220,2019-12-31,0.12,\n"
    asked, full = trade(desk.give(prices=with_split(prices)), held, trades, methods=methods)
    assert asked["doubts"] == full["doubts"] and asked.doubts("jump", "PG") and asked.doubts("quadratic", "c: ")
    assert asked.doubts("quadratic", "d: ") and asked.numbers == pytest.approx(full.numbers)


def test_a_trade_takes_its_book_from_the_runs_file(desk, prices):
    desk.give(books="id,book\n1,tech\n2,staples\n3,tech\n")
    asked, full = trade(desk, "1,,stock,MSFT,1000,,,,\n2,,stock,PG,1000,,,,\n", "3,,stock,MSFT,5000,,,,\n", **NORMAL)
    assert asked.var("tech") == pytest.approx(markets.ewma_var(prices, MSFT=6000)) == full.var("tech")


@pytest.mark.parametrize("quote", [None, 0])
def test_a_trade_joins_the_books_chain(desk, prices, quote):
    def row(kind, quantity, strike, price=None):
        value = markets.option_value(
            1 if kind == "call" else -1, prices.SP500.iloc[-1], strike, 81 / 365, 0.14, 0.02, 0.04
        )
        return f",a,{kind},SP500,{quantity},{strike},2020-03-20,,{value if price is None else price}\n"

    held = row("call", -1000, 3100) + row("put", -1, 3100) + row("call", -1, 3220) + row("put", -1, 3220)
    options = {"implied_carry": True, "bad_price": "fallback"}
    asked, full = trade(desk, held, row("call", 1000, 3101, quote), options=options, **NORMAL)
    assert asked.var() == pytest.approx(full.var(), rel=1e-6) and asked.var() < 0.01 * asked.row()["var_before"]


def test_an_episode_is_doubted_and_corrected(desk, prices):
    (desk.folder / "s.toml").write_text("[[scenario]]\nfrom = 2019-11-01\nto = 2019-11-29")
    desk.give(prices=with_split(prices), positions=markets.shares(PG=1000)).run(**NORMAL)
    right = 1000 * prices.PG.iloc[-1] * (1 - prices.PG["2019-11-29"] / prices.PG["2019-11-01"])
    assert desk.json("stress", "latest", "s.toml").doubts("jump", "2019-11-15", f"would be {right:,.0f}")
    assert desk.type("stress", "latest", "s.toml", "--strict")[0] == 4
    desk.run(correction=SPLIT, **NORMAL)
    mended = desk.json("stress", "latest", "s.toml", "--strict")
    assert mended["results"][0]["loss"] == pytest.approx(right) and not mended["doubts"]


def backtest(desk, start, end, **keys):
    output = desk.json("backtest", desk.configure(**NORMAL | keys), "--from", start, "--to", end, "--direct")
    return output, xarray.open_zarr(output["datasets"]["backtest"]).load()


def test_a_backtest_doubts_corrects_and_folds(desk, prices):
    period = "2019-11-08", "2019-11-22"
    clean, right = backtest(desk.give(positions=markets.shares(PG=1000)), *period)
    doubted, _ = backtest(desk.give(prices=with_split(prices).resample("D").ffill()), *period)
    assert not clean["doubts"] and len(doubted["doubts"]) == 1 and doubted.doubts("jump", "On 7 days", "2019-11-15")
    assert desk.type("show", "latest", "--strict")[0] == 4
    mended, found = backtest(desk, *period, correction=SPLIT)
    xarray.testing.assert_allclose(found, right)
    assert not mended["doubts"] and mended.warns("corrected") and mended.warns("folded")


def test_a_backtest_looks_at_the_day_of_its_last_loss(desk, prices):
    desk.give(prices=with_split(prices), positions=markets.shares(PG=1000))
    assert backtest(desk, "2019-11-11", "2019-11-14")[0].doubts("jump", "PG", "2019-11-15")


def test_an_episode_that_ends_in_a_gap_is_doubted(desk, stocks):
    prices = stocks.loc["2018":"2020"].copy()
    prices.loc["2020-03-05":"2020-03-12", "JPM"] = np.nan
    (desk.folder / "s.toml").write_text("[[scenario]]\nfrom = 2020-02-19\nto = 2020-03-12")
    assert not desk.give(prices=prices, positions=markets.shares(JPM=100)).run(**NORMAL)["doubts"]
    assert desk.json("stress", "latest", "s.toml").doubts("gaps", "JPM", "scenario 1")


def test_a_backtest_leaves_a_dead_holding_out_of_forecast_and_loss(desk, prices):
    period, keys = ("2019-10-01", "2019-10-31"), {"as_of": "2019-09-02"}
    _, alone = backtest(desk.give(positions=markets.shares(MSFT=1000)), *period, **keys)
    prices.loc["2019-10-02":, "KO"] = np.nan
    output, found = backtest(desk.give(prices=prices, positions=markets.shares(MSFT=1000, KO=9000)), *period, **keys)
    xarray.testing.assert_allclose(found, alone)
    assert output.warns("KO", "stopped", "left out of the forecast")


def test_a_workbook_and_explain_carry_the_doubts(desk, prices):
    (doubt,) = desk.give(prices=with_split(prices), positions=markets.shares(PG=1)).run(**NORMAL)["doubts"]
    assert "Doubts (1)" in desk.type("report", "latest", "--out", "r.xlsx")[1]
    assert openpyxl.load_workbook(desk.folder / "r.xlsx")["doubts"]["B2"].value == doubt["text"]
    assert desk.json("explain", "latest")["doubts"] == [doubt]
