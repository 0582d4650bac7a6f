import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import stats
from sklearn.covariance import LedoitWolf

import varcore
from tests import markets
from varcore.catalog import METHODS


@pytest.mark.parametrize(("factors", "days"), [(8, 200), (70, 40)])
def test_ledoit_wolf_against_scikit_learn(desk, factors, days):
    prices = markets.random_prices(factors, days)
    positions, moves = markets.random_positions(prices), markets.moves_of(prices)
    keys = {
        "covariance": {"estimator": "ledoit-wolf"},
        "execution": {"chunk_size": 6},
        "projection": {"tolerance": 1e-8},
    }
    output = desk.give(prices=prices, positions=positions).run(**keys)
    peer, volatility = LedoitWolf().fit(stats.zscore(moves)), moves.std(axis=0, ddof=1)
    assert output["fitted"]["ledoit-wolf"]["shrinkage"] == pytest.approx([peer.shrinkage_])
    dense = markets.dense_loss(positions, prices, peer.covariance_ * np.outer(volatility, volatility))
    assert output.var() == pytest.approx(dense.var(0.99), rel=2e-6)


def test_ogarch_follows_a_garch_market(desk):
    random, variance, market = np.random.default_rng(3), 1.0, []
    for shock in [*random.normal(size=2997), 2.5, -2.5, 2.5]:
        market.append(np.sqrt(variance) * shock)
        variance = 0.05 + 0.1 * market[-1] ** 2 + 0.85 * variance
    prices = markets.prices_from(0.01 * (np.array(market)[:, None] + 0.3 * random.normal(size=(3000, 10))))
    desk.give(prices=prices, sensitivities=pd.DataFrame({"factor": prices.columns, "delta": 10.0}))
    output = desk.run(methods=["normal"], covariance={"estimator": "ogarch", "drivers": 2, "window": 3000})
    assert variance > 3 and output.var() == pytest.approx(stats.norm.ppf(0.99) * np.sqrt(variance + 0.009), rel=0.08)


@pytest.mark.filterwarnings("ignore::varcore.RepairWarning")
def test_every_method_through_the_stages_equals_its_array_version(desk):
    prices = markets.random_prices(6, 150)
    delta, gamma = 1e3 * np.arange(-2, 4), 1e5 * np.array([-3, 1, 0, -1, 2, 0.5])
    table = pd.DataFrame(
        {"book": list("aabbcc"), "factor": prices.columns, "delta": delta, "gamma": gamma, "theta": 1.0}
    )
    methods = [name for name in METHODS if name != "monte-carlo"]
    output = desk.give(prices=prices, sensitivities=table).run(methods=methods, execution={"chunk_size": 4})
    for method in methods:
        found, row = (
            varcore.measure(method, delta, gamma, theta=6, moves=markets.moves_of(prices)),
            output.row(method=method),
        )
        assert np.array([row["var"], row["avar"]], float) == pytest.approx(
            [found.var[1], found.avar[1]], rel=1e-5, nan_ok=True
        ), method
    assert output.warns("total, laplace-asymptotic", "has delta") and output["parameters"]["laplace"]["dimension"] == 6
    assert "n/a" in desk.type("show", "latest")[1]


def test_fitted_convolution_with_private_noise_does_not_depend_on_chunks(desk):
    prices = markets.prices_from(0.01 * np.random.default_rng(0).standard_t(7, (80, 400)))
    desk.give(prices=prices, positions=markets.random_positions(prices, 2500).assign(book="a"))
    keys = {"methods": ["convolution", "normal"], "covariance": {"estimator": "factor", "drivers": 3}}
    whole, cut = (desk.run(execution={"chunk_size": size}, **keys) for size in (500, 37))
    assert cut.numbers == pytest.approx(whole.numbers, rel=1e-8)
    assert whole.var(method="convolution") == pytest.approx(whole.var(), rel=0.15)


def test_statistics_by_factor(desk):
    prices = markets.random_prices(3)
    prices.iloc[:30, 1] = np.nan
    output = desk.give(prices=prices, sensitivities="factor,delta\nS0,1\nS1,1\n").run()
    late, found = markets.moves_of(prices)[30:, 1], xarray.open_zarr(output["datasets"]["factors"]).sel(factor="S1")
    expected = [late.std(ddof=1), stats.skew(late), stats.kurtosis(late) + 3, *stats.jarque_bera(late), 0.75]
    names = ["volatility", "skewness", "kurtosis", "jarque_bera", "jarque_bera_p", "coverage"]
    assert [float(found[name]) for name in names] == pytest.approx(expected)
    assert {row["factor"] for row in desk.json("show", "latest", "--factors")["factors"]} == {"S0", "S1"}
    assert "Jarque-Bera" in desk.type("show", "latest")[1]


@pytest.mark.parametrize("method", ["historical", "delta-gamma-q", "tempered-stable", "convolution", "laplace"])
def test_a_method_that_cannot_apply_says_so_first(desk, method):
    desk.give(sensitivities="factor,delta\nS0,1\n", covariance="factor,S0\nS0,1\n")
    assert "prices" in desk.refusal(methods=[method])
    assert "takes" in desk.give(prices=markets.random_prices(days=12)).refusal(methods=[method], horizon_days=12)


def test_a_run_recovers_the_law_of_its_market(desk):
    moves = markets.moves_of(markets.random_prices(20, 4000)) * np.sqrt(
        3 / np.random.default_rng(1).chisquare(5, (4000, 1))
    )
    desk.give(prices=markets.prices_from(moves), sensitivities="factor,delta\nS0,1\n")
    output = desk.run(covariance={"estimator": "sample", "window": 4000})
    assert output["parameters"]["student-t"] == pytest.approx({"dof": 5, "scale": 1}, rel=0.12)
