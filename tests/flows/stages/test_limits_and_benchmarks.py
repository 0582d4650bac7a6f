import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import varcore_flows
from tests import markets, rates
from varcore.catalog import METHODS

BOOK = "book,underlying,quantity\nfunds/a,S0,1000\nfunds/a/x,S1,500\nfunds/b,S2,3000\nshort,S3,-700\n"
WEIGHTS = {"S0": 0.5, "S4": 0.3, "S5": 0.2}


@pytest.fixture
def prices(desk):
    desk.give(prices=(prices := markets.random_prices(6)), positions=BOOK)
    pd.Series(WEIGHTS, name="weight").rename_axis("ticker").to_csv("index.csv")
    return prices


def limited(desk, *limits, flags=(), **keys):
    status, out, _ = desk.type("run", desk.configure(limit=list(limits), **keys), "--direct", "--json", *flags)
    return status, json.loads(out)["limits"]


def test_money_and_shares_of_nav(desk, prices):
    plain = desk.run()
    var = plain.var(method="filtered-historical")
    found = [limited(desk, {"max": var * times}) for times in (2, 1.1, 1, 0.999)]
    assert [(status, rows[0]["status"]) for status, rows in found] == [
        (0, "ok"),
        (0, "near"),
        (0, "near"),
        (3, "breach"),
    ]
    assert desk.type("show", "latest")[0] == 3
    limit = {"node": "funds/*", "measure": "avar", "method": "normal", "level": 0.95, "max_percent": 50, "near": 0.01}
    rows = limited(desk, limit)[1]
    assert [(row["node"], row["status"]) for row in rows] == [("funds/a", "near"), ("funds/b", "near")]
    assert (
        rows[1]["limit"] == pytest.approx(1500 * prices.S2.iloc[-1])
        and rows[1]["value"] == plain.row("funds/b", level=0.95)["avar"]
    )


def test_the_terminal_leads_with_the_headline_and_the_breaches(desk, prices):
    before = desk.run(as_of="2024-03-07", currency="USD", nav=1e6).var(method="filtered-historical")
    status, out, _ = desk.type("run", desk.configure(currency="USD", nav=1e6, limit=[{"max": 5}]), "--direct")
    var, lines = json.loads(desk.type("show", "latest", "--json")[1])["headline"]["var"], out.splitlines()
    assert status == 3 and lines[0].startswith(f"VaR {var:,.0f} USD, AVaR ") and lines[2] == "Breaches (1)"
    assert all(
        part in lines[0]
        for part in ("filtered-historical, 99%, 1 day", "% of NAV", f"{var - before:+,.0f}", "2024-03-07")
    )


def test_null_is_a_breach_and_beats_a_doubt(desk, prices):
    status, (row,) = limited(desk, {"node": "short", "max_percent": 20}, flags=["--strict"], as_of="2024-06-03")
    assert (status, row["limit"], row["status"]) == (3, None, "breach")
    desk.inputs.pop("positions")
    desk.give(sensitivities="factor,delta,gamma\nS0,1,1e6\n")
    status, (row,) = limited(desk, {"measure": "avar", "max": 1e9}, methods=["laplace-asymptotic"])
    assert (status, row["value"]) == (3, None)


@pytest.mark.parametrize(
    "limit, words",
    [
        ({"node": "fund/a", "max": 1}, 'Did you mean "funds/a"'),
        ({"node": "desks/*", "max": 1}, "there is no node"),
        ({"method": "mixture", "max": 1}, "has no method"),
        ({"level": 0.975, "max": 1}, "has no level"),
        ({"max": 1, "max_percent": 2}, "give one of"),
        ({"max_ratio": 2}, "needs a benchmark"),
        ({"maximum": 2}, "unknown"),
    ],
)
def test_a_limit_on_nothing_is_an_error(desk, prices, limit, words):
    assert words in desk.refusal(limit=[limit])


def test_a_limit_on_a_default_method_that_is_left_out(desk, prices):
    desk.give(prices=prices.iloc[-12:])
    assert "does not allow" in desk.refusal(
        limit=[{"method": "filtered-historical", "max": 1}], method={"student-t": {"dof": 5}}
    )


@pytest.mark.parametrize(
    "keys",
    [{}, {"covariance": {"estimator": "factor", "drivers": 2}, "execution": {"chunk_size": 2}, "horizon_days": 2}],
)
@pytest.mark.slow
def test_every_method_beside_runs_of_the_benchmark_and_of_the_difference(desk, prices, keys):
    keys = keys | {
        "methods": list(METHODS),
        "nav": {"total": 5e5},
        "method": {"monte-carlo": {"paths": 4000}, "laplace": {"alpha": 1, "dimension": 3}},
    }
    output, index = (
        desk.run(benchmark={"positions": "index.csv"}, **keys),
        5e5 * pd.Series(WEIGHTS) / prices.iloc[-1][list(WEIGHTS)],
    )
    alone = desk.give(positions=markets.shares(**index)).run(**keys)
    active = desk.give(positions=BOOK + "".join(f"index,{name},{-count}\n" for name, count in index.items())).run(
        **keys
    )
    for method in (method for method in METHODS if method != "laplace-asymptotic"):
        row = output.row(method=method)
        assert [row["benchmark_var"], row["active_var"]] == pytest.approx(
            [alone.var(method=method), active.var(method=method)], rel=2e-4
        ), method
    assert output.row("short")["active_var"] is None and output.row("funds/b")["active_var"] > 0


@pytest.mark.parametrize("methods", [["historical"], ["normal"]])
def test_tracking_error_and_beta(desk, prices, methods):
    output = desk.run(benchmark={"factor": "S5"}, methods=methods, horizon_days=3)
    covariance, (row,) = (
        markets.ewma(markets.moves_of(prices)),
        (one for one in output["exposures"] if one["node"] == "funds/b"),
    )
    assert row["beta"] == pytest.approx(covariance[2, 5] / covariance[5, 5])
    assert row["tracking_error"] == pytest.approx(
        np.sqrt(252 * (covariance[2, 2] + covariance[5, 5] - 2 * covariance[2, 5]))
    )
    assert output["exposures"][0]["beta"] is None and output.warns("no NAV")


def test_a_fund_that_is_its_benchmark(desk):
    _, _, keys = rates.market(desk)
    book = rates.random_book(10).query("type == 'bond'").assign(quantity=1e6)
    book.assign(quantity=7).to_csv("index.csv", index=False)
    keys |= {
        "methods": ["normal", "historical", "monte-carlo"],
        "method": {"monte-carlo": {"paths": 2000, "importance": "bond/0"}},
    }
    output = desk.give(positions=book).run(benchmark={"positions": "index.csv"}, limit=[{"max_ratio": 2}], **keys)
    assert all(abs(output.row(method=method)["active_var"]) < 1e-6 * output.var() for method in keys["methods"])
    assert output["limits"][0]["use"] == pytest.approx(0.5) and output["exposures"][0]["beta"] == pytest.approx(1)


def test_a_trade_that_would_breach(desk, prices):
    desk.run(benchmark={"factor": "S5"}, nav=5e5, methods=["normal"], limit=[{"max_ratio": 2}])
    (desk.folder / "trades.csv").write_text(markets.shares(S1=20_000))
    status, out, _ = desk.type("whatif", "latest", "trades.csv", "--json")
    assert status == 3 and json.loads(out)["exposures"][0]["beta"] > 1


def test_a_benchmarks_faults_are_its_own(desk, prices):
    prices.iloc[:-3, 5] *= 2
    assert desk.give(prices=prices).run(benchmark={"factor": "S5"}, nav=1e6).doubts("jump", "The benchmark: S5")
    assert '"SPY"' in desk.refusal(benchmark={"factor": "SPY"})
    (desk.folder / "index.csv").write_text("ticker,weight\nS0,0.5\nGONE,0.5\n")
    assert "[read.benchmark]" in desk.refusal(benchmark={"positions": "index.csv"})
    keys = {"nav": 1e6, "read": {"benchmark": {"missing": "skip"}}, "methods": ["normal"]}
    with pytest.warns(match="The benchmark: .*GONE"):
        varcore_flows.compute(
            weights={"S0": 1}, prices=prices, benchmark={"positions": pd.read_csv("index.csv")}, **keys
        )


def test_the_run_files_of_the_rules_in_the_docs(desk, stocks):
    page = (Path(__file__).parents[3] / "docs/morning.md").read_text()
    stocks.loc["2019":].to_csv("prices.csv")
    (desk.folder / "holdings.csv").write_text("ticker,weight\nAAPL,1.5\nJPM,1\n")
    (desk.folder / "reference.csv").write_text("ticker,weight\nSP500,1\n")
    for text in re.findall(r'```toml\n(name = "(?:ucits|18f-4)".*?)```', page, re.DOTALL) or [""]:
        desk.run_file.write_text(text)
        status, out, _ = desk.type("run", "run.toml", "--direct", "--json")
        assert status == 3 and [row["status"] for row in json.loads(out)["limits"]] == ["breach"] * 2
