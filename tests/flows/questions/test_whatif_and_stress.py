import numpy as np
import pandas as pd
import pytest

from tests import markets
from tests.flows.stages.test_against_dense import vendor_book
from tests.flows.stages.test_real_books import profit, world
from varcore_flows.questions import whatif


def compare(desk, role, held, trades, **keys):
    before = desk.give(**{role: held}).run(**keys)
    trades.to_csv("trades.csv", index=False)
    found = desk.json("whatif", "latest", "trades.csv")
    full = desk.give(**{role: pd.concat([held, trades])}).run("--store", "fresh", **keys)
    assert found.numbers == pytest.approx(full.numbers, rel=1e-9)
    assert found.row()["var_before"] == before.var() != found.var()
    return found


@pytest.mark.parametrize("methods", [["normal", "student-t"], ["normal", "historical", "monte-carlo", "delta-gamma-q"]])
def test_whatif_equals_a_full_run_with_a_new_underlying_and_book(desk, methods):
    prices, positions = world(9)
    new = (positions.underlying == "S4") | (positions.id == "T0")
    keys = {
        "methods": methods,
        "method": {"monte-carlo": {"paths": 500}},
        "currency": "USD",
        "execution": {"chunk_size": 4},
    }
    found = compare(desk.give(prices=prices), "positions", positions[~new], positions[new].assign(book="a/new"), **keys)
    assert found.row("a/new")["var_before"] == 0 and found.var("b") == found.row("b")["var_before"]
    assert "VaR before" in desk.type("whatif", "latest", "trades.csv")[1]


@pytest.mark.parametrize(
    ("style", "tolerance", "patched"),
    [("mixed", 5e-3, True), ("star", 5e-3, True), ("pairs", 5e-3, False), ("mixed", 2e-3, False)],
)
def test_whatif_patches_summaries(desk, style, tolerance, patched, monkeypatch):
    """Ties between private noises, or a tolerance that needs more noises than were kept, take the long way."""
    tables, (_, gamma, _, _) = vendor_book(style, 4000, 3, seed=1)
    largest = np.abs(gamma.diagonal()).argsort()[-3:]
    trades = pd.DataFrame(
        {
            "factor": [f"F{index}" for index in [*largest, 7, 3000]],
            "delta": 3e4,
            "gamma": [*-gamma.diagonal()[largest], 9e6, 1],
        }
    )
    if patched:
        monkeypatch.setattr(whatif, "_rerun", lambda *arguments: pytest.fail("the shortcut was not taken"))
    compare(
        desk.give(loadings=tables["loadings"]),
        "sensitivities",
        tables["sensitivities"],
        trades,
        execution={"chunk_size": 1500},
        projection={"tolerance": tolerance},
    )


def test_a_bad_trade_is_refused(desk):
    prices = markets.random_prices()
    desk.give(prices=prices, positions=markets.random_positions(prices)).run()
    (desk.folder / "trades.csv").write_text("type,underlying,quantity\nstock,NOPE,1\n")
    status, _, err = desk.type("whatif", "latest", "trades.csv")
    assert status == 2 and "trades.csv: 1 holding has no series" in err and '"NOPE" (row 2)' in err


def stress(desk, text):
    (desk.folder / "stress.toml").write_text(text)
    output = desk.json("stress", "latest", "stress.toml")
    return output, {(row["node"], row["scenario"]): row["loss"] for row in output["results"]}


def test_stress_revalues_in_full(desk):
    prices, positions = world(6)
    desk.give(prices=prices, positions=positions).run(
        currency="USD", covariance={"window": 40}, execution={"chunk_size": 4}
    )
    start, end = (f"{prices.index[at]:%Y-%m-%d}" for at in (3, 60))
    _, losses = stress(
        desk,
        f'[[scenario]]\nname="then"\nfrom={start}\nto={end}\n[[scenario]]\nname="shock"\ndays=5\nshocks={{S0=-0.3,VIX=1,USDJPY=0.25}}',
    )
    inverted = prices.assign(USDJPY=1 / prices["USDJPY"])
    assert losses["total", "then"] == pytest.approx(
        -profit(positions, prices, inverted.iloc[60] / inverted.iloc[3] - 1, 0)[0], rel=1e-6
    )
    assert losses["total", "shock"] == pytest.approx(
        -profit(positions, prices, [-0.3, 0, 0, 0, 0, 0, 0, -0.2, 1], 5 / 252)[0], rel=1e-6
    )
    assert "shock" in desk.type("stress", "latest", "stress.toml")[1]


@pytest.mark.parametrize("estimator", ["ewma", "factor"])
def test_others_follow_through_the_covariance(desk, estimator):
    prices = markets.random_prices(5)
    desk.give(prices=prices, sensitivities="factor,delta\nS4,100\n").run(
        methods=["historical"], covariance={"estimator": estimator, "drivers": 2}
    )
    _, losses = stress(
        desk, '[[scenario]]\nname="a"\nfollow=true\nshocks={S0=-0.1,S1=0.02}\n[[scenario]]\nname="b"\nshocks={S0=-0.1}'
    )
    moves = markets.moves_of(prices)
    covariance = markets.ewma(moves) if estimator == "ewma" else markets.factor_covariance(moves, 2)
    assert losses["total", "a"] == pytest.approx(
        -100 * covariance[4, :2] @ np.linalg.solve(covariance[:2, :2], [-0.1, 0.02])
    )
    assert losses["total", "b"] == 0


def test_a_series_that_missed_an_episode_follows_and_bad_scenarios_are_refused(desk):
    prices = markets.random_prices(9)
    prices.iloc[:50, 0], prices.iloc[20:] = np.nan, prices.iloc[20:] * 0.7
    prices.iloc[:50, 0] = np.nan
    desk.give(prices=prices, sensitivities="factor,delta\nS0,100\n").run(covariance={"window": 60})
    output, losses = stress(
        desk, f'[[scenario]]\nname="fall"\nfrom={prices.index[19]:%Y-%m-%d}\nto={prices.index[20]:%Y-%m-%d}'
    )
    assert output.warns("fall", "S0") and losses["total", "fall"] > 5
    for text, expected in [
        ("shocks={S00=-0.1}", '"S0"'),
        ("shocks={S0=-20}", "-0.2"),
        ("from=2024-01-01", "both"),
        ("shock=1", '"shocks"'),
    ]:
        (desk.folder / "stress.toml").write_text(f"[[scenario]]\n{text}")
        status, _, err = desk.type("stress", "latest", "stress.toml")
        assert status == 2 and expected in err


def test_an_episode_that_ends_on_a_negative_price_is_refused(desk):
    prices = markets.random_prices(2)
    prices.iloc[5, 0] = -37
    desk.give(prices=prices, sensitivities="factor,delta\nS0,1\n").run(covariance={"window": 60})
    (desk.folder / "stress.toml").write_text(
        f"[[scenario]]\nfrom={prices.index[4]:%Y-%m-%d}\nto={prices.index[5]:%Y-%m-%d}"
    )
    status, _, err = desk.type("stress", "latest", "stress.toml")
    assert status == 2 and "absolute" in err
