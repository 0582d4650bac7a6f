"""Faults of the calendar, planted in real prices. The right number is that of the prices before."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests import markets

NORMAL = {"methods": ["normal"], "levels": [0.99]}
BOOK = {"MSFT": 1000, "PG": 1000}


@pytest.fixture
def prices(desk, stocks):
    desk.give(positions=markets.shares(**BOOK))
    return stocks.loc[:"2019-12-27", ["MSFT", "PG", "KO"]].iloc[-700:].copy()


def coin(prices):
    """A series that trades on every day."""
    days = pd.date_range(prices.index[0], prices.index[-1], name="date")
    return pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.03, len(days)).cumsum()), days, name="COIN")


@pytest.mark.parametrize("filled", [False, True])
@pytest.mark.parametrize("with_coin", [False, True])
def test_weekends_are_folded(desk, prices, filled, with_coin):
    daily = prices.resample("D").ffill() if filled else prices.resample("D").asfreq()
    output = desk.give(prices=daily.join(coin(prices)) if with_coin else daily).run(**NORMAL)
    assert output.var() == pytest.approx(markets.ewma_var(prices, **BOOK)) and not output["doubts"]
    assert output.warns("folded") == (filled or with_coin)


def test_weekends_stay_where_all_trade_or_if_asked(desk, prices):
    daily = prices.resample("D").ffill()
    kept = desk.give(prices=daily).run(calendar={"weekends": "keep"}, **NORMAL)
    assert kept.var() == pytest.approx(markets.ewma_var(daily, **BOOK))
    alone = coin(prices).to_frame()
    desk.give(prices=alone, positions=markets.shares(COIN=1))
    assert desk.run(**NORMAL).var() == pytest.approx(markets.ewma_var(alone, COIN=1))
    folded = desk.run(calendar={"weekends": "fold"}, **NORMAL)
    assert folded.var() == pytest.approx(markets.ewma_var(alone[alone.index.day_of_week < 5], COIN=1))


def test_a_weekly_series_makes_no_holidays_for_the_others(desk, prices):
    market = coin(prices).to_frame().join(prices.PG[prices.index.day_of_week == 2])
    output = desk.give(prices=market, positions=markets.shares(COIN=1)).run(**NORMAL)
    assert output.var() == pytest.approx(markets.ewma_var(market[market.index.day_of_week < 5], COIN=1))


def test_a_closure_of_two_weeks_is_a_holiday(desk, stocks):
    prices = stocks.loc["2018":"2019-10-31", list(BOOK)].drop(pd.bdate_range("2019-10-07", "2019-10-18"))
    output = desk.give(prices=prices, positions=markets.shares(**BOOK)).run(**NORMAL)
    assert output.var() == pytest.approx(markets.ewma_var(prices, **BOOK)) and not output["warnings"]


@pytest.mark.parametrize("fault", ["hole", "sparse", "weekly"])
def test_a_move_is_scaled_by_its_length(desk, prices, fault):
    kept = {
        "hole": prices.drop(prices.index[-70:-10]),
        "sparse": prices[np.append(np.random.default_rng(0).random(699) < 0.4, True)],
        "weekly": prices[prices.index.day_of_week == 4],
    }[fault].iloc[-400:]
    output = desk.give(prices=kept).run(**NORMAL)
    days = kept.index.to_numpy().astype("datetime64[D]")
    lengths = np.busday_count(days[:-1], days[1:])
    lengths = np.where(lengths > 11, lengths, 1) if fault == "hole" else lengths
    money = 1000 * kept.iloc[-1].to_numpy()[:2]
    covariance = markets.ewma(markets.moves_of(kept)[:, :2] / np.sqrt(lengths)[:, None])
    assert output.var() == pytest.approx(norm.ppf(0.99) * np.sqrt(money @ covariance @ money))
    assert output.doubts("calendar", "absent")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London"])
def test_dates_that_utc_makes_a_day_early_are_shifted(desk, prices, zone):
    (folder := desk.folder / "prices").mkdir()
    prices["PG"] = prices["MSFT"] * (1 + np.random.default_rng(0).normal(0, 0.003, len(prices)))
    prices["MSFT"].rename("close").to_csv(folder / "MSFT.csv")
    prices["PG"].rename("close").tz_localize(zone).tz_convert("UTC").to_csv(folder / "PG.csv")
    output = desk.give(prices=folder).run(**NORMAL)
    assert output.var() == pytest.approx(markets.ewma_var(prices, **BOOK), rel=1e-3) and output.warns(
        "PG", "a day early"
    )


def test_a_market_that_trades_on_sundays_is_not_shifted(desk, prices):
    sunday = prices["PG"].set_axis(prices.index + pd.to_timedelta(2 * (prices.index.day_of_week == 4), "D"))
    assert not desk.give(prices=prices.drop(columns="PG").join(sunday, how="outer")).run(**NORMAL).warns("shifted to")


@pytest.mark.parametrize("days", [1, -1])
def test_a_column_that_is_a_row_off_is_doubted(desk, stocks, days):
    prices = stocks.loc["2018":"2019", ["JPM", "BAC", "SP500"]].copy()
    prices["BAC"] = prices["BAC"].shift(days)
    output = desk.give(prices=prices, positions=markets.shares(JPM=250, BAC=-1000)).run(**NORMAL)
    assert [doubt["series"] for doubt in output.doubts("shift")] == [["BAC"]]


def test_a_missing_last_price_is_never_drawn_from_the_past(desk, stocks):
    for end in ("2021-03-01", "2021-06-15", "2021-09-07", "2022-01-05"):
        prices = stocks.loc[:end, ["SP500"]].iloc[-520:].copy()
        prices["OTHER"] = np.exp(np.random.default_rng(0).normal(0, 0.005, 520).cumsum())
        right = markets.ewma_var(prices.iloc[:-1], SP500=10)
        prices.iloc[-1, 0] = np.nan
        output = desk.give(prices=prices, positions=markets.shares(SP500=10)).run(**NORMAL)
        assert output.var() == pytest.approx(right, rel=0.04) and not output["doubts"]


def test_a_missing_last_price_follows_a_crash(desk, stocks):
    prices = stocks.loc["2018":"2020-03-09"].copy()
    right = markets.ewma_var(prices, SP500=1)
    prices.iloc[-1, -1] = np.nan
    output = desk.give(prices=prices, positions=markets.shares(SP500=1)).run(**NORMAL)
    assert output.var() / prices["SP500"].iloc[-2] == pytest.approx(right / stocks.SP500["2020-03-09"], rel=0.05)


def test_frozen_prices(desk, prices):
    desk.give(positions=markets.shares(MSFT=1000))

    def frozen(first, end):
        changed = prices.copy()
        changed.iloc[first:end, 0] = changed.iloc[first - 1, 0]
        return changed, desk.give(prices=changed).run(**NORMAL)

    changed, nine = frozen(-40, -31)
    assert nine.var() == pytest.approx(markets.ewma_var(changed, MSFT=1000))
    changed, caught_up = frozen(-43, -3)
    assert caught_up.var() < 0.6 * markets.ewma_var(changed, MSFT=1000) and caught_up.doubts("filled", "MSFT")
    changed, lasting = frozen(-30, None)
    assert lasting.var() == pytest.approx(markets.ewma_var(changed, MSFT=1000)) and lasting.doubts("stale", "MSFT")
    _, long_ago = frozen(-400, -340)
    assert long_ago.var() == pytest.approx(markets.ewma_var(prices, MSFT=1000), rel=1e-6) and not long_ago["doubts"]


@pytest.mark.parametrize(
    ("end", "columns", "doubted"), [("2019-10-31", 1, False), ("2020-03-16", 1, True), ("2019-10-31", 21, True)]
)
def test_a_few_unchanged_closes_matter_only_in_a_crash_or_a_dead_feed(desk, stocks, end, columns, doubted):
    prices = stocks.loc["2018":end].copy()
    prices.iloc[-9:, :columns] = prices.iloc[-10, :columns].to_numpy()
    output = desk.give(prices=prices, positions=markets.shares(AAPL=100)).run()
    assert output.var() == pytest.approx(markets.ewma_var(prices, AAPL=100))
    assert bool(output.doubts("stale", "AAPL")) == doubted == bool(output["doubts"])


def test_a_feed_that_freezes_for_many_small_holdings_is_one_doubt(desk, stocks):
    prices = stocks.loc["2018":"2019"].drop(columns="SP500")
    prices.iloc[-25:, :10] = prices.iloc[-26, :10].to_numpy()
    output = desk.give(prices=prices, positions=markets.shares(**(1e5 / prices.iloc[-1]))).run(**NORMAL)
    assert sum(len(doubt["series"]) for doubt in output.doubts("stale")) == 10 and len(output["doubts"]) < 4


def test_a_tenor_and_a_peg_may_stand_still(desk, prices):
    steps = np.random.default_rng(0).choice([-1, 0, 1], (2, 700), p=[0.15, 0.7, 0.15])
    steps[:, -15:] = steps[:, -60:-40] = 0
    prices["3M"], prices["EURBGN"] = 0.001 + 1e-4 * steps[0].cumsum(), 1.9558 + 1e-4 * steps[1].cumsum()
    desk.inputs.clear()
    desk.give(prices=prices, sensitivities="book,factor,delta\na,3M,1e6\nb,EURBGN,1e6\n")
    output = desk.run(factors={"absolute": ["3M"]}, **NORMAL)
    assert output.var("a") == pytest.approx(norm.ppf(0.99) * 100 * np.sqrt(markets.ewma(steps[:1, -500:].T).item()))
    assert not output["doubts"]


def test_a_late_listing_keeps_its_hedge(desk, stocks):
    prices = stocks.loc["2018":"2019"].copy()
    prices["NEW"] = prices["AMD"] * np.exp(np.random.default_rng(0).normal(0, 0.002, len(prices)).cumsum())
    keys = {"methods": ["historical", "filtered-historical"], "levels": [0.99]}
    right = desk.give(
        prices=prices, positions=markets.shares(NEW=1e6 / prices.NEW.iloc[-1], AMD=-1e6 / prices.AMD.iloc[-1])
    ).run(**keys)
    prices.iloc[:300, -1] = np.nan
    late = desk.give(prices=prices).run(**keys)
    assert late.numbers == pytest.approx(right.numbers, rel=0.5)
    assert desk.run(execution={"chunk_size": 4}, **keys).numbers == pytest.approx(late.numbers, rel=1e-9)


def test_returns_are_not_taken_for_prices(desk, prices):
    desk.give(prices=prices.pct_change().dropna())
    assert "MSFT looks like daily returns" in (message := desk.refusal()) and "absolute" not in message
    assert desk.run(factors={"absolute": list(prices)}).doubts("returns", "PG")
    assert desk.give(prices=1 + prices.pct_change().dropna()).run().doubts("returns", "PG")
