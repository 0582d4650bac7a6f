"""Curves as they are published, and rows of bonds, swaps and forwards as people write them."""

import numpy as np
import pandas as pd
import pytest

from tests import markets, rates
from varcore_storage.inputs.tenors import tenor_of

BOND = "type,quantity,maturity,coupon\nbond,1e6,2031-05-15,0.04\n"
CURVE = rates.random_curve(0.1)
FRED = ["DGS3MO", "DGS1", "DGS2", "DGS5", "DGS10", "DGS30"]


def keys(**table):
    return {"methods": ["historical"], "curves": {"USD": {"file": "curve.csv", **table}}}


def run(desk, positions=BOND, curve=CURVE, **more):
    curve.to_csv(desk.folder / "curve.csv")
    return desk.give(positions=positions).run(**keys(quotes="zero") | more)


def refusal(desk, positions, **more):
    CURVE.to_csv(desk.folder / "curve.csv")
    return desk.give(positions=positions).refusal(**keys(quotes="zero") | more)


@pytest.mark.parametrize(
    "label, months",
    {
        "1 Mo": 1,
        "1.5 Month": 1.5,
        "30 Yr": 360,
        "DGS1MO": 1,
        "DGS1": 12,
        "DTB3": 3,
        "BC_1_5MONTH": 1.5,
        "BC_10YEAR": 120,
        "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_1Y6M": 18,
        "Yield curve spot rate, 10-year maturity": 120,
        "USGG10YR Index": 120,
        "RIFLGFCM03_N.B": 3,
        "SVENY05": 60,
        "0.0833": 1,
        "10": 120,
        "us_2y": 24,
        "T10Y2Y": None,
        "BC_30YEARDISPLAY": None,
        "IF_10Y": None,
        "BETA0": None,
        "Volume": None,
    }.items(),
)
def test_labels(label, months):
    assert tenor_of(label) is None if months is None else 12 * tenor_of(label).years == pytest.approx(months)


def treasury(folder):
    table = CURVE.set_axis(["3 Mo", "1 Yr", "2 Yr", "5 Yr", "10 Yr", "30 Yr"], axis=1).rename_axis("Date")
    table.iloc[::-1].to_csv(folder / "curve.csv", date_format="%m/%d/%Y")
    return "par", {}


def fred_folder(folder):
    (folder / "fred").mkdir()
    for name, (_, series) in zip(FRED, CURVE.items(), strict=True):
        series.rename(name).rename_axis("observation_date").asfreq("D").to_csv(folder / f"fred/{name}.csv", na_rep=".")
    return "par", {"file": "fred"}


def ecb(folder):
    long = CURVE.rename(columns="SR_{}".format).join(CURVE.rename(columns="IF_{}".format) + 1).stack().reset_index()
    long.columns = ["TIME_PERIOD", "DATA_TYPE_FM", "OBS_VALUE"]
    pd.DataFrame(dict.fromkeys("ABCDEFGHIJK", "x"), long.index).join(long).to_csv(folder / "curve.csv", index=False)
    return "zero", {}


def in_basis_points(folder):
    (100 * CURVE).to_csv(folder / "curve.csv", sep=";", decimal=",")
    return "zero", {"quotes": "zero", "unit": "bp"}


def named_by_hand(folder):
    CURVE.rename(columns={"10Y": "long"}).to_parquet(folder / "curve.parquet")
    return "zero", {"file": "curve.parquet", "quotes": "zero", "columns": {"10Y": "long"}}


@pytest.mark.parametrize("write", [treasury, fred_folder, ecb, in_basis_points, named_by_hand])
def test_publishers_files(desk, write):
    quotes, table = write(desk.folder)
    output = desk.give(positions=BOND).run(**keys(**table))
    assert output.numbers == pytest.approx(run(desk, **keys(quotes=quotes)).numbers) and not output["doubts"]


@pytest.mark.parametrize("scale, unit", [(0.01, "decimal"), (100, "bp")])
def test_another_unit_is_doubted(desk, scale, unit):
    assert run(desk, curve=(CURVE + 1) * scale).doubts("curve", f'unit = "{unit}"')


def test_faulty_curves(desk):
    table = CURVE.astype(object)
    table.iloc[3, 1] = "4,1x"
    table.to_csv("curve.csv")
    assert 'curve.csv, row 5, column "1Y"' in desk.give(positions=BOND).refusal(**keys(quotes="zero"))
    CURVE.to_csv("curve.csv")
    assert "say what its quotes are" in desk.refusal(**keys())
    assert 'key "curves.USD.quotes"' in desk.refusal(**keys(quotes="spot"))
    pd.concat([CURVE, CURVE.iloc[:1] + 1]).to_csv("curve.csv")
    assert "two quotes" in desk.refusal(**keys(quotes="zero"))


def test_curves_keep_to_the_span_and_the_calendar_of_the_prices(desk):
    prices, longer = markets.random_prices(1, 100), rates.random_curve(3, 300, end="2024-06-28")
    longer.loc["2024-01-15"] = np.nan
    output = run(desk.give(prices=prices), curve=longer)
    assert output["as_of"] == markets.AS_OF and output.warns("The curve USD has gaps: no price on 1 of 100 days")
    assert sum("gaps" in text for text in output["warnings"]) == 1
    assert run(desk, curve=longer.loc[:"2024-02-20"]).doubts("stale", "curve USD of 2024-02-20")


def test_beside_returns(desk):
    returns = markets.random_prices(1).pct_change().dropna()
    assert run(desk).numbers == pytest.approx(
        run(desk.give(prices=returns), read={"prices": {"values": "returns"}}).numbers
    )


def test_a_short_rate_that_stands_still_is_no_fault(desk):
    curve = CURVE.assign(**{"3M": np.r_[np.random.default_rng(0).choice([0.01, 0.02, 0.03], 100), [0.02] * 21]})
    output = run(desk, curve=curve)
    assert not output["doubts"] and not output.warns("3M")


@pytest.mark.parametrize(
    "row, words",
    {
        "bond,1e6,2020-01-15,0.04,,,,": "has matured",
        "bond,1e6,2031-05-15,5,,,,": "Write 0.05 or 5%",
        "bond,1e6,2031-05-15,0.25,,,,": "Write 0.0025",
        "bond,1e6,2031-05-15,,,,,": "for a bill a frequency of 0",
        "bond,1e6,2031-05-15,0.04,0,,,": "0 is for a bill",
        "bond,1e6,2031-05-15,0.04,5,,,": "coupons a year",
        "bond,1e6,2031-05-15,0.04,,30E/360,,": "Write act/act",
        "bond,1e6,2031-05-15,0.04,,,UST,": 'no curve "UST"',
        "bond,1e6,2031-05-15,0.04,,,,0.985": "for 100 of face",
        "bond,1e6,2190-12-31,0.04,,,,": "Perpetual",
        "bond,1e6,,0.04,,,,": "Give a date",
        "swap,1e6,2031-05-15,0.04,0,,,": "at least once a year",
        "swaption,1e6,2031-05-15,0.04,,,,": "is unknown",
        "fx-forward,1e6,2025-05-15,,,,,": "underlying",
    }.items(),
)
def test_bad_rows(desk, row, words):
    error = refusal(desk, f"type,quantity,maturity,coupon,frequency,day_count,curve,price\n{row}\n")
    assert words in error and "row 2" in error


def test_a_misspelt_column_and_an_option_on_a_rate(desk):
    assert 'Did you mean "frequency"' in refusal(
        desk, "type,quantity,maturity,coupon,frequncy\nbond,1,2031-05-15,0.04,1\n"
    )
    assert "options on rates are not modelled" in refusal(desk, "type,underlying,quantity\nfuture,USD:10Y,1\n")


def test_a_bond_without_a_curve_is_refused_or_skipped(desk):
    book = "type,name,quantity,maturity,coupon,curve\nbond,A,1e6,2031-05-15,0.04,\nbond,B,1e6,2031-05-15,0.04,GBP\n"
    assert "[curves.GBP]" in refusal(desk, book)
    skipped = run(desk, book, read={"positions": {"missing": "skip"}})
    assert skipped.doubts("missing", '"B"') and skipped.numbers == run(desk).numbers


@pytest.mark.parametrize(
    "header, cell, words",
    [
        ("name", "ACME 4 05/31 FRN", "floating"),
        ("Coupon Type", "Floating", "floating"),
        ("name", "US TREASURY INFL IX N/B", "inflation"),
        ("Next Call Date", "2027-01-01", "called"),
        ("callable", "true", "called"),
        ("name", "ACME CONVERTIBLE 4%", "option"),
        ("strike", "101", "strike"),
        ("Sinkable", "Y", "in parts"),
        ("price", "22", "near default"),
        ("callable", "N", None),
        ("name", "ACME NON-CALLABLE", None),
        ("Coupon Type", "Fixed", None),
    ],
)
def test_features(desk, header, cell, words):
    output = run(desk, f"type,quantity,maturity,coupon,{header}\nbond,1e6,2031-05-15,0.04,{cell}\n")
    assert output.doubts("feature", words, "row 2") if words else not output["doubts"]


def test_a_spread_needs_a_spread_curve(desk):
    fair = run(desk)["exposures"][0]["value"] / 1e4 - 2 * 114 / 182
    priced = "type,quantity,maturity,coupon,price\nbond,1e6,2031-05-15,0.04,{}\n".format
    assert not run(desk, priced(fair - 0.2))["doubts"] and run(desk, priced(fair - 6)).doubts("credit", "left out")
    CURVE["5Y"].rename("BAMLC0A4CBBB").to_csv("spread.csv")
    curves = {"USD": {"file": "curve.csv", "quotes": "zero"}, "IG": {"file": "spread.csv", "quotes": "spread"}}
    covered = run(desk, priced(fair - 6), curves=curves, read={"positions": {"spread_curve": "IG"}})
    assert not covered["doubts"] and covered.var(method="historical") > 1.5 * run(desk).var(method="historical")


@pytest.mark.parametrize(
    "text",
    [
        'Name,Asset Class,Par Value,Maturity,Coupon (%)\nX,Fixed Income,"1,000,000","May 15, 2031",4\n',
        "id,face,maturity date,cpn,Frequency,Day Count\nX,1e6,2031-05-15,4%,Semi-Annual,Actual/Actual (ICMA)\n",
        "type,quantity,multiplier,expiry,maturity,coupon\nTreasury Note,1000,1000,,2031-05-15,0.04\n",
        "type,market_value,maturity,coupon\nbond,{value},2031-05-15,0.04\n",
    ],
)
def test_one_bond_in_other_words(desk, text):
    plain = run(desk)
    assert run(desk, text.format(value=plain["exposures"][0]["value"])).numbers == pytest.approx(plain.numbers)


def test_a_swap_in_other_words(desk):
    plain = run(desk, "type,quantity,maturity,coupon\nswap,-1e6,2031-05-15,0.01\n")
    other = run(desk, "Product,Notional,Pay/Receive,End Date,Fixed Rate,Index\nOIS,1e6,Pay,2031-05-15,1%,SOFR\n")
    assert other.numbers == plain.numbers and not other["doubts"]
    assert run(desk, "type,quantity,maturity,coupon,Index\nswap,1e6,2031-05-15,0.01,Euribor 6M\n").doubts("feature")


def test_contradictions(desk):
    assert run(desk, "type,quantity,market_value,maturity,coupon\nbond,1000,1e6,2031-05-15,0.04\n").doubts(
        "value", "face"
    )
    assert run(desk, curve=CURVE[["30Y"]]).doubts("curve", "far outside")
    more = rates.market(desk)[2] | {"methods": ["normal"]}
    assert (
        desk.give(positions="type,quantity,maturity,coupon,curve\nbond,1e6,2031-05-15,0.04,EUR\n")
        .run(**more)
        .doubts("currency")
    )
    assert (
        desk.give(positions="type,underlying,quantity,maturity,strike\nfx-forward,EUR/USD,1e6,2024-09-16,110\n")
        .run(**more)
        .doubts("value", "strike")
    )


def test_a_frozen_par_yield(desk):
    curve = rates.random_curve(3)
    curve.iloc[-25:, 4] = curve.iloc[-25, 4]
    assert run(desk, curve=curve, **keys(quotes="par")).doubts("stale", "USD:10Y looks frozen")


def test_curves_of_another_kind(desk):
    assert run(desk, curve=np.exp(-rates.random_curve(2) / 100 * rates.YEARS)).doubts("curve", "discount factors")
    in_months = run(desk, curve=CURVE.set_axis([3, 12, 24, 60, 120, 360], axis=1))
    assert in_months.numbers == run(desk).numbers and in_months.warns("months")
    CURVE["5Y"].rename("BAMLC0A4CBBBEY").to_csv("yield.csv")
    curves = {"USD": {"file": "curve.csv", "quotes": "zero"}, "IG": {"file": "yield.csv", "quotes": "spread"}}
    assert run(desk, curves=curves).doubts("curve", "rates count twice")


@pytest.mark.parametrize(
    "kind, coupon, header, cell, doubt",
    [
        ("bond", "0.125", "name", "X", "value"),
        ("swap", "-0.14", "name", "X", "value"),
        ("bond", "12.5%", "name", "X", None),
        ("bond", "0.04", "YTM (%)", "6.5", "credit"),
        ("bond", "0.04", "YTM (%)", f"{CURVE['5Y'].iloc[-1]:.2f}", None),
        ("bond", "0.04", "Dirty Price", "89", "credit"),
        ("bond", "0.04", "Face Value", "1000", "value"),
        ("bond", "0.04", "Face Value", "1000000", None),
        ("bond", "0.04", "Denomination", "EUR", "currency"),
        ("swap", "0.01", "pay_fixed", "TRUE", "value"),
        ("swap", "0.01", "pay_fixed", "FALSE", None),
    ],
)
def test_cells_that_say_otherwise(desk, kind, coupon, header, cell, doubt):
    output = run(
        desk, f"type,quantity,maturity,coupon,{header}\n{kind},1e6,2031-05-15,{coupon},{cell}\n", currency="USD"
    )
    assert [one["kind"] for one in output["doubts"]] == [doubt] * bool(doubt)
