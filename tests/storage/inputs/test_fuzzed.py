"""What `benchmarks/fuzz.py` has found, each reduced to its cause."""

import pytest

from tests import markets, rates


def test_a_row_of_prices_that_is_longer_than_its_header(desk):
    prices = "Price,Close\nTicker,A,2024-03-06\n2024-03-07,10.9\n2024-03-08,10\n"
    assert "prices.csv" in desk.give(prices=prices, positions=markets.shares(A=1)).refusal()


@pytest.mark.parametrize("label", ["²", "9" * 25])
def test_a_curves_label_of_digits_that_is_no_tenor(desk, label):
    rates.random_curve(4).rename(columns={"2Y": label}).to_csv(desk.folder / "curve.csv")
    desk.give(positions="type,quantity,coupon,maturity,frequency\nbond,100,0.04,2030-01-15,2\n")
    assert desk.run(methods=["historical"], curves={"USD": {"file": "curve.csv", "quotes": "zero"}}).warns(
        "no tenors", label
    )
