import numpy as np
import pandas as pd
import pytest
import xarray

import varcore
from tests import markets
from varcore.projection import blocks

LAWS = {"normal": varcore.Normal(), "student-t": varcore.StudentT(5), "mixture": varcore.Mixture(0.8, 6)}
GIVEN = {"student-t": {"dof": 5}, "mixture": {"weight": 0.8, "ratio": 6}}
ESTIMATES = {
    "sample": lambda moves: np.cov(moves.T),
    "ewma": markets.ewma,
    "factor": lambda moves: markets.factor_covariance(moves, 3),
}


@pytest.mark.parametrize("estimator", ESTIMATES)
@pytest.mark.parametrize(("factors", "window"), [(12, 100), (90, 40)])
def test_positions_on_prices(desk, estimator, factors, window):
    prices = markets.random_prices(factors)
    positions = markets.random_positions(prices, 4 * factors)
    output = desk.give(prices=prices, positions=positions).run(
        methods=list(LAWS),
        method=GIVEN,
        horizon_days=3,
        rate=0.02,
        covariance={"estimator": estimator, "window": window, "drivers": 3},
        projection={"tolerance": 1e-8},
        execution={"chunk_size": 7},
    )
    covariance = ESTIMATES[estimator](markets.moves_of(prices)[-window:])
    for node in ("total", "a", "a/y"):
        held = positions if node == "total" else positions[positions.book.str.startswith(node)]
        for method, law in LAWS.items():
            loss, row = markets.dense_loss(held, prices, covariance, 3, 0.02, law), output.row(node, method)
            assert (row["var"], row["avar"]) == pytest.approx((loss.var(0.99), loss.avar(0.99)), rel=2e-6)


def vendor_book(style, count, drivers, seed):
    """Loadings and sensitivities as tables, and the same as dense arrays."""
    random, names = np.random.default_rng(seed), np.array([f"F{index}" for index in range(count)])
    common, private = 0.006 * random.normal(0.3, 1, (count, drivers)), random.uniform(0.008, 0.02, count)
    delta, diagonal = 1e4 * random.normal(size=count), 1e6 * random.normal(size=count)
    pairs = np.empty((0, 2), int)
    if style == "even":
        delta, diagonal = 0 * delta, np.sign(diagonal) * 200 / private**2
    elif style in ("short", "long"):
        delta, diagonal = 0.05 * delta, abs(diagonal) * (1 if style == "long" else -1)
    elif style in ("one long", "one short"):
        delta[0], diagonal[0] = 1e6, 3e8 if style == "one long" else -3e8
    elif style == "pairs":
        pairs = random.permutation(count)[: count // 2].reshape(-1, 2)
    elif style == "star":
        pairs = np.c_[np.full(count - 1, 5), np.delete(np.arange(count), 5)]
    elif style == "chain":
        pairs = np.c_[np.arange(count - 1), np.arange(1, count)]
    cross, gamma = 5e5 * random.normal(size=len(pairs)), np.diag(diagonal)
    gamma[pairs[:, 0], pairs[:, 1]] = gamma[pairs[:, 1], pairs[:, 0]] = cross
    own = pd.DataFrame({"factor": names, "delta": delta, "gamma": diagonal, "theta": 1.0})
    tied = pd.DataFrame({"factor": names[pairs[:, 0]], "factor_2": names[pairs[:, 1]], "gamma": cross})
    loadings = pd.DataFrame(common).add_prefix("d").assign(factor=names, specific_variance=private**2)
    tables = {"loadings": loadings, "sensitivities": pd.concat([own, tied])}
    return tables, (delta, gamma, common @ common.T + np.diag(private**2), float(count))


@pytest.mark.parametrize("style", ["mixed", "even", "short", "long", "one long", "one short", "pairs", "star", "chain"])
@pytest.mark.parametrize("drivers", [0, 4])
@pytest.mark.slow
def test_the_reported_error_covers_the_true_one(desk, style, drivers):
    tables, arrays = vendor_book(style, 600, drivers, seed=drivers)
    levels = [0.6, 0.9, 0.9584, 0.99, 0.9999]
    exact = {method: varcore.delta_gamma(*arrays, law).var(levels) for method, law in LAWS.items()}
    for tolerance in (1e-2, 1e-4):
        output = desk.give(**tables).run(
            methods=list(LAWS),
            method=GIVEN,
            levels=levels,
            projection={"tolerance": tolerance},
            execution={"chunk_size": 250},
        )
        for method in LAWS:
            for level, var in zip(levels, exact[method], strict=True):
                row = output.row("total", method, level)
                assert abs(row["var"] - var) <= row["error"]
        assert output.var() == pytest.approx(exact["normal"][3], rel=tolerance)


@pytest.mark.parametrize("style", ["mixed", "even", "pairs", "star"])
@pytest.mark.slow
def test_chunks_do_not_show(desk, style):
    desk.give(**vendor_book(style, 4000, 3, seed=1)[0])
    keys = {"methods": list(LAWS), "method": GIVEN, "projection": {"tolerance": 1e-3}}
    whole, *cut = (desk.run(execution={"chunk_size": size}, **keys).numbers for size in (5000, 1500, 190))
    assert cut == [pytest.approx(whole, rel=1e-10)] * 2


def test_a_long_chain_of_ties_is_cut_without_loss(desk, monkeypatch):
    monkeypatch.setattr(blocks, "LARGEST_BLOCK", 200)
    tables, arrays = vendor_book("chain", 500, 2, seed=2)
    output = desk.give(**tables).run(projection={"tolerance": 1e-9}, execution={"chunk_size": 120})
    assert output.var() == pytest.approx(varcore.delta_gamma(*arrays).var(0.99), rel=1e-9)


def test_a_tolerance_out_of_reach_is_a_warning(desk, monkeypatch):
    monkeypatch.setattr("varcore_flows.stages.project.MOST_KEPT", 300)
    output = desk.give(**vendor_book("even", 900, 2, seed=3)[0]).run(projection={"tolerance": 1e-9})
    assert output.warns("total", "above the tolerance")


@pytest.mark.slow
def test_fitted_tails_and_filled_history_do_not_depend_on_chunks_or_workers(desk):
    prices = markets.random_prices(150, 100)
    prices.iloc[:60, 10:40], prices.iloc[-20:, 50], prices.iloc[:-2, 51] = np.nan, np.nan, np.nan
    desk.give(prices=prices, positions=markets.random_positions(prices, 600))
    keys = {"methods": list(LAWS), "covariance": {"estimator": "factor", "drivers": 4}}
    whole = desk.run(**keys)
    assert desk.run("--workers", 2, execution={"chunk_size": 11}, **keys).numbers == pytest.approx(
        whole.numbers, rel=1e-9
    )


def test_the_stored_characteristic_function_is_the_closed_form(desk):
    desk.give(sensitivities="factor,delta,gamma,theta\nA,1000,-30000,2\n", covariance="factor,A\nA,0.0004\n")
    output = desk.run(methods=["normal", "mixture"], method=GIVEN)

    def normal(u, variance):
        shrink = 1 - 1j * u * 30000 * variance
        return np.exp(-2j * u - 0.5 * (1000 * u) ** 2 * variance / shrink) / np.sqrt(shrink)

    plain, mixed = (
        xarray.open_zarr(output["datasets"][f"characteristic-functions/{name}"]) for name in ("normal", "mixture")
    )
    u = plain.u.sel(node="total").values
    assert plain.phi.values[0] == pytest.approx(normal(u, 4e-4))
    assert mixed.phi.values[0] == pytest.approx(0.8 * normal(u, 2e-4) + 0.2 * normal(u, 12e-4))
    results = xarray.open_zarr(output["datasets"]["results"])
    assert float(results["var"].loc["total", "normal", 0.99]) == output.var()


@pytest.mark.parametrize("private", [0.0, 1.0])
@pytest.mark.parametrize("chunk_size", [20_000, 3000, 700])
def test_every_node_of_a_tree_that_is_condensed_and_merged(desk, private, chunk_size):
    random, count = np.random.default_rng(0), 12_000
    common, noise = 0.01 * random.normal(0.3, 1, (count, 3)), private * random.uniform(0.005, 0.02, count)
    books = random.choice(
        ["z/b", "z/a/x", "z/a-1", "a", "u/v", *(f"small/{index}" for index in range(30))],
        3 * count,
        p=[0.17] * 5 + [0.005] * 30,
    )
    factor, (delta, gamma) = random.integers(count, size=3 * count), random.normal(size=(2, 3 * count)) * [[1e4], [1e6]]
    loadings = pd.DataFrame(common).add_prefix("d").assign(factor=np.arange(count), specific_variance=noise**2)
    desk.give(
        loadings=loadings, sensitivities=pd.DataFrame({"book": books, "factor": factor, "delta": delta, "gamma": gamma})
    )
    output = desk.run(methods=["moment-normal"], execution={"chunk_size": chunk_size}, projection={"tolerance": 1e-2})
    for node in {row["node"] for row in output["results"]}:
        inside = np.array([node in ("total", book) or book.startswith(f"{node}/") for book in books])
        d, g = (np.bincount(factor[inside], values[inside], count) for values in (delta, gamma))
        shared = (common**2).sum(axis=1)
        squares = ((common.T @ (g[:, None] * common)) ** 2).sum() + g**2 @ (noise**2 * (2 * shared + noise**2))
        variance = ((d @ common) ** 2).sum() + d**2 @ noise**2 + squares / 2
        assert output.var(node, "moment-normal") == pytest.approx(
            -g @ (shared + noise**2) / 2 + 2.3263478740408408 * np.sqrt(variance), rel=1e-9
        )
