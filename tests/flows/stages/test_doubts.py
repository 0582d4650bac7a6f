"""The second opinion and influence, on real prices."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from tests import markets

ALL = {"methods": ["normal", "historical", "filtered-historical"], "levels": [0.99]}
OPTIONS = "book,type,underlying,quantity,strike,expiry,volatility\n"


@pytest.fixture
def prices(desk, stocks):
    prices = stocks.loc[:"2019-12-30", ["MSFT", "PG", "KO", "SP500"]].iloc[-520:].copy()
    desk.give(prices=prices, positions="book,type,underlying,quantity\na,stock,PG,1000\nb,stock,KO,10\n")
    return prices


def figures(text):
    """The two in "would be about X, not Y"."""
    without, now = text.split("would be about ")[1].split(". ")[0].split(", not ")
    return float(without.replace(",", "")), float(now.replace(",", ""))


@pytest.mark.parametrize("ratio", [1.5, 4, 0.1])
def test_a_split_is_doubted_and_corrected(desk, prices, ratio):
    right = desk.run(**ALL)
    prices.loc[:"2019-12-19", "PG"] *= ratio
    output = desk.give(prices=prices).run(**ALL)
    (doubt,) = output["doubts"]
    assert not right["doubts"] and doubt["text"] in output["warnings"] and f"split = {ratio}" in doubt["text"]
    assert (doubt["kind"], doubt["nodes"], doubt["series"]) == ("jump", ["total", "a"], ["PG"])
    method, measure, node = re.search(r"the 99% (\S+) (A?VaR) of (\S+)", doubt["text"]).groups()
    expected = [run.row(node, method)[measure.lower()] for run in (right, output)]
    assert figures(doubt["text"]) == pytest.approx(expected, rel=0.02)
    correction = [{"factor": "PG", "date": "2019-12-20", "split": ratio}]
    mended = desk.run(correction=correction, **ALL)
    assert mended.numbers == pytest.approx(right.numbers) and not mended["doubts"] and mended.warns("PG is corrected")
    assert (
        desk.run(as_of="2019-12-19", correction=correction, **ALL).numbers
        == desk.run(as_of="2019-12-19", **ALL).numbers
    )


@pytest.mark.parametrize("estimator", ["ewma", "sample", "factor"])
def test_a_bad_tick_is_doubted_and_dropped(desk, prices, estimator):
    keys = {"methods": ["normal"], "covariance": {"estimator": estimator}}
    prices.loc["2019-12-23", "PG"] = np.nan
    right = desk.give(prices=prices).run(**keys)
    prices.loc["2019-12-23", "PG"] = 1.6 * prices.loc["2019-12-20", "PG"]
    (doubt,) = desk.give(prices=prices).run(**keys).doubts("jump", "bad tick", "date = 2019-12-23 and drop = true")
    assert figures(doubt["text"])[0] == pytest.approx(right.var("a"), rel=0.1)
    assert desk.run(correction=[{"factor": "PG", "date": "2019-12-23", "drop": True}], **keys).numbers == right.numbers


def test_a_bad_last_price_is_not_only_called_a_split(desk, prices):
    prices.iloc[-1, 1] /= 100
    assert desk.give(prices=prices).run().doubts("jump", "last price", "drop = true, or split = 100")


def test_a_whole_curve_that_changes_its_unit(desk):
    curve = markets.random_prices(6, 300) / 40
    curve.iloc[-20:] /= 100
    desk.give(prices=curve, sensitivities="factor,delta\nS0,1e5\n")
    assert desk.run(methods=["normal"], factors={"absolute": list(curve)}).doubts("jump", "change of unit")


def test_a_fault_that_moves_nothing_is_no_doubt(desk, prices):
    prices.iloc[:100, 1] *= 2
    prices.iloc[-3, 0] *= 2
    output = desk.give(prices=prices).run(methods=["normal"])
    assert not output["doubts"] and output.warns("PG", "jumps") and desk.run(**ALL).doubts("jump", "PG", "AVaR")


def test_a_large_fault_does_not_hide_a_smaller_one(desk, prices):
    prices.iloc[-4, 1] *= 100
    prices.iloc[:-6, 2] *= 2
    output = desk.give(prices=prices, positions=markets.shares(PG=1000, KO=1000)).run(methods=["normal"])
    assert [doubt["series"] for doubt in output["doubts"]] == [["PG"], ["KO"]]


@pytest.mark.parametrize("day", ["1997-10-27", "2008-10-15", "2018-02-05", "2020-02-27", "2020-03-16"])
@pytest.mark.parametrize("alone", [False, True])
def test_a_real_crash_is_neither_doubted_nor_damped(desk, stocks, day, alone):
    prices = stocks.loc[:day, ["SP500"] if alone else list(stocks)].iloc[-520:]
    output = desk.give(prices=prices, positions=markets.shares(SP500=10)).run()
    assert output.var() == pytest.approx(markets.ewma_var(prices, SP500=10)) and not output["doubts"]


def test_a_currency_that_spikes_or_leaves_its_peg(desk, prices):
    moves = np.random.default_rng(0).normal(0, 1, 520) * np.where(np.arange(520) < 200, 0.0004, 0.005)
    moves[200] = 0.17
    desk.give(positions="type,quantity,currency\ncash,-1e6,CHF\n", prices=prices.assign(CHFEUR=np.cumprod(1 + moves)))
    assert desk.run(currency="EUR").doubts("jump", f"{prices.index[200]:%Y-%m-%d}", "broken peg", "AVaR")
    rate = np.cumprod(1 + np.random.default_rng(1).normal(0, 0.005, 520))
    rate[-5] *= 1.1
    assert (
        desk.give(prices=prices.assign(EURCHF=rate)).run(currency="EUR").doubts("jump", "EURCHF jumps by +", "bad tick")
    )


@pytest.mark.parametrize("methods", [["normal"], ["student-t"], ["delta-normal"], None])
def test_far_options_are_revalued_whatever_was_asked_for(desk, prices, methods):
    desk.give(
        positions=OPTIONS + "far,put,SP500,-10000,3190,2019-12-31,0.06\nfine,put,SP500,-10,3200,2020-06-19,0.15\n"
    )
    output = desk.run(**({"methods": methods} if methods else {}))
    assert [doubt["nodes"] for doubt in output["doubts"] if "total" not in doubt["nodes"]] in ([["far"]], [])
    assert all("fine" not in doubt["nodes"] for doubt in output["doubts"]) and output.doubts("quadratic", "far: ")
    if not methods:
        assert output.var("far", "filtered-historical") > 20 * output.var("far", "student-t")


def test_a_law_reaches_where_history_has_not_been(desk):
    calm = markets.prices_from(np.random.default_rng(0).uniform(-0.017, 0.017, (500, 1)))
    desk.give(prices=calm, positions=OPTIONS + f"a,call,S0,-1000,{calm.S0.iloc[-1] * 1.035},2024-03-11,0.1\n")
    keys = {"methods": ["student-t", "historical"], "method": {"student-t": {"dof": 4}}}
    output = desk.run(**keys)
    assert output.row(method="historical")["avar"] < 0 and output.doubts("quadratic", "drawn from the student-t law")
    desk.give(prices=calm.iloc[-1:], covariance="factor,S0\nS0,1e-4\n")
    assert desk.run(**keys | {"methods": ["student-t"]}).doubts("quadratic")


@pytest.mark.parametrize(("expiry", "horizon"), [("2019-12-31", 1), ("2019-12-31", 10)])
def test_a_long_option_cannot_lose_more_than_it_is_worth(desk, prices, expiry, horizon):
    worth = 1000 * markets.option_value(1, prices.SP500.iloc[-1], 3220, 1 / 365, 0.12)
    output = desk.give(positions=OPTIONS + f"a,call,SP500,1000,3220,{expiry},0.12\n").run(horizon_days=horizon)
    assert output.var(method="filtered-historical") == pytest.approx(worth, rel=1e-4) and output.var() > 1.25 * worth
    assert output.doubts("quadratic", "expire within the horizon")


def test_an_option_that_expires_on_monday_has_no_life_left(desk, prices):
    friday, rows = prices.loc[:"2019-12-27"], [f"a,{kind},SP500,1000,3240,2019-12-30,0.12" for kind in ("call", "put")]
    output = desk.give(prices=friday, positions=OPTIONS + "\n".join(rows)).run(methods=["historical"])
    spot = friday.SP500.iloc[-1]
    worth = sum(markets.option_value(sign, spot, 3240, 3 / 365, 0.12) for sign in (1, -1))
    losses = 1000 * (worth - np.abs(spot * (1 + friday.SP500.pct_change().iloc[-500:]) - 3240))
    assert output.var(method="historical") == pytest.approx(np.sort(losses)[494], rel=1e-5)


def test_an_estimator_that_breaks_a_hedge(desk, stocks):
    prices = stocks.loc["2018":"2019"].copy()
    prices["TWIN"] = prices["AMD"] * np.exp(np.random.default_rng(0).normal(0, 0.002, len(prices)))
    desk.give(prices=prices, positions=markets.shares(TWIN=1000, AMD=-1000))
    assert not desk.run(methods=["normal"])["doubts"]
    assert desk.run(methods=["normal"], covariance={"estimator": "factor", "drivers": 1}).doubts(
        "model", "breaks a hedge"
    )


@pytest.mark.parametrize(("times", "words"), [(1, None), (252, "yearly"), (21, "monthly"), (0.01, "one day's moves")])
@pytest.mark.parametrize("method", ["normal", "monte-carlo"])
def test_a_covariance_in_another_unit(desk, prices, times, words, method):
    desk.give(covariance=(times * prices.pct_change().cov()).rename_axis("factor"))
    output = desk.run(methods=[method], method={"monte-carlo": {"paths": 4000}})
    assert bool(output["doubts"]) == bool(words) and (not words or output.doubts("covariance", words))


def test_no_avar_is_below_its_var(desk):
    desk.give(sensitivities="factor,delta,gamma\nA,0,1e7\n", covariance="factor,A\nA,0.0004\n")
    output = desk.run(methods=["cornish-fisher"])
    assert output.row(method="cornish-fisher")["avar"] is None and output.warns("no AVaR") and output.doubts("method")


def test_strict_and_accept(desk, prices):
    prices.loc[:"2019-12-19", "PG"] *= 2
    desk.give(prices=prices)
    for accept, status in [
        ([], 4),
        (["jump:KO", "stale", "jump:b"], 4),
        (["jump"], 0),
        (["jump:PG"], 0),
        (["jump:a"], 0),
    ]:
        code, out, _ = desk.type("run", desk.configure(doubts={"accept": accept}), "--direct", "--strict", "--json")
        assert code == status and [doubt["accepted"] for doubt in json.loads(out)["doubts"]] == [not status]
        assert desk.type("show", "latest", "--strict")[0] == status and desk.type("show", "latest")[0] == 0
    out = desk.type("run", desk.configure(), "--direct")[1]
    assert out.index("Tasks computed") < out.index("Doubts (1)") and out.count("PG jumps") == 1
    assert 'Did you mean "quadratic"' in desk.refusal(doubts={"accept": ["quadratik"]})


@pytest.mark.parametrize(
    ("correction", "words"),
    [
        ({"factor": "PGG", "date": "2019-12-20", "split": 2}, 'Did you mean "PG"'),
        ({"factor": "PG", "date": "2019-12-21", "drop": True}, "no row for that date"),
        ({"factor": "PG", "date": "2019-12-20"}, "either split"),
        ({"factor": "PG", "date": "2019-12-20", "split": 2, "drop": True}, "either split"),
        ({"factor": "PG", "date": "2019-12-20", "split": 0}, "above 0"),
    ],
)
def test_a_bad_correction_is_refused(desk, prices, correction, words):
    assert words in desk.refusal(correction=[correction])


def test_the_best_forecaster_is_a_default_where_history_allows(desk, prices):
    def methods(output):
        return list(dict.fromkeys(row["method"] for row in output["results"]))

    assert methods(desk.run()) == ["normal", "student-t", "filtered-historical"]
    short = desk.give(prices=prices.iloc[-35:]).run(horizon_days=10)
    assert methods(short) == ["normal", "student-t"] and short.warns("filtered-historical is left out")
    assert desk.json("resume", "latest", "--direct").numbers == short.numbers
    assert "takes 39" in desk.refusal(horizon_days=10, methods=["filtered-historical"])
    desk.inputs.clear()
    desk.give(prices=prices, sensitivities="factor,delta\nX,1\n", covariance="factor,X\nX,1e-4\n")
    assert desk.run().warns("left out", "no history of X")


@pytest.mark.parametrize("odd", ["glitches", "last price", "pegs"])
def test_series_that_nothing_holds_do_not_steer_the_tails(desk, prices, odd):
    keys = {"methods": ["student-t", "mixture", "laplace"]}
    right, random = desk.run(**keys), np.random.default_rng(0)
    if odd == "pegs":
        steps = random.standard_t(2, (520, 3)) * [1e-3, 1e-4, 1e-5] * (random.random((520, 3)) < [1, 0.9, 0.02])
        steps[400, 0] = -0.15
        prices[["CHF", "DKK", "BGN"]] = np.cumprod(1 + steps, axis=0)
    else:
        prices.iloc[[100, 300, 302, 450] if odd == "glitches" else -1, 0] *= 100
    output = desk.give(prices=prices).run(**keys)
    assert output.numbers == pytest.approx(right.numbers, rel=0.05) and not output["doubts"]


def test_laplace_for_one_book_does_not_depend_on_the_others(desk, prices):
    keys = {"methods": ["laplace"], "method": {"laplace": {"alpha": 0.8}}}
    alone = desk.give(positions="book,type,underlying,quantity\na,stock,PG,1000\n").run(**keys).row("a", "laplace")
    others = "".join(f"b,stock,{name},5\n" for name in prices)
    both = desk.give(positions=f"book,type,underlying,quantity\na,stock,PG,1000\n{others}").run(**keys)
    assert both.row("a", "laplace") == pytest.approx(alone) and both.row("b", "laplace")["dimension"] == 4


def test_doubts_do_not_depend_on_chunks_or_workers(desk, stocks):
    prices = stocks.loc["2018":"2019"].copy()
    prices.iloc[:-5, 3] *= 3
    prices.iloc[-30:, 8] = prices.iloc[-31, 8]
    positions = markets.random_positions(prices).assign(book=lambda table: table.underlying)
    positions.loc[len(positions)] = ["new", "near", "call", "SP500", 5, 100, 3230, "2020-01-01", 0.1]
    whole = desk.give(prices=prices, positions=positions).run()["doubts"]
    assert {"jump", "stale", "quadratic"} <= {doubt["kind"] for doubt in whole}
    cut = desk.run("--workers", 2, execution={"chunk_size": 4})["doubts"]
    assert pd.DataFrame(cut).equals(pd.DataFrame(whole))
