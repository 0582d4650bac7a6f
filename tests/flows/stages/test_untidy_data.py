import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests import markets

Z = norm.ppf(0.99)
SAMPLE = {"methods": ["normal"], "covariance": {"estimator": "sample"}}
HEADER = "id,type,underlying,quantity,strike,expiry,volatility\n"


def deltas(**books):
    rows = [(book, f"S{index}", value) for book, held in books.items() for index, value in held.items()]
    return pd.DataFrame(rows, columns=["book", "factor", "delta"])


def test_gaps_are_bridged_and_holidays_dropped(desk):
    prices = markets.random_prices()
    prices.iloc[[30, 31, 90], 0], prices.iloc[[50, 100]] = np.nan, np.nan
    output = desk.give(prices=prices, sensitivities=deltas(a={0: 1.0, 1: -1.0})).run(**SAMPLE)
    moves = markets.moves_of(prices.dropna(how="all").ffill())
    assert output.var() == pytest.approx(Z * np.std(moves[:, 0] - moves[:, 1], ddof=1))
    assert output.warns("S0", "3 of 118 days") and len(output["warnings"]) == 1


@pytest.mark.parametrize("estimator", ["sample", "ewma"])
@pytest.mark.parametrize("missing", [slice(0, 400), slice(350, None), slice(100, 400)])
def test_missing_history_keeps_volatility_and_correlation(desk, estimator, missing):
    prices = markets.random_prices(80, 500)
    books = deltas(
        long=dict.fromkeys(range(80), 1.0),
        hedged={index: 1.0 if index < 40 else -1.0 for index in range(80)},
        single={3: 1.0},
    )
    keys = {"methods": ["normal"], "covariance": {"estimator": estimator}}
    truth = desk.give(prices=prices, sensitivities=books).run(**keys)
    prices.iloc[missing, :40] = np.nan
    filled = desk.give(prices=prices).run(**keys)
    for node, tolerance in (("long", 0.05), ("hedged", 0.3), ("single", 0.2)):
        assert filled.var(node) == pytest.approx(truth.var(node), rel=tolerance)
    assert all(filled.warns(f"S{index} ", "filled") for index in range(40))


def test_twins_that_list_late_stay_a_hedge(desk):
    prices = markets.random_prices(30, 300)
    prices["S1"] = 2 * prices["S0"]
    prices.iloc[:200, :2] = np.nan
    output = desk.give(prices=prices, sensitivities=deltas(a={0: 1e6, 1: -1e6})).run(**SAMPLE)
    assert output.var() == pytest.approx(0, abs=1e-6)


def test_yesterdays_listing_gets_a_proxy(desk):
    prices = markets.random_prices(30)
    prices.iloc[:-1, 0] = np.nan
    output = desk.give(prices=prices, sensitivities=deltas(a={0: 1.0})).run(**SAMPLE)
    assert output.var() == pytest.approx(Z * np.nanmedian(markets.moves_of(prices).std(axis=0)), rel=0.25)
    assert output.warns("S0", "proxy")


def test_warnings_are_about_what_is_held(desk):
    prices = markets.random_prices().astype(object)
    prices.iloc[-8:, [0, 5]] = prices.iloc[-8, 0]
    prices.iloc[60:, [1, 6]] *= 30
    prices.iloc[40, 7], prices.iloc[41, 8], prices["S9"] = 0, "oops", np.nan
    output = desk.give(prices=prices, sensitivities=deltas(a={0: 1.0, 1: 1.0})).run(methods=["student-t"])
    assert output.warns("S0", "stale") and output.warns("S1", "jumps", f"{prices.index[60]:%Y-%m-%d}")
    assert len(output["warnings"]) == 2
    without = desk.give(prices=prices.drop(columns=["S7", "S8", "S9"])).run(methods=["student-t"])
    assert output.numbers == pytest.approx(without.numbers, rel=1e-9)


def test_a_negative_price_needs_absolute_moves(desk):
    prices = markets.random_prices()
    prices.iloc[-5, 0] = -37.0
    desk.give(prices=prices, positions=HEADER + "1,future,S0,1000,,,\n")
    message = desk.refusal()
    assert "row 118" in message and "-37" in message and 'absolute = ["S0"]' in message
    output = desk.run(factors={"absolute": ["S0"]}, **SAMPLE)
    assert output.var() == pytest.approx(Z * 1000 * prices["S0"].diff().std())
    assert 'Did you mean "S0"' in desk.refusal(factors={"absolute": ["S0x"]})


def test_nothing_after_as_of_is_used(desk):
    prices = markets.random_prices()
    desk.give(prices=prices.iloc[:100], positions=markets.random_positions(prices))
    before = desk.run()
    prices.iloc[100:] = -1.0
    assert desk.give(prices=prices).run("--as-of", before["as_of"]).numbers == before.numbers


def test_old_prices_are_a_warning(desk):
    output = desk.give(prices=markets.random_prices(), sensitivities=deltas(a={0: 1.0})).run(as_of="2024-03-12")
    assert output.warns("no prices for 2024-03-12", markets.AS_OF)


def test_an_expired_option_has_no_risk_even_if_its_underlying_is_gone(desk):
    desk.give(prices=markets.random_prices(), positions=HEADER + "1,stock,S0,5,,,\n")
    alone = desk.run()
    output = desk.give(
        positions=HEADER + "1,stock,S0,5,,,\nOLD,call,S0,9,50,2024-03-08,0.2\nX,put,GONE,1,5,2020-01-01,\n"
    ).run()
    assert output.numbers == alone.numbers and output.warns("expired", "OLD", "X")


def test_degenerate_books_give_numbers(desk):
    prices = markets.random_prices()
    prices["S1"], prices["S2"] = prices["S1"] * 1e-7, prices["S0"] * 3
    rows = ["still,call,S0,1,50,2024-06-01,0", "same,stock,S0,1,,,", "tiny,put,S1,1e6,1e-5,2024-06-01,0.9"]
    rows += ["hedge,stock,S0,3000,,,", "hedge,stock,S2,-1000,,,"]
    methods = ["delta-normal", "normal", "student-t", "mixture"]
    output = desk.give(prices=prices, positions=HEADER.replace("id", "book") + "\n".join(rows)).run(methods=methods)
    assert np.isfinite(output.numbers).all()
    assert output.var("still") == pytest.approx(output.var("same"))
    assert output.var("hedge", "student-t") == pytest.approx(0, abs=1e-8)
    empty = desk.give(positions=HEADER).run(methods=methods)
    assert set(empty.numbers) == {0} and empty.warns("no positions")


def test_a_covariance_is_repaired_or_refused(desk):
    desk.give(sensitivities="factor,delta\nA,1\n", covariance="factor,A,B\nA,1,1.0001\nB,1.0001,1\n")
    assert desk.run().warns("covariance.csv", "repaired")
    assert "not positive semidefinite" in desk.give(covariance="factor,A,B\nA,1,1.1\nB,1.1,1\n").refusal()


def test_prices_may_give_only_the_spot(desk):
    desk.give(prices="date,A\n2024-03-08,50\n", covariance="factor,B,A\nB,1,0\nA,0,0.0004\n")
    desk.give(positions=HEADER + "1,stock,A,10,,,\n", sensitivities="factor,delta\nA,100\nB,5\n")
    assert desk.run(methods=["normal"]).var() == pytest.approx(Z * 13)
    assert "fitting student-t takes 30" in desk.refusal()


def test_all_problems_are_listed_at_once(desk):
    rows = [
        "a,stock,S00,1,,,",
        "b,stock,S0,ten,,,",
        "c,call,S0,1,100,2024-06-01,23.5",
        "d,swap,S0,1,,,",
        "a,put,S0,1,,soon,.2",
    ]
    message = desk.give(prices=markets.random_prices(), positions=HEADER + "\n".join(rows)).refusal()
    for expected in [
        'row 3, column "quantity": "ten" is not a number',
        'row 4, column "volatility": 23.5 would be 2350% a year. Write 0.235 or 23.5%.',
        'row 5, column "type": "swap"',
        'row 6, column "id": "a" is also in row 2',
        'row 6, column "expiry": "soon"',
        'row 6, column "strike": it is empty',
    ]:
        assert f"positions.csv, {expected}" in message
    assert '"S00" (row 2. Did you mean "S0"?)' in message
    many = desk.give(positions=HEADER + "".join(f"{row},stock,S0,NO,,,\n" for row in range(75))).refusal()
    assert many.count("is not a number") == 20 and "75 problems" in many


def test_names_are_text(desk):
    prices = markets.random_prices(3)
    prices.columns = ["NA", "TRUE", "0700"]
    output = desk.give(prices=prices, sensitivities="book,factor,delta\nNA,NA,1\nnull,TRUE,1\n007,0700,1\n").run(
        **SAMPLE
    )
    assert [output.var(node) for node in ("NA", "null", "007")] == pytest.approx(
        Z * markets.moves_of(prices).std(0, ddof=1)
    )


def test_a_books_file_places_trades(desk):
    desk.give(covariance="factor,A\nA,1\n", sensitivities="id,factor,delta\nt1,A,1\nt2,A,2\nt3,A,4\n")
    output = desk.give(books="id,book\nt1,x/y\nt2,x\n").run()
    assert [output.var(node) for node in ("x/y", "x", "total")] == pytest.approx([Z, 3 * Z, 7 * Z])
    assert output.warns("no book", "t3")
    assert "root of all books" in desk.give(books="id,book\nt1,total\n").refusal()
