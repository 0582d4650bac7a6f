import numpy as np
import pytest

from varcore.backtesting import outcomes, tally
from varcore.backtesting.forecasts import Forecasts
from varcore.doubts import Doubt
from varcore.market.series import Traits


def test_the_moves_that_followed():
    prices = np.array([[100, np.nan, 105, 110], [-1, 2, 3, -4], [150, 160, 140, 128], [9, 9, np.nan, np.nan]])
    traits = Traits.of(["A", "SPREAD", "USDJPY", "B"], np.array([False, True, False, False]), "USD", 0)
    np.testing.assert_allclose(outcomes.last_moves(prices, traits, np.array([1, 1])), [0.1, -6, 0.25, np.nan])
    assert outcomes.last_moves(prices, traits, np.array([4]))[0] == pytest.approx((110 / 105 - 1) / 2)


def test_a_holiday_is_no_stop():
    prices = np.ones((4, 40))
    prices[1, 18:23], prices[2, 21:], prices[3, :21] = np.nan, np.nan, np.nan
    assert outcomes.stopped(prices, 20, 1).tolist() == [False, False, True, True]


def test_a_book_has_no_forecast_before_it_exists():
    def day(name, nodes, value):
        return Forecasts([name], nodes, np.full((2, 1, len(nodes), 1, 1), value), np.full((1, len(nodes)), -value))

    whole = Forecasts.joined([day("first", ["total", "b"], 1.0), day("second", ["total", "a", "b"], 2.0)])
    assert (whole.days, whole.nodes) == (["first", "second"], ["total", "a", "b"])
    np.testing.assert_equal(whole.forecast[0, :, :, 0, 0], [[1, np.nan, 1], [2, 2, 2]])
    np.testing.assert_equal(whole.loss, -whole.forecast[1, :, :, 0, 0])


def test_one_doubt_for_the_days_of_one_finding():
    days = {"2024-01-02": ("a", 1.2), "2024-01-03": ("b", 1.9), "2024-01-04": ("a", 1.5)}
    doubts = {day: Doubt("stale", f"S by {effect}", [node], effect, ["S"]) for day, (node, effect) in days.items()}
    (found,) = tally.dated(one for day, doubt in doubts.items() for one in tally.of_doubts(day, [doubt]))
    assert found.text == "On 3 days from 2024-01-02 to 2024-01-04, such as 2024-01-03: S by 1.9"
    assert found.nodes == ["a", "b"]
