import numpy as np
import pytest

from tests.markets import option_value
from varcore.instruments.black_scholes import black_scholes
from varcore.instruments.kernels import fill_logs


def greeks(sign=1, spot=42, strike=40, years=0.5, volatility=0.2, rate=0.1, dividend=0.0):
    return black_scholes(*np.array([[sign, spot, strike, years, volatility, rate, dividend]], float).T)


def test_hulls_example():
    assert (greeks(1).value, greeks(-1).value) == (pytest.approx(4.76, abs=0.005), pytest.approx(0.81, abs=0.005))


@pytest.mark.parametrize("sign", [1, -1])
def test_greeks_are_derivatives(sign):
    def value(spot=42, years=0.5):
        return option_value(sign, spot, 40, years, 0.2, 0.1, 0.03)

    found = greeks(sign, dividend=0.03)
    assert found.delta == pytest.approx((value(42.001) - value(41.999)) / 0.002)
    assert found.gamma == pytest.approx((value(42.001) + value(41.999) - 2 * value()) / 1e-6, rel=1e-5)
    assert found.theta == pytest.approx((value(years=0.4999) - value(years=0.5001)) / 2e-4)


def test_zero_volatility_is_the_forward():
    found = greeks(volatility=0)
    assert (found.value, found.delta, found.gamma) == (pytest.approx(42 - 40 * np.exp(-0.05)), 1, 0)


def test_zero_time_is_intrinsic():
    assert (greeks(years=0).value, greeks(-1, years=0).value, greeks(spot=40, years=0).delta) == (2, 0, 0.5)


def test_zero_strike_is_the_stock():
    assert (greeks(strike=0).value, greeks(strike=0).delta, greeks(-1, strike=0).value) == (42, 1, 0)


def test_the_logarithms_of_the_paths_are_numpys():
    spots = np.r_[0, -1, 1, 2**-0.5, 1 + 1e-12, np.exp(np.random.default_rng(0).uniform(-700, 700, 999)), 0.7, 1.42]
    fill_logs(spots, logs := np.empty(len(spots)))
    assert np.allclose(logs, np.log(np.maximum(spots, 1e-300)), rtol=1e-15, atol=0)
