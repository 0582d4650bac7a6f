import numpy as np
import pytest

from varcore.market.pairs import Leg, cross_move, cross_prices, exchange_rate, inverse_move

LEGS = Leg(0, 1), Leg(1, -1)


def test_moves_of_inverses_and_crosses_are_those_of_their_prices():
    rates = np.array([[1.10, 1.21], [150.0, 120.0]])
    moves, cross = rates[:, 1] / rates[:, 0] - 1, cross_prices(rates, LEGS)
    assert cross == pytest.approx([1.10 / 150, 1.21 / 120])
    assert cross_move(moves, LEGS) == pytest.approx(cross[1] / cross[0] - 1)
    assert inverse_move(moves) == pytest.approx([1.10 / 1.21 - 1, 0.25])


def test_a_cross_of_a_faulty_rate_is_faulty_and_of_a_missing_one_missing():
    np.testing.assert_equal(cross_prices(np.array([[0, np.nan, 2], [1, 1, np.inf]]), LEGS), [np.inf, np.nan, np.inf])


def test_todays_rate_by_factor():
    found = exchange_rate(np.array([0, 1, -1]), np.array([1.1, 160]), np.array([False, True]))
    assert found == pytest.approx([1.1, 1 / 160, 1])
