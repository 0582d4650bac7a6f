"""Bonds, swaps and forwards through every method and question, beside QuantLib's flows."""

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.stats import norm

import varcore
import varcore_flows
from tests import markets, rates
from varcore.catalog import METHODS


@pytest.fixture
def held(desk):
    curves, prices, keys = rates.market(desk)
    desk.give(positions=(book := rates.random_book()))
    return book, curves, prices, keys


def past_losses(book, curves, prices, days=1):
    moves = {name: curve.diff(days).dropna().to_numpy() / 100 for name, curve in curves.items()}
    return rates.losses(
        book, curves, prices.EURUSD.iloc[-1], moves, prices.EURUSD.pct_change(days).dropna().to_numpy(), days
    )


def shocked(book, curves, prices, **moves):
    moves = {name: np.broadcast_to(moves.get(name, 0.0), (1, 6)) for name in curves}
    return rates.losses(book, curves, prices.EURUSD.iloc[-1], moves, np.zeros(1), 0).sum()


def total(output, name):
    return output["exposures"][0][name]


@pytest.mark.parametrize("today", ["2024-02-29", "2023-08-31"])
def test_values_to_1e_10_of_face(desk, today):
    curves, prices, keys = rates.market(desk, end=today)
    desk.give(positions=(book := rates.random_book(100, 1, today)))
    ours = np.array([row["value"] for row in desk.json("check", desk.configure(**keys))["rows"]])
    theirs = rates.value_by_quantlib(book, curves, prices.EURUSD.iloc[-1], today)[0]
    assert np.abs((ours - theirs) / book.quantity).max() < 1e-10


@pytest.mark.parametrize("days", [1, 10])
def test_historical_var_of_each_book(desk, held, days):
    book, curves, prices, keys = held
    output, losses = (
        desk.run(methods=["historical"], horizon_days=days, **keys),
        past_losses(book, curves, prices, days),
    )
    for node in ["total", *book.book.unique()]:
        own = losses[(book.book == node) | (node == "total")].sum(axis=0)
        assert output.var(node, "historical") == pytest.approx(np.quantile(own, 0.99, method="inverted_cdf"), rel=1e-8)


def test_the_quadratic_is_that_of_bumped_values(desk, held):
    book, curves, prices, keys = held
    book, steps = book.iloc[:15], np.r_[np.full(18, 1e-4), 1e-3]
    moves = np.hstack(
        [*(curve.diff().dropna() / 100 for curve in curves.values()), prices[["EURUSD"]].pct_change().dropna()]
    )

    def gains(bumps, days=0):
        by_curve = dict(zip(curves, np.split(bumps[:, :18], 3, axis=1), strict=True))
        return -rates.losses(book, curves, prices.EURUSD.iloc[-1], by_curve, bumps[:, 18], days).sum(axis=0)

    one, other = np.repeat(np.diag(steps), 19, axis=0), np.tile(np.diag(steps), (19, 1))
    corners = gains(np.vstack([one + other, one - other, other - one, -one - other])).reshape(4, 19, 19)
    gamma = np.tensordot([1, -1, -1, 1], corners, 1) / np.outer(steps, steps) / 4
    delta = (corners[0] - corners[3]).diagonal() / steps / 4
    expected = varcore.delta_gamma(delta, gamma, markets.ewma(moves), gains(np.zeros((1, 19)), 1)[0])
    output = desk.give(positions=book).run(methods=["normal", "delta-normal"], **keys)
    assert output.var() == pytest.approx(expected.var(0.99), rel=1e-5)
    assert output.var(method="delta-normal") == pytest.approx(
        norm.ppf(0.99) * np.sqrt(delta @ markets.ewma(moves) @ delta), rel=1e-5
    )
    assert total(output, "dv01") == pytest.approx(-1e-4 * delta[:12].sum(), rel=1e-5)


def test_every_method_and_explanation(desk, held):
    book, _, _, keys = held
    desk.give(
        positions=pd.concat([book, pd.DataFrame([{"id": "S", "book": "stock", "underlying": "S", "quantity": 9000}])])
    )
    output = desk.run(methods=list(METHODS), method={"monte-carlo": {"paths": 20_000}}, **keys)
    assert all(0.6 < output.var(method=method) / output.var() < 1.6 for method in METHODS if "asymptotic" not in method)
    assert abs(output.var(method="monte-carlo") - output.var()) < 2 * output.row(method="monte-carlo")["error"]
    for method in ("normal", "historical", "monte-carlo"):
        found = {
            by: desk.json("explain", "latest", "--method", method, "--by", by) for by in ("curve", "tenor", "position")
        }
        assert not any(one.warns("adjusted") for one in found.values())
        assert {row["name"] for row in found["curve"]["contributions"]} == {"USD", "EUR", "BBB", "(other factors)"}
        assert "USD:10Y" in {row["name"] for row in found["tenor"]["contributions"]}
        assert all(
            sum(row["var"] for row in one["contributions"]) == pytest.approx(one["var"]) for one in found.values()
        )


def test_a_positions_part_is_its_loss_on_the_day(desk, held):
    book, curves, prices, keys = held
    output, losses = desk.run(methods=["historical"], **keys), past_losses(book, curves, prices)
    day = np.abs(losses.sum(axis=0) - output.var(method="historical")).argmin()
    rows = {row["name"]: row for row in desk.json("explain", "latest", "--by", "position")["contributions"]}
    assert [rows[name]["var"] for name in book.id] == pytest.approx(losses[:, day], abs=1e-3)
    assert rows["R3"]["label"] == f"EURUSD {book.strike[3]:g} fx-forward {book.maturity[3]:%Y-%m-%d}"


@pytest.mark.parametrize("estimator", ["ewma", "factor"])
@pytest.mark.slow
def test_cuts_chunks_and_workers_change_nothing(desk, held, cut_finely, estimator):
    keys = held[3] | {
        "methods": ["normal", "filtered-historical"],
        "covariance": {"estimator": estimator, "drivers": 3},
    }
    whole = desk.run(**keys)
    if estimator == "factor":
        assert desk.run("--workers", 2, "--store", "other", **keys).numbers == pytest.approx(whole.numbers)
    cut_finely()
    cut = desk.run(execution={"chunk_size": 4}, **keys)
    assert cut.numbers == pytest.approx(whole.numbers, rel=1e-6) and cut["warnings"] == whole["warnings"]
    explained = desk.json("explain", "latest", "--by", "tenor")
    assert not explained.warns("adjusted")


@pytest.mark.parametrize("methods", [["normal"], ["normal", "historical"]])
def test_whatif_is_a_run_with_the_trades(desk, held, methods):
    book, _, _, keys = held
    whole = desk.run(methods=methods, **keys)
    desk.give(positions=book.iloc[:30]).run(methods=methods, **keys)
    book.iloc[30:].to_csv("trades.csv", index=False)
    after = desk.json("whatif", "latest", "trades.csv")
    assert after.numbers == pytest.approx(whole.numbers, rel=1e-6) and total(after, "dv01") == pytest.approx(
        total(whole, "dv01")
    )


def test_shifts_twists_and_episodes(desk, held):
    book, curves, prices, keys = held
    desk.run(methods=["normal"], **keys)
    first, last = (f"{day:%Y-%m-%d}" for day in prices.index[[20, 50]])
    (desk.folder / "s.toml").write_text(
        '[[scenario]]\nshocks = { "USD:*" = 0.01, "USD:12M" = 0.02 }\n'
        '[[scenario]]\ntwist = { "EUR:2Y" = -0.004, "EUR:10Y" = 0.004 }\n'
        f"[[scenario]]\nfrom = {first}\nto = {last}\nshocks = {{ EURUSD = 0 }}\n"
    )
    losses = [row["loss"] for row in desk.json("stress", "latest", "s.toml")["results"] if row["node"] == "total"]
    past = {name: (curve.loc[last] - curve.loc[first]).to_numpy() / 100 for name, curve in curves.items()}
    moves = [
        {"USD": [0.01, 0.02, 0.01, 0.01, 0.01, 0.01]},
        {"EUR": [-0.004, -0.004, -0.004, -0.001, 0.004, 0.004]},
        past,
    ]
    assert losses == pytest.approx([shocked(book, curves, prices, **one) for one in moves], rel=1e-8)
    (desk.folder / "s.toml").write_text('[[scenario]]\nshocks = { "USD:*" = 1, "GBP:*" = 0.01 }')
    status, _, error = desk.type("stress", "latest", "s.toml")
    assert status == 2 and "100 percentage points" in error and 'no factor "GBP:*"' in error


@pytest.mark.parametrize("in_chunks", [False, True])
@pytest.mark.slow
def test_a_backtest_keeps_maturities_constant(desk, held, cut_finely, in_chunks):
    book, curves, prices, keys = held
    if in_chunks:
        cut_finely()
    span = "--from", f"{prices.index[-6]:%Y-%m-%d}", "--to", markets.AS_OF, "--direct"
    tested = desk.json("backtest", desk.configure(methods=["historical", "normal"], **keys), *span)
    found, losses = dataset_of(tested), past_losses(book, curves, prices).sum(axis=0)
    assert found.loss.sel(node="total").values == pytest.approx(losses[-5:], rel=1e-7)
    assert found["var"].sel({"node": "total", "method": "historical", "level": 0.95})[-1] == pytest.approx(
        np.quantile(losses[:-1], 0.95, method="inverted_cdf")
    )


def dataset_of(output):
    return xarray.open_zarr(output["datasets"]["backtest"]).load()


def test_a_backtest_values_each_days_positions_on_that_days_curves(desk, held):
    book, curves, prices, keys = held
    day, book = f"{prices.index[-2]:%Y-%m-%d}", book.iloc[:10]
    book.to_csv(f"{day}.csv", index=False)
    desk.inputs["positions"] = "{as_of}.csv"
    tested = desk.json("backtest", desk.configure(methods=["normal"], **keys), "--from", day, "--to", day, "--direct")
    moves = {name: curve.diff().to_numpy()[-1:] / 100 for name, curve in curves.items()}
    before = {name: curve.iloc[:-1] for name, curve in curves.items()}
    loss = rates.losses(
        book, before, prices.EURUSD.iloc[-2], moves, prices.EURUSD.pct_change().to_numpy()[-1:], 1, day
    ).sum()
    assert dataset_of(tested).loss.sel(node="total").item() == pytest.approx(loss, rel=1e-7)


def test_the_ladder_adds_up_to_dv01_with_given_sensitivities(desk, held):
    output = desk.give(sensitivities="book,factor,delta\ngiven,USD:5Y,-2e6\ngiven,BBB:5Y,-1e6\n").run(
        methods=["normal"], **held[3]
    )
    desk.json("report", "latest", "--out", "r.xlsx")
    ladder = pd.read_excel("r.xlsx", "key rates").query("curve != 'BBB'").groupby("node").dv01.sum()
    assert ladder.to_dict() == pytest.approx({row["node"]: row["dv01"] for row in output["exposures"]})
    assert ladder["given"] == pytest.approx(200)


def test_a_bad_quote_is_doubted_and_can_be_dropped(desk, held):
    _, curves, _, keys = held
    keys, day = keys | {"methods": ["historical", "normal"]}, curves["USD"].index[-4]
    keys["curves"]["USD"]["quotes"] = "par"
    desk.give(positions="type,quantity,maturity,coupon\nbond,1e6,2034-03-08,0.04\n")
    sound = desk.run(**keys)
    curves["USD"].loc[day, "10Y"] += 3
    curves["USD"].to_csv("USD.csv")
    assert desk.run(**keys).doubts("jump", "USD:10Y") and not sound["doubts"]
    mended = desk.run(correction=[{"factor": "USD:10Y", "date": f"{day:%Y-%m-%d}", "drop": True}], **keys)
    assert mended.var() == pytest.approx(sound.var(), rel=0.03) and not mended["doubts"]


def test_from_frames_and_without_prices(desk, held):
    book, curves, _, _ = held
    book = book[(book.currency == "USD") & book.price.isna()]
    run = varcore_flows.compute(
        positions=book, curves={"USD": {"file": curves["USD"], "quotes": "zero"}}, methods=["historical"]
    )
    book.to_csv("book.csv", index=False)
    output = desk.json("run", "book.csv", "--curve", "USD=USD.csv,zero", "--methods", "historical", "--direct")
    assert run.results["var"].tolist() == pytest.approx([row["var"] for row in output["results"]])
    desk.json("init", "book.csv", "--curve", "USD=USD.csv,zero", "--methods", "historical")
    assert desk.json("run", "run.toml", "--direct").numbers == output.numbers


def test_the_example(desk):
    desk.json("example", "rates", "made")
    output = desk.json("run", "made/run.toml", "--direct", "--store", desk.store)
    assert not output["doubts"] and total(output, "positions") == 200
    loss = desk.json("stress", "latest", "made/scenarios.toml")["results"][0]["loss"]
    assert loss == pytest.approx(100 * total(output, "dv01"), rel=0.15)
