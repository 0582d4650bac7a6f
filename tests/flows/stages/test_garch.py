import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.stats import norm

import varcore
from tests import garch, markets, rates
from varcore.simulation.sample import Sample

METHOD = "garch-historical"
KEYS = {"methods": [METHOD], "execution": {"chunk_size": 2}}


def stormy(factors=6, days=300, storm=3.0, seed=0):
    """Moves whose last fifteen days are wilder."""
    moves = markets.moves_of(markets.random_prices(factors, days, seed))
    moves[-15:] *= storm
    return moves


def figures(output, node="total", level=0.99):
    row = output.row(node, METHOD, level)
    return row["var"], row["avar"]


def deltas(**books):
    rows = [(book, f"S{at}", delta) for book, own in books.items() for at, delta in enumerate(own) if delta]
    return pd.DataFrame(rows, columns=["book", "factor", "delta"])


def option(kind, quantity, strike, expiry, underlying="S0", volatility=0.2):
    columns = ["book", "type", "underlying", "quantity", "multiplier", "strike", "expiry", "volatility"]
    return pd.DataFrame([["a", kind, underlying, quantity, 1, strike, expiry, volatility]], columns=columns)


@pytest.mark.parametrize("horizon", [1, 10])
def test_each_node_is_revalued_at_its_own_volatility(desk, horizon):
    prices = markets.prices_from(moves := stormy())
    table = markets.random_positions(prices, 40)
    output = desk.give(prices=prices, positions=table).run(**KEYS, horizon_days=horizon)
    paths = xarray.open_zarr(output["datasets"][f"paths/{METHOD}"]).loss
    for node in ["total", "a", "a/x", "b"]:
        own = table[table.book.str.startswith(node) | (node == "total")]

        def value(moved, elapsed=horizon / 252, own=own):
            return markets.book_value(own, pd.DataFrame(1 + moved, columns=prices.columns) * prices.iloc[-1], elapsed)

        scaled = garch.scenarios(moves, *garch.chords(value, moves, horizon), horizon)
        losses = value(0 * moves[:1], 0) - value(scaled)
        assert np.allclose(paths.sel(node=node), losses, rtol=0, atol=1e-5 * losses.std())
        for level in (0.95, 0.99):
            assert figures(output, node, level) == pytest.approx(garch.tail(losses, level, horizon), rel=1e-5)


def test_series_that_move_by_differences_add_up_along_a_path(desk):
    moves, sizes = stormy(2), np.array([500.0, -200.0])
    levels = markets.prices_from(moves) * 0 + np.vstack([[0, 0], moves.cumsum(axis=0)])
    desk.give(prices=levels, sensitivities=deltas(a=sizes))
    output = desk.run(**KEYS, horizon_days=5, factors={"absolute": ["S0", "S1"]})
    assert figures(output) == pytest.approx(garch.tail(-garch.scenarios(moves, sizes, sizes, 5, True) @ sizes, 0.99, 5))


def test_a_book_in_memory_has_the_figures_of_a_run(desk):
    moves, delta, gamma = stormy(3), np.array([900.0, -400, 0]), np.array([[-8e3, 0, 3e3], [0, 2e3, 0], [3e3, 0, 0]])
    rows = "factor,factor2,delta,gamma\nS0,,900,-8e3\nS1,,-400,2e3\nS0,S2,,3e3\n"
    output = desk.give(prices=markets.prices_from(moves), sensitivities=rows).run(**KEYS)
    found = varcore.measure(METHOD, delta, gamma, moves=moves, levels=[0.99])
    assert figures(output) == pytest.approx((found.var[0], found.avar[0]))


@pytest.mark.parametrize(("days", "level"), [(60, 0.95), (250, 0.99), (333, 0.975)])
def test_var_lies_where_one_more_loss_exceeds_it_with_the_levels_chance(days, level):
    """Of uniform losses, whose k-th largest has the mean 1 − k/(n + 1)."""
    sample = Sample(np.arange(1, days + 1) / (days + 1), predictive=True)
    paths, shares = sample.tail_paths(level, smooth=False)
    found = sample.tail(np.array([level]))
    assert found.var == pytest.approx(level) and found.avar >= found.var
    assert sample.losses[paths] @ shares == pytest.approx([found.var[0], found.avar[0]])


@pytest.mark.parametrize(("days", "horizon"), [(500, 5), (500, 10), (1000, 20)])
def test_overlapping_paths_of_a_random_walk_give_that_chance_too(days, horizon):
    walks = np.random.default_rng(0).standard_normal((1000, days + 1)).cumsum(axis=1) / np.sqrt(horizon)
    samples = (Sample(walk[horizon:] - walk[:-horizon], overlap=horizon, predictive=True) for walk in walks)
    chances = norm.sf([sample.tail(np.array([0.975, 0.99])).var for sample in samples])
    assert chances.mean(axis=0) == pytest.approx([0.025, 0.01], rel=0.08)


def test_it_sees_correlations_rise_and_a_loss_counts_for_more_than_a_gain(desk):
    moves = 0.01 * np.random.default_rng(1).standard_normal((500, 16))
    together = moves.copy()
    together[-20:] = np.abs(moves[-20:]) * np.where(np.arange(20) % 2, -1, 1)[:, None]

    def var(moves, method=METHOD, sign=1):
        return varcore.measure(method, np.full(16, sign), moves=moves, levels=[0.99]).var[0]

    assert var(together) > 2 * var(moves)
    assert var(together) > 1.5 * var(together, "filtered-historical")
    fallen, risen = (np.vstack([moves, np.full(16, move)]) for move in (-0.015, 0.015))
    assert var(fallen) > 1.3 * var(risen) and var(risen, sign=-1) > 1.3 * var(fallen, sign=-1)


def test_volatility_returns_to_its_usual_level_along_a_path(desk):
    """So the root of time gives too much after a storm, and too little after a calm."""
    growth = {}
    for storm in (0.1, 6):
        moves = 0.002 * np.random.default_rng(2).standard_normal((1000, 1))
        moves[-40:] *= storm
        desk.give(prices=markets.prices_from(moves), sensitivities=deltas(a=[1e6]))
        spreads = []
        for horizon in (1, 20):
            output = desk.run(**KEYS, horizon_days=horizon, covariance={"window": 1000})
            spreads.append(xarray.open_zarr(output["datasets"][f"paths/{METHOD}"]).loss.values[:900, 0].std())
        growth[storm] = spreads[1] / spreads[0]
    assert growth[0.1] > 1.3 * growth[6]


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_long_option_loses_no_more_than_it_is_worth(desk, horizon):
    prices = markets.prices_from(stormy(1, storm=8))
    call = option("call", 1000, prices.S0.iloc[-1] * 1.03, "2024-03-28")
    worth = markets.book_value(call, prices.iloc[-1:])[0]
    var, avar = figures(desk.give(prices=prices, positions=call).run(**KEYS, horizon_days=horizon))
    assert 0.99 * worth < var <= avar <= worth * (1 + 1e-6)


@pytest.mark.parametrize("expiry", ["2024-03-11", "2024-03-15"])
def test_a_short_far_put_is_not_hidden_by_its_quiet_history_or_a_calm_neighbour(desk, expiry):
    moves = 0.004 * np.random.default_rng(3).standard_normal((500, 2))
    moves[-15:, 0] = 0.03 * (-1) ** np.arange(15)
    prices = markets.prices_from(moves)
    put = option("put", -1e5, 0.96 * prices.S0.iloc[-1], expiry, volatility=0.05)
    stock = option("stock", 100, np.nan, "", "S1", np.nan)
    output = desk.give(prices=prices, positions=pd.concat([put, stock])).run(methods=[METHOD, "historical"])
    assert output.var("total", "historical") < 2000 and figures(output)[0] > 1e5


def test_what_nets_out_and_what_other_books_hold_changes_nothing(desk):
    prices = markets.prices_from(stormy()).rename(columns={"S5": "EURUSD"})
    table = markets.random_positions(prices.iloc[:, :4], 20).assign(book="a", currency=["USD", "EUR"] * 10)
    before = desk.give(prices=prices, positions=table).run(methods=[METHOD], currency="USD")
    extra = markets.random_positions(prices.iloc[:, :5], 9, seed=1).assign(currency="EUR")
    sides = [
        extra.assign(book="a/long"),
        extra.assign(book="a/short", quantity=-extra.quantity),
        extra.assign(book="b"),
    ]
    after = desk.give(positions=pd.concat([table, *sides]).drop(columns="id")).run(**KEYS, currency="USD")
    assert figures(after, "a") == pytest.approx(figures(before, "a"), rel=1e-6)


def test_books_without_risk_have_none(desk):
    prices = markets.prices_from(stormy(2)).assign(S1=lambda frame: frame.S0)
    rows = "book,factor,delta,theta\nflat,S0,5,\nflat,S0,-5,\ntwins,S0,5,\ntwins,S1,-5,\ntime,S0,0,-3\n"
    output = desk.give(prices=prices, sensitivities=rows).run(**KEYS)
    assert [figures(output, node) for node in ("flat", "twins", "time")] == [(0, 0), (0, 0), (3, 3)]


@pytest.mark.parametrize("horizon", [1, 10])
def test_bonds_swaps_and_forwards_beside_quantlib(desk, horizon):
    curves, prices, keys = rates.market(desk)
    for name, curve in curves.items():
        curves[name] = pd.concat([curve[:105], 3 * curve[105:] - 2 * curve.iloc[105]])
        curves[name].to_csv(desk.folder / f"{name}.csv")
    book = rates.random_book(10)
    output = desk.give(positions=book).run(**keys, **KEYS, horizon_days=horizon)
    moves = np.hstack([*(one.diff().dropna() / 100 for one in curves.values()), markets.moves_of(prices[["EURUSD"]])])
    for node in ("total", "bond", "swap/1", "fx-forward"):
        own = book[book.book.str.startswith(node) | (node == "total")]

        def value(moved, days=horizon, own=own):
            by_curve = dict(zip(curves, np.split(moved[:, :18], 3, axis=1), strict=True))
            return -rates.losses(own, curves, prices.EURUSD.iloc[-1], by_curve, moved[:, 18], days).sum(axis=0)

        delta = (value(1e-6 * np.eye(19), 0) - value(-1e-6 * np.eye(19), 0)) / 2e-6
        scaled = garch.scenarios(moves, delta, delta, horizon, np.arange(19) < 18)
        assert figures(output, node) == pytest.approx(garch.tail(-value(scaled), 0.99, horizon), rel=1e-5)


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_parts_add_up_and_a_what_if_is_the_run_with_its_trades(desk, horizon):
    _, prices, keys = rates.market(desk)
    stocks = markets.random_positions(prices[["S"]], 6).assign(currency=["USD", "EUR"] * 3)
    table, keys = pd.concat([stocks, rates.random_book(10)]), keys | KEYS | {"horizon_days": horizon}
    whole = desk.give(positions=table).run(**keys)
    for node, way in [("total", "position"), ("total", "factor"), ("bond", "tenor"), ("a", "book")]:
        found = desk.json("explain", "latest", "--node", node, "--by", way)
        assert not found.warns("adjusted") and found["method"] == METHOD
        parts = [sum(row[name] for row in found["contributions"]) for name in ("var", "avar")]
        assert parts == pytest.approx(figures(whole, node))
    desk.give(positions=table.iloc[1:-1]).run(**keys)
    table.iloc[[0, -1]].to_csv("trades.csv", index=False)
    assert desk.json("whatif", "latest", "trades.csv").numbers == pytest.approx(whole.numbers)


def test_active_risk_is_that_of_the_book_less_its_benchmark(desk):
    prices = markets.prices_from(stormy())
    table = markets.random_positions(prices, 12).assign(book="a")
    short = pd.DataFrame({"book": "a", "type": "stock", "underlying": ["S0", "S5"], "multiplier": 1})
    short["quantity"] = -2e5 * np.array([0.6, 0.4]) / prices.iloc[-1][["S0", "S5"]].to_numpy()
    keys = KEYS | {"horizon_days": 3, "nav": 2e5}
    expected = figures(desk.give(prices=prices, positions=pd.concat([table, short]).drop(columns="id")).run(**keys))
    (desk.folder / "index.csv").write_text("ticker,weight\nS0,0.6\nS5,0.4\n")
    row = desk.give(positions=table).run(**keys, benchmark={"positions": "index.csv"}).row("total", METHOD)
    assert (row["active_var"], row["active_avar"]) == pytest.approx(expected, rel=1e-6)


def test_wings_and_pieces_change_no_figure_beside_a_benchmark(desk, small_wings, cut_finely):
    prices = markets.prices_from(stormy(days=100))
    table = markets.random_positions(prices, 60).assign(book=[f"d{row % 3}/b{row % 4}" for row in range(60)])
    desk.give(prices=prices, positions=table.assign(underlying=table.underlying.where(table.type != "stock", "S1")))
    keys = KEYS | {"nav": {"total": 9e5, "d1": 3e5, "d2/b3": 1e5}, "benchmark": {"factor": "S4"}}
    whole = desk.run(**keys)
    small_wings(), cut_finely()
    cut = desk.run("--store", "cut", **keys)
    assert whole.row("d2/b3", METHOD)["active_var"] > 0 and cut.computed["simulate"] > whole.computed["simulate"]
    pd.testing.assert_frame_equal(pd.DataFrame(cut["results"]), pd.DataFrame(whole["results"]), rtol=1e-9)


def test_it_is_the_headline_and_the_method_of_limits_and_of_compare(desk):
    prices = markets.prices_from(stormy())
    desk.give(prices=prices, positions=markets.random_positions(prices, 12))
    keys = {"methods": ["normal", "filtered-historical", METHOD], "limit": [{"max": 1e9}]}
    before, after = (desk.run("--as-of", day, **keys) for day in ("2024-03-01", markets.AS_OF))
    assert [(row["method"], row["value"]) for row in after["limits"]] == [(METHOD, figures(after)[0])]
    change = desk.json("compare", "latest")
    row, moved = change.row("total", METHOD), figures(after)[0] - figures(before)[0]
    assert change["method"] == METHOD and row["trades"] == pytest.approx(0, abs=1e-6)
    assert row["prices"] + row["volatility"] == pytest.approx(moved)
    assert sum(one["change"] for one in change["positions"]) == pytest.approx(moved)


def test_a_stressed_window_is_not_filtered(desk):
    prices = markets.prices_from(stormy())
    desk.give(prices=prices, positions=markets.random_positions(prices, 12))
    output = desk.run(methods=[METHOD, "historical"], covariance={"window": 100, "window_end": "2024-03-01"})
    plain = output.row("total", "historical")
    assert figures(output) == (plain["var"], plain["avar"])
    assert not desk.json("explain", "latest").warns("adjusted")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_doubt_says_what_the_figure_is_without_a_split(desk, sign):
    """For a short book the split is a gain, which is in no tail and moves only the volatility."""
    prices = markets.random_prices(3, 400)
    desk.give(prices=prices, sensitivities=deltas(a=sign * np.array([5e5, 2e5, 1e5])))
    clean = desk.run(**KEYS)
    prices.iloc[-6:, 0] /= 2
    (doubt,) = desk.give(prices=prices).run(**KEYS).doubts("jump", "S0", METHOD)
    said = float(doubt["text"].partition("would be about ")[2].partition(", not")[0].replace(",", ""))
    assert not clean["doubts"] and said == pytest.approx(figures(clean)[0], rel=0.1)
