import numpy as np
import pandas as pd
import pytest
import xarray

from tests import markets

LAWS = {"student-t": {"dof": 5}, "mixture": {"weight": 0.8, "ratio": 6}, "laplace": {"alpha": 1.1}}
FACTOR = {"estimator": "factor", "drivers": 2}


@pytest.fixture
def book(desk):
    prices = markets.random_prices(8, 200)
    positions = markets.random_positions(prices, 300)
    desk.give(prices=prices, positions=positions)
    return prices, positions


def simulate(desk, *options, chunk_size=3, also=(), **parameters):
    method = {"monte-carlo": {"paths": 10_000, **parameters}, **LAWS}
    return desk.run(
        *options, methods=["monte-carlo", *also], method=method, covariance=FACTOR, execution={"chunk_size": chunk_size}
    )


def paths(output, method="monte-carlo"):
    return xarray.open_zarr(output["datasets"][f"paths/{method}"]).load()


@pytest.mark.parametrize("horizon", [1, 5])
def test_historical_is_full_revaluation_under_overlapping_moves(desk, book, horizon):
    prices, positions = book
    output = desk.run(methods=["historical"], horizon_days=horizon, rate=0.03, execution={"chunk_size": 3})
    spots = (prices / prices.shift(horizon)).dropna() * prices.iloc[-1]
    held = positions[positions.book.str.startswith("a")]
    losses = markets.book_value(held, prices.iloc[-1:], 0, 0.03) - markets.book_value(held, spots, horizon / 252, 0.03)
    assert paths(output, "historical").loss.sel(node="a").values == pytest.approx(losses, abs=1e-5 * losses.std())
    assert output.var("a", "historical", 0.95) == pytest.approx(
        np.quantile(losses, 0.95, method="inverted_cdf"), rel=1e-5
    )
    assert output.warns("historical", "beyond the level 0.99")


def test_filtering_brings_old_moves_to_todays_volatility(desk):
    moves = np.random.default_rng(0).choice([-1, 1], (400, 1)) * np.repeat([0.01, 0.03], 200)[:, None]
    desk.give(prices=markets.prices_from(moves), sensitivities="factor,delta\nS0,100\n")
    losses = paths(desk.run(methods=["filtered-historical"]), "filtered-historical").loss.values[:, 0]
    assert np.abs(losses[:200]) == pytest.approx(3, rel=0.03) and np.abs(losses[-50:]) == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("law", ["normal", *LAWS])
def test_delta_gamma_simulation_meets_the_exact_answer(desk, book, law):
    output = simulate(desk, also=[law], law=law, revaluation="delta-gamma", paths=60_000)
    for node in ("total", "a", "b"):
        row = output.row(node, "monte-carlo")
        assert abs(row["var"] - output.var(node, law)) < 1.7 * row["error"] < 0.1 * row["var"]
        assert abs(row["avar"] - output.row(node, law)["avar"]) < 3.5 * row["avar_error"]


@pytest.mark.parametrize("parameters", [{}, {"law": "copula"}, {"law": "student-t", "importance": "a"}])
def test_a_seed_gives_the_same_paths_however_they_are_cut(desk, book, parameters):
    whole, cut = (paths(simulate(desk, chunk_size=size, **parameters)) for size in (100, 1))
    xarray.testing.assert_allclose(whole, cut, rtol=1e-8, atol=1e-6)
    assert whole.loss.sel(node="total").values == pytest.approx(whole.loss.sel(node=["a", "b"]).sum("node").values)
    assert not np.allclose(paths(simulate(desk, seed=1, **parameters)).loss, whole.loss)


def test_more_paths_keep_those_already_made(desk, book):
    few, more = simulate(desk), simulate(desk, paths=100_000)
    assert more.reused["simulate"] == few.computed["simulate"]
    stored = paths(more)
    xarray.testing.assert_equal(stored.isel(path=slice(10_000)), paths(few))
    assert more.var(method="monte-carlo") == np.sort(stored.loss.sel(node="total"))[98_999]


def test_tabulation_hardly_shows(desk, book):
    tabulated, exact = (simulate(desk, law="student-t", tabulate=flag) for flag in (True, False))
    gap = np.abs(paths(tabulated).loss - paths(exact).loss).max()
    assert 0 < gap < 1e-5 * exact.var(method="monte-carlo")


def test_importance_sampling_narrows_the_interval(desk, book):
    plain, tilted = (
        simulate(desk, also=["normal"], revaluation="delta-gamma", importance=flag) for flag in (False, True)
    )
    row = tilted.row(method="monte-carlo")
    assert abs(row["var"] - tilted.var()) < 1.7 * row["error"] < 0.7 * plain.row(method="monte-carlo")["error"]
    assert float(paths(tilted).weight.mean()) == pytest.approx(1, abs=0.05) and row["effective_paths"] > 100_000
    assert "no node" in desk.refusal(methods=["monte-carlo"], method={"monte-carlo": {"importance": "c"}})


def test_the_copula_keeps_volatility_and_correlation(desk, book):
    desk.inputs.pop("positions")
    desk.give(sensitivities="book,factor,delta\na,S0,1\nb,S1,1\n")
    drawn = paths(simulate(desk, law="copula", paths=50_000)).loss.sel(node=["a", "b"]).values
    assert np.cov(drawn.T) == pytest.approx(np.cov(markets.moves_of(book[0])[:, :2].T), rel=0.05)


def test_delta_gamma_is_doubted_where_it_fails(desk, book):
    spot = book[0]["S0"].iloc[-1]
    rows = f"safe,stock,S0,100,,,\nexpiring,put,S0,-1000,{0.985 * spot},2024-03-10,0.1\n"
    output = simulate(
        desk.give(positions="book,type,underlying,quantity,strike,expiry,volatility\n" + rows), also=["normal"]
    )
    assert output.warns("expiring", "not to be trusted") and not output.warns("safe")
    row = output.row("expiring", "monte-carlo")
    assert row["delta_gamma_gap"] == pytest.approx(output.var("expiring") - row["var"])


def test_a_stock_stops_at_zero_and_an_empty_book_loses_nothing(desk):
    desk.give(prices=pd.DataFrame({"A": [10.0]}, pd.Index(["2024-03-08"], name="date")), covariance="factor,A\nA,1\n")
    output = desk.give(positions="type,underlying,quantity\nstock,A,3\n").run(methods=["monte-carlo"])
    assert output.row(method="monte-carlo")["avar"] == 30
    assert set(
        desk.give(positions="type,underlying,quantity\n")
        .run(methods=["monte-carlo"], method={"monte-carlo": {"importance": True}})
        .numbers
    ) == {0}
