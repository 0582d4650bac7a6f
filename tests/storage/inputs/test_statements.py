"""Files in the shapes that brokers and fund houses write, each beside the same book in plain columns."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from tests import markets
from tests.flows.stages.test_slices import assert_the_same_when_cut

NAMES = ["ACME", "BRK-B", "CASH", "NEW", "0700", "IDX", "EURUSD", "AB.C", "A.BC"]
PRICES = markets.random_prices(len(NAMES)).set_axis(NAMES, axis=1)
PRICES = PRICES / PRICES.iloc[-1] * [50, 400, 20, 10, 30, 4000, 1.25, 5, 6]
KEYS = {"methods": ["normal"], "levels": [0.99]}
PUT = round(float(markets.option_value(-1, 50, 48, 105 / 365, 0.3)), 6)
PLAIN = f"""type,underlying,quantity,multiplier,strike,expiry,price
stock,ACME,1000,1,,,
stock,BRK-B,-20,1,,,
put,ACME,-3,100,48,2024-06-21,{PUT}
cash,,7000,1,,,
"""
SHAPES = {
    "the account's type": f"""Symbol,Description,Quantity,Last Price,Current Value,Percent Of Account,Type
MMKT**,HELD IN MONEY MARKET,,,"$7,000.00",5%,Cash
ACME,ACME INC,1000,$50.00 ,"$50,000.00 ",80%,Cash
BRK/B,BERKELEY CL B,20,$400,"($8,000.00)",-9%,Short
 -ACME240621P48,ACME JUN 21 2024 $48 PUT,-3,${PUT},(${300 * PUT:.2f}),-1%,Margin

"Brokerage services are provided by a firm, which says so here."
"Date downloaded 03/08/2024 5:12 PM ET"
""",
    "a cash account": f"""Symbol,Quantity,Last Price,Current Value,Type
ACME,1000,50,50000,Cash
brk.b,-20,400,-8000,Cash
ACME  240621P00048000,-3,{PUT},,Cash
Pending Activity,,,7000,
""",
    "stacked accounts": f""""Positions for All-Accounts as of 06:04 PM ET, 03/07/2024"

"Brokerage 1"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"ACME","ACME INC","1,000","$50.00","$50,000.00","Equity",
"Cash & Cash Investments","--","--","--","$7,000.00","Cash and Money Market",
"Account Total","--","--","--","$57,000.00","--",

"Pension 2"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"BRK/B","BERKELEY","-20","$400.00","-$8,000.00","ETFs & Closed End Funds",
"ACME 06/21/2024 48.00 P","PUT ACME $48 EXP 06/21/24","-3","--","-${300 * PUT:.4f}","Option",
"Account Total","--","--","--","-$8,700.00","--",
""",
    "a symbol beside its underlying": f"""Financial Instrument,Position,Last,Market Value,Symbol,Underlying,
ACME CFD,"1,000",C50.00,"50,000",ACMEn,ACME,
BRK B,-20,400.00,"-8,000",BRK B,BRK B,
ACME Jun21'24 48 PUT,-3,C{PUT},,ACME  240621P00048000,ACME,
USD Cash,"7,000",,"7,000",,,
""",
    "a fund": f"""A fund
Fund Holdings as of,"Mar 08, 2024"
Inception Date,"May 15, 2000"
Cash,"-"
\xa0
Ticker,Name,Asset Class,Market Value,Weight (%),Shares,Price,Currency
"ACME ","ACME INC","Equity","50,000.00","99","1,000.00","50.00","USD"
"BRKB","BERKELEY","Equity","-8,000.00","-9","-20.00","400.00","USD"
"Total Equity","","","42,000.00","90","","",""
"-","ACME US 06/21/24 P48","Equity Option","-1","-1","-3.00","{PUT}","USD"
"XCSH","TREASURY FUND","Money Market","4,000.00","7","4,000.00","1.00","USD"
"USD","USD CASH","Cash","3,000.00","5","3,000.00","100.00","USD"
\xa0
"A notice.
It has commas, commas, commas, commas, commas, commas, commas, commas, and ""quotes"".

© and a number."
""".replace('"-1","-1"', f'"-{300 * PUT:.2f}","-1"'),
    "tables that differ": f"""Stocks
Instrument,Qty,L/S,Mark
ACME US Equity,1000,L,50
BRK/B,20,S,400

Options
Instrument,Option Code,Exp,Strike,Type,Qty,Mark Value
ACME,ACME240621P48,21 JUN 24,48,PUT,-3,(${300 * PUT:.4f})

Cash
Description,Value
Cash & Sweep Vehicle,7000

Trade Date,Symbol,Transaction Type,Shares,Share Price,Fees,Net,Kind of Account,Remark
2024-03-01,ACME,Buy,500,49,1,24501,Cash,
""",
    "sections and lots": f"""Symbol,LevelOfDetail,Shares (000s),Price
Long positions
ACME,SUMMARY,1,50
ACME,LOT,0.4,50
ACME,LOT,0.6,50
Cash,SUMMARY,7,1
Short positions
BRK.B,SUMMARY,0.02,400
ACME240621P48,SUMMARY,0.003,{PUT}
""",
    "a direction": f"""Symbol,Security Type,Quantity,Position Direction,Market Price,Note,Other
ACME,EQUITY,1000,LONG,50,,
BRK.B,EXCHANGE_TRADED_FUND,20,SHORT,400,,
ACME240621P00048000,OPTION,3,SHORT,{PUT},,
,CURRENCY,7000,LONG,1,,
,,,,,,
As of 2024-03-08 13:54 GMT-08:00,,,,,,
,,,,,USD Total,49000
""",
}


def run(desk, positions, read=None, **keys):
    return desk.give(prices=PRICES, positions=positions).run(**KEYS | keys, read={"positions": read or {}})


def refusal(desk, positions, read=None, **keys):
    return desk.give(prices=PRICES, positions=positions).refusal(**KEYS | keys, read={"positions": read or {}})


def total(output):
    return output["exposures"][0]


def linear_var(values):
    """From the EWMA of the last day's prices, in plain NumPy."""
    moves = PRICES.pct_change().iloc[1:][list(values)] @ np.array(list(values.values()))
    weights = 0.94 ** np.arange(len(moves))[::-1]
    return pytest.approx(2.3263478740 * np.sqrt(weights @ moves**2 / weights.sum()), rel=1e-8)


@pytest.mark.parametrize("size", ["quantity", "market_value"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_statement_is_the_same_book(desk, shape, size):
    expected, found = run(desk, PLAIN), run(desk, SHAPES[shape], {"size": size})
    assert found.var() == pytest.approx(expected.var(), rel=1e-6) and not found["doubts"]
    assert total(found)["value"] == pytest.approx(49_000 - 300 * PUT, rel=1e-6)


def test_stacked_accounts_are_books_however_the_file_is_cut(desk, cut_finely):
    title, _, *lines = SHAPES["stacked accounts"].splitlines(keepends=True)
    text = title + "".join([*lines[:3], *lines[2:3] * 80, *lines[3:9], *lines[8:9] * 80, *lines[9:]])
    output = run(desk, text)
    assert [(row["node"], row["positions"]) for row in output["exposures"]][1:] == [
        ("Brokerage 1", 82),
        ("Pension 2", 82),
    ]
    assert_the_same_when_cut(desk, cut_finely, "taken for totals", as_of="2024-02-20")


def test_amounts_beside_their_currency_and_isins(desk):
    text = (
        "Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,,Waarde in EUR\n"
        'CASH & CASH FUND (USD),,,,USD,"105,00","84,00"\nACME INC,US0000000001,13,"50,00",USD,"650,00","520,00"\n'
        'NEW NV,NL0000000002,10,"10,00",EUR,"100,00","100,00"\n'
    )
    message = refusal(desk, text)
    assert '"US0000000001" (row 3), "NL0000000002" (row 4)' in message
    keys = tomllib.loads(message.partition("mean:")[2])
    assert keys == {"currency": "EUR", "read": {"positions": {"missing": "skip"}}}
    output = run(desk, text, currency="USD", aliases={"US0000000001": "ACME", "NEW NV": "NEW"})
    assert total(output)["value"] == pytest.approx(105 + 650 + 125) and not output["doubts"]


def test_a_future_has_the_multiplier_that_its_notional_implies(desk):
    text = "Ticker,Asset Class,Market Value,Notional Value,Shares,Price\nIDX,Futures,0,-402000,-2,4020\n"
    assert run(desk, text).var() == linear_var({"IDX": 400_000})
    assert run(desk, text, {"size": "market_value"}).var() == linear_var({"IDX": 402_000})
    assert run(desk, text.replace("IDX", "NEW"), {"size": "market_value"}).doubts("value", "another security")


@pytest.mark.parametrize(
    "text",
    [
        ",0\nACME,0.7\nNEW,0.4\nIDX,-0.1\n",
        ",0,\nACME,0.7,\nNEW,0.4,\nIDX,-0.1,\n,1,\n",
        "ACME,70\nNEW,40\nIDX,-10\n",
        "Ticker,\nACME,70\nNEW,40\nIDX,-10\n",
        "ticker,weight\nACME,70%\nNEW,40%\nIDX,-10%\nTotal,100%\n",
        "Name,% of net assets\nACME,70\nNEW,40\nIDX,-10\n",
    ],
)
def test_weights(desk, text):
    output = run(desk, text, nav=1e6)
    assert output.var() == linear_var({"ACME": 7e5, "NEW": 4e5, "IDX": -1e5})
    assert output.row()["var_percent"] == pytest.approx(output.var() / 1e4) == run(desk, text).row()["var_percent"]


def test_weights_that_are_unclear_and_weights_by_fund(desk, cut_finely):
    assert "do not add up to 1 or 100" in refusal(desk, ",0\nACME,60\nNEW,50\n")
    assert run(desk, "ticker,weight\nACME,30\nNEW,15\n").doubts("value", 'percent = ["weight"]')
    funds = run(desk, "book,ticker,weight\na/x,ACME,1\nb,NEW,0.5\n", nav={"a": 100, "b": 40})
    assert funds.var() == linear_var({"ACME": 100, "NEW": 20})
    assert [row["nav"] for row in funds["exposures"]] == pytest.approx([120, 100, 100, 40])
    assert 'there is no node "c"' in refusal(desk, "book,ticker,weight\na,ACME,1\n", nav={"c": 1})
    desk.give(positions="ticker,weight\n" + "ACME,0.15\nNEW,0.05\n" * 500)
    assert_the_same_when_cut(desk, cut_finely, "read as percentages")


def test_share_counts_beside_prices_that_are_adjusted_for_a_split(desk):
    text = "Ticker,Shares,Market Value\nACME,100,20000\nNEW,50,501\n"
    (doubt,) = run(desk, text).doubts("value", "row 2 (ACME), it is 20,000, and 5,000", 'size = "market_value"')
    mended = run(desk, text, {"size": "market_value"})
    with_a_call = "Symbol,Quantity,Price\nACME,100,200\nACME240621C00210000,1,9\n"
    assert run(desk, with_a_call, {"size": "market_value"}).doubts("value", "strikes may not fit")
    assert doubt["nodes"] == ["total"] and mended.var() == linear_var({"ACME": 20_000, "NEW": 501})
    assert run(desk, "Symbol,Quantity,Price\nACME,100,200\n", {"size": "market_value"}).var() == linear_var(
        {"ACME": 2e4}
    )


def test_options_without_a_price_or_with_another_underlying(desk):
    text = "Symbol,Type,Quantity,Underlying Last Price\nACME  240621P00048000,Equity Option,-3,{}\n"
    assert 'bad_price = "fallback"' in refusal(desk, text.format(50))
    output = run(desk, text.format(50), options={"bad_price": "fallback"})
    assert output.doubts("volatility", "neither a price nor a volatility") and not output.doubts("value")
    assert run(desk, text.format(500), options={"bad_price": "fallback"}).doubts("value", "it is 500, and ours 50")
    assert "looks like an option" in refusal(desk, "Ticker,Description,Shares\nACME,ACME 3RD FRI 48 PUT,1\n")


MISSING = "Account,Ticker,Shares,Value\na,ACME,120,6000\na,GONE,5,3000\nb,ACNE,-1,-1000\n"


def test_holdings_without_a_series(desk):
    message = refusal(desk, MISSING)
    assert message.count("no series") == 1 and "40.0% of the book's gross value" in message
    assert '"GONE" (row 3), "ACNE" (row 4. Did you mean "ACME"?)' in message and '"proxy"' in message
    skipped = run(desk, MISSING, {"missing": "skip", "book": ["Account"]})
    (doubt,) = skipped["doubts"]
    assert (
        skipped.var() == linear_var({"ACME": 6000})
        and "40.0%" in doubt["text"]
        and doubt["nodes"] == ["total", "a", "b"]
    )
    assert [row["uncovered"] for row in skipped["exposures"]] == [4000, 3000, 1000]

    proxied, values = run(desk, MISSING, {"missing": "proxy"}), {"ACME": 6000}
    for row, value in zip(desk.json("check", desk.run_file)["rows"][1:], (3000, -1000), strict=True):
        values[row["series"]] = values.get(row["series"], 0) + value
        assert proxied.doubts("missing", f"stand-in {row['series']}") and row["series"] != "EURUSD"
    assert proxied.var() == linear_var(values) and total(proxied)["uncovered"] == 0
    assert "no value that a stand-in could take" in refusal(desk, "ticker,shares\nGONE,1\n", {"missing": "proxy"})


def test_names_match_only_if_one_series_fits(desk):
    output = run(desk, "ticker,shares\nacme,1\nBRK B,1\n700,1\nOLD,1\nCASH,1\n", aliases={"OLD": "NEW"})
    assert output.var() == linear_var({"ACME": 50, "BRK-B": 400, "0700": 30, "NEW": 10, "CASH": 20})
    assert output.warns("acme for ACME, BRK B for BRK-B, 700 for 0700") and output.doubts("type", "say cash")
    assert '"ABC" (row 2' in refusal(desk, "ticker,shares\nABC,1\n")


def test_a_bond_is_never_its_issuers_stock(desk):
    text = "Ticker,Asset Class,Par Value,Market Value,Maturity,Coupon\nACME,Fixed Income,1000,990,2030-01-15,4\n"
    assert "Bonds, swaps" in refusal(desk, text) and "Bonds, swaps" in refusal(desk, text.replace("Fixed Income", ""))
    assert run(desk, "Ticker,Asset Class,Shares\nNEW,Fixed Income,7\n").var() == linear_var({"NEW": 70})


@pytest.mark.parametrize(
    ("text", "doubted"),
    [
        ('Holdings as of,"Feb 01, 2024"\nticker,shares\nACME,1\n', True),
        ("Positions as of 08/03/2024\nticker,shares\nACME,1\n", False),
        ("ticker,shares,x,y\nACME,1,,\nAs of 2024-02-01 13:54\n", True),
        ("ticker,shares,Date\nACME,1,2024-02-01\nNEW,1,2024-02-01\n", True),
        ("ticker,shares,Date\nACME,1,2021-02-01\nNEW,1,2022-05-05\n", False),
    ],
)
def test_the_holdings_date(desk, text, doubted):
    assert [one["text"][:68] for one in run(desk, text).doubts("dated", "holdings of")] == [
        "positions.csv: it has holdings of 2024-02-01, 36 days before the run"
    ] * doubted


def test_the_first_message_has_every_key_that_is_needed(desk):
    text = "Remark,Wertpapier,Bestand,ccy\nx,ACME,5,USD\ny,GONE,7,EUR\n"
    keys = tomllib.loads(refusal(desk, text).partition("mean:")[2])
    assert keys["read"]["positions"]["columns"] == {"underlying": "Wertpapier", "quantity": "Bestand"}
    assert desk.run(**KEYS | keys).var() == linear_var({"ACME": 250})


def test_a_sensitivity_to_a_yield_that_moves_by_returns(desk):
    prices = pd.DataFrame({"DGS10": PRICES.ACME / 12, "IG OAS": PRICES.NEW * 12, "High Yield ETF": PRICES.IDX / 50})
    desk.give(prices=prices, sensitivities="book,factor,delta\na,DGS10,1e6\nb,IG OAS,1e4\nc,High Yield ETF,1e6\n")
    (doubt,) = desk.run(**KEYS).doubts("yield", 'absolute = ["DGS10", "IG OAS"]')
    assert doubt["nodes"] == ["total", "a", "b"]
    assert not desk.run(**KEYS, factors={"absolute": ["DGS10", "IG OAS"]}).doubts("yield")


def test_returns_in_place_of_prices(desk, cut_finely):
    prices = PRICES.copy()
    prices.iloc[:30, 3] = np.nan
    keys, returns = {"methods": ["normal", "historical"]}, {"prices": {"values": "returns"}}
    expected = desk.give(prices=prices, positions="ticker,value\nACME,5\nNEW,-3\n").run(**keys).numbers
    cut_finely(3000)
    assert desk.give(prices=prices.pct_change().iloc[1:]).run(**keys, read=returns).numbers == pytest.approx(expected)
    assert "do not say what this row is worth" in desk.give(positions="ticker,shares\nACME,5\n").refusal(read=returns)
    desk.give(positions="ticker,weight\nACME,1\n")
    assert "a loss of all or more" in desk.give(prices=100 * prices.pct_change()).refusal(read=returns)
    assert "looks like prices" in desk.give(prices=prices).refusal(read=returns)


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("date,ticker,shares\n2024-03-07,ACME,1\n2024-03-08,ACME,1\n", "dated", "several dates"),
        ("Ticker,Position\nACME,$1000.00\n", "value", 'market_value = "Position"'),
        ("Ticker,Action,Shares\nACME,Buy,5\nACME,Sell,2\n", "value", 'side = "Action"'),
        ("ticker,weight\nACME,4.5\nNEW,1.2\n", "value", "several times the NAV"),
        ("Ticker,Currency,Value (EUR)\nACME,USD,100\n", "currency", "are in EUR"),
    ],
)
def test_what_cannot_be_settled_is_doubted(desk, text, kind, words):
    assert run(desk, text).doubts(kind, words)


def test_values_in_the_results_currency_and_hints_by_content(desk, cut_finely):
    assert total(run(desk, "Ticker,Currency,Value (USD)\nNEW,EUR,100\n", currency="USD"))["value"] == pytest.approx(100)
    assert 'columns.market_value = "Amount"' in refusal(desk, "Stock,Amount\nACME,$10.50\n")
    assert 'row 3, column "ticker": it is empty' in refusal(desk, "ticker,weight\nACME,0.5\n,0.2\nNEW,0.3\n")
    assert '"#REF!" is not a number' in refusal(desk, "ticker,shares,value\nACME,#REF!,50\n")
    assert "no header" in refusal(desk, "ACME,100,x\nNEW,5,y\n")
    desk.give(positions="ticker,shares,x\n" + "ACME,1,\n" * 300 + "Short positions\n" + "NEW,1,\n" * 300)
    assert total(desk.run(**KEYS))["short"] == pytest.approx(3000)
    assert_the_same_when_cut(desk, cut_finely, "Short positions")
