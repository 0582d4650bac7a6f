import numpy as np
import pandas as pd
import pytest

import varcore
from tests import markets
from tests.flows.stages.test_against_dense import GIVEN, LAWS, vendor_book
from tests.flows.stages.test_real_books import world


def parts(desk, *options):
    return {
        row["name"]: np.array([row["var"], row["avar"]])
        for row in desk.json("explain", "latest", *options)["contributions"]
    }


@pytest.mark.parametrize("method", [*LAWS, "historical"])
@pytest.mark.parametrize("estimator", ["ewma", "factor"])
@pytest.mark.slow
def test_positions_against_finite_differences(desk, method, estimator):
    prices, positions = world(6)
    keys = {"methods": [method], "method": GIVEN, "currency": "USD", "horizon_days": 2, "execution": {"chunk_size": 4}}
    keys["covariance"] = {"estimator": estimator, "drivers": 2}
    whole = desk.give(prices=prices, positions=positions).run(**keys).row(method=method)
    found = parts(desk, "--by", "position")
    for by in ("position", "factor", "book"):
        assert sum(parts(desk, "--by", by).values()) == pytest.approx([whole["var"], whole["avar"]], rel=1e-10)
    assert "VIX" in parts(desk, "--by", "factor") and not desk.json("explain", "latest")["warnings"]
    for name in ("T1", "T2", "T7", "cash"):
        bumped = (
            positions.assign(quantity=positions.quantity * (1 + step * (positions.id == name)))
            for step in (1e-4, -1e-4)
        )
        up, down = (np.array(desk.give(positions=table).run(**keys).numbers[2:4]) for table in bumped)
        assert found[name] == pytest.approx((up - down) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("style", ["mixed", "even", "pairs", "star"])
@pytest.mark.slow
def test_factors_of_a_projected_book_against_dense_differences(desk, style):
    tables, (delta, gamma, covariance, theta) = vendor_book(style, 400, 3, seed=0)
    desk.give(**tables).run(methods=["student-t"], method=GIVEN, execution={"chunk_size": 150})
    found = parts(desk, "--by", "factor")
    for index in (0, 5, 399):
        own = np.arange(400) == index

        def var(step, own=own):
            scaled = gamma * (1 + step * (own[:, None] / 2 + own / 2))  # a cross term is split equally
            return varcore.delta_gamma(
                delta * (1 + step * own), scaled, covariance, theta + step, LAWS["student-t"]
            ).var(0.99)

        assert found[f"F{index}"][0] == pytest.approx((var(1e-3) - var(-1e-3)) / 2e-3, rel=1e-3)


def test_books_own_positions_and_diversification(desk):
    desk.give(
        covariance="factor,A,B\nA,1,0\nB,0,1\n",
        sensitivities="book,factor,delta,theta\nx/y,A,3,0\nx,B,4,1\nz,A,9,0\nh,A,0,2\n",
    )
    z = desk.run(methods=["normal", "cornish-fisher"]).var("x/y") / 3
    output = desk.json("explain", "latest", "--node", "x")
    assert {row["name"]: row["var"] for row in output["contributions"]} == pytest.approx(
        {"x/y": 9 / 5 * z, "x (own positions)": 16 / 5 * z - 1}
    )
    assert output["diversification"]["var"] == pytest.approx(3 * z - 9 / 5 * z)
    assert parts(desk, "--node", "h")["h (own positions)"] == pytest.approx([-2, -2])
    assert "Diversification" in desk.type("explain", "latest")[1]
    for option, value, expected in [
        ("--method", "cornish-fisher", "no contributions"),
        ("--node", "x/yy", '"x/y"'),
        ("--level", 0.9, "0.99"),
    ]:
        status, _, err = desk.type("explain", "latest", option, value)
        assert status == 2 and expected in err


@pytest.mark.parametrize("importance", [False, True])
def test_simulated_contributions_near_the_exact_ones(desk, importance):
    prices = markets.random_prices(4)
    table = pd.DataFrame({"factor": prices.columns, "delta": [900, 500, 700, 300], "gamma": [-2e4, 0, 0, 1e4]})
    output = desk.give(prices=prices, sensitivities=table).run(
        methods=["normal", "monte-carlo"], method={"monte-carlo": {"importance": importance}}
    )
    exact, simulated = (parts(desk, "--by", "factor", "--method", method) for method in ("normal", "monte-carlo"))
    assert np.array([simulated[name] for name in exact]) == pytest.approx(
        np.array(list(exact.values())), abs=0.015 * output.var()
    )
