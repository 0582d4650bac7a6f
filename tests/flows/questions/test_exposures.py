"""What a book is: its value, greeks and NAV, its groups and its labels."""

import openpyxl
import pandas as pd
import pytest

from tests import markets

PRICES = markets.random_prices(6)
KEYS = {"methods": ["normal", "historical"], "execution": {"chunk_size": 2}}


def test_exposures_against_finite_differences(desk):
    book, spots = markets.random_positions(PRICES, 30), PRICES.iloc[[-1]]
    output = desk.give(prices=PRICES, positions=book).run(**KEYS, nav={"a": 5e5})
    own, row = book[book.book != "b"], output["exposures"][1]

    def value(table=own, scale=1.0, elapsed=0.0):
        return markets.book_value(table, spots * scale, elapsed)[0]

    deltas = pd.Series([(value(own.loc[[at]], 1.0001) - value(own.loc[[at]], 0.9999)) / 2e-4 for at in own.index])
    up, down = (value(own.assign(volatility=own.volatility + step)) for step in (1e-4, -1e-4))
    assert row == {
        "node": "a",
        "positions": len(own),
        "value": pytest.approx(value(own[own.type != "future"])),
        "long": pytest.approx(deltas.clip(lower=0).sum(), rel=1e-5),
        "short": pytest.approx(-deltas.clip(upper=0).sum(), rel=1e-5),
        "gamma": pytest.approx((value(scale=1.001) - 2 * value() + value(scale=0.999)) / 1e-6, rel=1e-3),
        "vega": pytest.approx((up - down) / 2e-2, rel=1e-5),
        "theta": pytest.approx((value(elapsed=1e-5) - value(elapsed=-1e-5)) / 2e-5 / 252, rel=1e-4),
        "dv01": 0,
        "nav": 5e5,
        "uncovered": 0,
    }
    assert output.row("a")["avar_percent"] == pytest.approx(output.row("a")["avar"] / 5e3)
    assert output.row()["var_percent"] is None


BOOK = """id,Account,Sector,Ticker,Shares,Price
1,x,Oil/Gas,S0,10,
2,x,Banks,S5,20,
3,y,Banks,S3,30,
4,y,,S1 04/19/2024 100.00 C,-1,{price}
"""


@pytest.mark.parametrize("small", [True, False])
def test_groups_labels_and_every_output(desk, monkeypatch, small):
    monkeypatch.setattr("varcore_flows.stages.ingest.holdings.ALL_KEPT_BYTES", 10**6 * small)
    spot = PRICES.iloc[-1]
    desk.give(prices=PRICES, positions=BOOK.format(price=markets.option_value(1, spot.S1, 100, 42 / 365, 0.3)))
    output = desk.run(**KEYS, read={"positions": {"book": ["Account", "Sector"]}})
    navs = {row["node"]: row["nav"] for row in output["exposures"]}
    assert list(navs) == ["total", "x", "x/Banks", "x/Oil-Gas", "y", "y/(blank)", "y/Banks"]
    assert navs["x"] == pytest.approx(10 * spot.S0 + 20 * spot.S5) and navs["y"] is navs["total"] is None

    for method in KEYS["methods"]:
        rows, groups = (
            {
                row["label"]: row["var"]
                for row in desk.json("explain", "latest", "--by", by, "--method", method)["contributions"]
            }
            for by in ("position", "sector")
        )
        expected = {"Banks": rows["S5"] + rows["S3"], "Oil/Gas": rows["S0"], "(blank)": rows["S1 100 call 2024-04-19"]}
        assert groups == pytest.approx(expected)
    assert 'Did you mean "Sector"?' in desk.type("explain", "latest", "--by", "Sectr")[2]
    assert desk.type("explain", "latest", "--by", "Shares")[0] == (0 if small else 2)

    (desk.folder / "trades.csv").write_text("book,ticker,shares\nx/Banks,S2,5\n")
    after = desk.json("whatif", "latest", "trades.csv")
    assert after.row("x")["var_percent"] == pytest.approx(100 * after.var("x") / (navs["x"] + 5 * spot.S2))
    assert "% of NAV" in (shown := desk.type("show", "latest")[1]) and "Exposures" in shown
    assert "S1 100 call 2024-04-19  call   S1" in desk.type("check", desk.run_file)[1]
    desk.json("report", "latest", "--out", "report.xlsx")
    assert openpyxl.load_workbook(desk.folder / "report.xlsx")["exposures"]["B2"].value == 4


def test_sensitivities_have_no_value(desk):
    desk.give(prices=PRICES, sensitivities="factor,delta,gamma,theta\nS0,5,2,1\nS1,-3,0,0\n")
    (row,) = desk.run(**KEYS)["exposures"]
    assert [row[name] for name in ("value", "nav", "long", "short", "gamma", "theta")] == [None, None, 5, 3, 2, 1]
