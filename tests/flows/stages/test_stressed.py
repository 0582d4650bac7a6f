"""Stressed VaR, and the built-in episodes."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests import markets
from varcore_storage.scenario_file import STANDARD

HELD = {"JPM": 1000, "XOM": 800, "WMT": -300}
METHODS = ["normal", "historical", "filtered-historical"]


@pytest.fixture
def prices(desk, stocks):
    desk.give(prices=(prices := stocks.loc["2006":"2019", [*HELD, "SP500"]].copy()), positions=markets.shares(**HELD))
    return prices


def losses_of(prices, days=1):
    return -(prices[list(HELD)].pct_change(days).dropna() @ (prices.iloc[-1] * pd.Series(HELD))[list(HELD)])


@pytest.mark.parametrize("estimator", ["ewma", "ogarch"])
def test_a_given_window_has_equal_weights_and_no_filter(desk, prices, estimator):
    output = desk.run(methods=METHODS, covariance={"window": 250, "window_end": "2009-03-31", "estimator": estimator})
    losses = losses_of(prices).loc[:"2009-03-31"].iloc[-250:]
    assert output.var() == pytest.approx(
        norm.ppf(0.99) * np.sqrt((losses**2).mean()), rel=0.01 if estimator == "ogarch" else 1e-8
    )
    assert (
        output.var(method="historical")
        == output.var(method="filtered-historical")
        == pytest.approx(losses.nlargest(3).iloc[-1])
    )
    assert output["window"] == {
        "from": f"{losses.index[0]:%Y-%m-%d}",
        "to": "2009-03-31",
        "moves": 250,
        "stressed": True,
    }
    assert output["as_of"] == "2019-12-31" and desk.type("show", "latest")[1].startswith("Stressed VaR")


@pytest.mark.parametrize("days", [1, 10])
def test_the_worst_window(desk, prices, days):
    keys = {"methods": ["historical"], "horizon_days": days, "execution": {"chunk_size": 2}}
    output = desk.run(covariance={"window": 250, "window_end": "worst"}, **keys)
    each = (
        losses_of(prices, days)
        .rolling(251 - days)
        .apply(lambda own: np.quantile(own, 0.99, method="inverted_cdf"), raw=True)
    )
    assert output.var(method="historical") == pytest.approx(each.max()) == each[output["window"]["to"]]
    assert desk.run(covariance={"window": 250, "window_end": output["window"]["to"]}, **keys).numbers == output.numbers


def test_a_late_listing_neither_hides_the_worst_window_nor_passes_in_silence(desk, prices):
    prices.loc[:"2012", "JPM"] = np.nan
    output = desk.give(prices=prices, positions=markets.shares(JPM=1000)).run(
        covariance={"window": 250, "window_end": "worst"}
    )
    assert output["window"]["to"][:4] in ("2008", "2009") and output.doubts("filled", "JPM") and output.var() > 6000


def test_questions_about_a_stressed_run(desk, prices):
    keys = {"methods": METHODS, "covariance": {"window": 250, "window_end": "2009-03-31"}}
    desk.run(as_of="2019-12-30", **keys)
    output = desk.run(**keys)
    assert not any(row["volatility"] or row["trades"] for row in desk.json("compare", "latest")["results"])
    assert desk.json("history")["results"][0]["loss"] == pytest.approx(
        -(prices.diff().iloc[-1] * pd.Series(HELD)).sum()
    )
    (desk.folder / "trades.csv").write_text(markets.shares(**HELD))
    assert desk.json("whatif", "latest", "trades.csv").numbers == pytest.approx(2 * np.array(output.numbers))
    assert desk.type("backtest", "run.toml", "--from", "2019-12-02", "--to", "2019-12-20", "--direct")[0] == 2
    assert "after the run's date" in desk.refusal(covariance={"window_end": "2020-03-31"})
    assert "too few" in desk.refusal(covariance={"window_end": "2001-03-31"})


def test_the_episodes_end_at_the_indexs_low(stocks):
    for scenario in STANDARD[1:]:
        start, end = scenario.episode
        index = stocks.SP500.loc[start : pd.Timestamp(end) + pd.Timedelta(days=40)]
        assert f"{index.idxmin():%Y-%m-%d}" == end and index.min() < 0.9 * index.iloc[0]


def test_built_in_episodes_on_the_users_prices(desk, prices):
    output = desk.run(methods=["normal"], stress={"scenarios": "built-in"})
    asked = desk.json("stress", "latest")
    assert [row["scenario"][:4] for row in asked["results"]] == ["2008", "2011", "2015", "2018"] and asked.warns(
        "1987", "2020"
    )
    moves = prices.loc["2008-11-20"] / prices.loc["2008-09-12"] - 1
    assert asked["results"][0]["loss"] == pytest.approx(-(moves * prices.iloc[-1] * pd.Series(HELD)).sum())
    (desk.folder / "prices.csv").unlink()
    assert (
        output["stress"] == asked["results"] == desk.json("resume", "latest", "--direct", "--rerun", "price")["stress"]
    )
    desk.give(prices=prices.loc["2019":]).run(methods=["normal"], stress={"scenarios": "built-in"})
    assert desk.type("stress", "latest")[0] == 2


def test_a_file_of_scenarios_with_every_run(desk, prices):
    (desk.folder / "s.toml").write_text('[[scenario]]\nname = "x"\nshocks = { JPM = -0.1 }\n')
    (row,) = desk.run(methods=["normal"], stress={"scenarios": "s.toml"})["stress"]
    assert row["loss"] == pytest.approx(100 * prices.JPM.iloc[-1])
    (desk.folder / "s.toml").write_text("[[scenario]]\nshocks = { JPX = -0.1 }\n")
    assert "JPX" in desk.refusal(stress={"scenarios": "s.toml"}) and len(desk.json("runs")["runs"]) == 1
