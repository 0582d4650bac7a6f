from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import QuantLib as ql

from tests import markets
from varcore.instruments import kernels
from varcore.instruments.implied import implied_carry, implied_volatility
from varcore.instruments.option import Option
from varcore.instruments.positions import Horizon

unit_greeks = Option.greeks
TODAY = ql.Date(8, 3, 2024)


def options(rows, american=False, absolute=False):
    """From rows of sign, spot, strike, days, volatility, rate and dividend yield."""
    sign, spot, strike, days, volatility, rate, dividend = np.array(list(rows), float).T
    return markets.table_of(
        Option,
        spot=spot,
        absolute=absolute,
        sign=sign,
        strike=strike,
        american=american,
        time_to_expiry=days / 365,
        volatility=volatility,
        rate=rate,
        dividend_yield=dividend,
    )


def peer(sign, spot, strike, days, volatility, rate, dividend, formula=ql.blackFormula):
    kind, time = ql.Option.Call if sign > 0 else ql.Option.Put, days / 365
    return formula(
        kind, strike, spot * np.exp((rate - dividend) * time), volatility * np.sqrt(time), np.exp(-rate * time)
    )


def american_peer(sign, spot, strike, days, volatility, rate, dividend):
    ql.Settings.instance().evaluationDate = TODAY
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, ql.Actual365Fixed())) for level in (dividend, rate)
    ]
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(sign, strike), ql.AmericanExercise(TODAY, TODAY + days))
    option.setPricingEngine(ql.BinomialVanillaEngine(process, "lr", 501))
    return option.NPV()


GRID = list(
    product(
        [1, -1], [100], [20, 70, 99, 100, 130, 400], [1, 30, 365, 3650], [0.02, 0.25, 1.5], [-0.01, 0.06], [0, 0.04]
    )
)


def test_european_prices_in_both_kernels():
    held, expected = options(GRID), [peer(*row) for row in GRID]
    assert unit_greeks(held).value == pytest.approx(expected, abs=1e-10)
    fast = np.zeros((len(GRID), 1))
    for terms, out in zip(held.replica(Horizon(0, 0)).options, fast, strict=True):
        kernels.add_options(terms[None], np.full(1, 100.0), np.ones(1), out)
    assert fast[:, 0] == pytest.approx(expected, abs=1e-7 * 100)


@pytest.mark.parametrize("kind", [{}, {"american": True}, {"absolute": True}])
def test_the_path_kernel_against_its_numpy_twin(kind):
    held, random = options(GRID[::11], **kind), np.random.default_rng(0)
    spots, ratios, out = (
        np.r_[0, 100 * random.lognormal(0, 0.3, 39)],
        np.r_[1, 0, random.lognormal(0, 0.3, 38)],
        np.zeros(40),
    )
    kernels.add_options(held.replica(Horizon(5, 0)).options, spots, ratios, out)
    aged, ones = replace(held, time_to_expiry=np.maximum(held.time_to_expiry - 5 / 252, 0)), np.ones(len(held))
    twin = [
        unit_greeks(replace(aged, spot=spot * ones, volatility=ratio * held.volatility)).value.sum()
        for spot, ratio in zip(spots, ratios, strict=True)
    ]
    assert out == pytest.approx(twin, abs=(1e-4 if kind.get("american") else 1e-5) * len(held))


def test_bachelier_prices_below_zero():
    rows = list(product([1, -1], [-37, 20], [-10, 0, 25], [30, 700], [15, 60], [0.03], [0.03, 0]))
    assert unit_greeks(options(rows, absolute=True)).value == pytest.approx(
        [peer(*row, ql.bachelierBlackFormula) for row in rows]
    )


def test_american_prices_against_a_fine_tree():
    rows = list(
        product([1, -1], [100], [70, 90, 100, 115, 140], [20, 180, 1095], [0.1, 0.3, 0.7], [0, 0.02, 0.08], [0, 0.05])
    )
    assert unit_greeks(options(rows, american=True)).value == pytest.approx(
        [american_peer(*row) for row in rows], abs=0.05
    )


@pytest.mark.parametrize("kind", [{}, {"american": True}, {"absolute": True}])
def test_greeks_are_derivatives_of_the_value(kind):
    volatility = 30 if kind.get("absolute") else 0.3
    held = options(product([1, -1], [100], [90, 108], [200], [volatility], [0.06], [0.04]), **kind)

    def value(ds=0, dv=0, dt=0):
        return unit_greeks(
            replace(
                held,
                spot=held.spot + 0.05 * ds,
                volatility=held.volatility * (1 + 1e-3 * dv),
                time_to_expiry=held.time_to_expiry - 1e-4 * dt,
            )
        ).value

    found, step = unit_greeks(held), 1e-3 * volatility
    assert found.delta == pytest.approx((value(1) - value(-1)) / 0.1, rel=1e-4)
    assert found.gamma == pytest.approx((value(1) + value(-1) - 2 * value()) / 0.0025, rel=1e-3)
    assert found.theta == pytest.approx((value(dt=1) - value(dt=-1)) / 2e-4, rel=2e-2 if kind.get("american") else 1e-4)
    assert found.vega == pytest.approx((value(0, 1) - value(0, -1)) / (2 * step), rel=1e-4)
    assert found.volga == pytest.approx((value(0, 1) + value(0, -1) - 2 * value()) / step**2, rel=1e-3)
    assert found.vanna == pytest.approx(
        (value(1, 1) - value(1, -1) - value(-1, 1) + value(-1, -1)) / (0.2 * step), rel=1e-3
    )


def test_implied_volatility_inverts_quantlibs_prices():
    held, prices = options(GRID), np.array([peer(*row) for row in GRID])
    found, firm = implied_volatility(held, prices).volatility, unit_greeks(held).vega > 1e-4
    assert found[firm] == pytest.approx(held.volatility[firm], abs=1e-8)
    assert unit_greeks(replace(held, volatility=found)).value == pytest.approx(prices, abs=1e-11)


@pytest.mark.parametrize("kind", [{"american": True}, {"absolute": True}])
def test_implied_volatility_reprices_other_models(kind):
    held = options(product([1, -1], [100], [60, 100, 150], [10, 500], [0.15, 0.9], [0.05], [0.02]), **kind)
    prices = unit_greeks(held).value
    assert unit_greeks(replace(held, volatility=implied_volatility(held, prices).volatility)).value == pytest.approx(
        prices, abs=1e-9
    )


def test_prices_outside_the_range_have_no_volatility():
    assert np.isnan(
        implied_volatility(options([(1, 100, 90, 30, 0, 0, 0)] * 2), np.array([9.9, 100.1])).volatility
    ).all()


def test_calls_and_puts_imply_the_carry():
    strikes = np.array([90.0, 100, 110])
    gaps = np.array([peer(1, 100, k, 365, 0.2, 0.05, 0.02) - peer(-1, 100, k, 365, 0.2, 0.05, 0.02) for k in strikes])
    assert implied_carry(100, 1, strikes, gaps, 0) == pytest.approx((0.05, 0.02))
    assert implied_carry(100, 1, strikes[:1], gaps[:1], 0.02) == pytest.approx((0.05, 0.02))
