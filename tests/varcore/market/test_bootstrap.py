import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from varcore.market.bootstrap import history_of, zero_rates
from varcore.market.curves import absences, tenor_name

YEARS = np.array([1 / 12, 0.125, 0.25, 0.5, 1, 1.75, 2, 5, 10, 20, 30])


def par_bond(years, zero, maturity, coupon, frequency):
    value, time = np.exp(-np.interp(maturity, years, zero) * maturity), maturity
    while time > 1e-9:
        value += coupon * min(time, 1 / frequency) * np.exp(-np.interp(time, years, zero) * time)
        time -= 1 / frequency
    return value


@given(st.floats(-0.01, 0.2), st.floats(-0.01, 0.005), st.sampled_from([1, 2, 4, 12]))
def test_par_bonds_are_worth_one(level, slope, frequency):
    par = level + slope * (1 - np.exp(-YEARS / 2))
    (zero,) = zero_rates(YEARS, par[None], frequency)
    assert [par_bond(YEARS, zero, *one, frequency) for one in zip(YEARS, par, strict=True)] == pytest.approx(
        [1] * 11, abs=1e-13
    )


def test_against_quantlibs_bootstrap():
    """Under 30/360 from the first of a month, its times are ours."""
    months, par = [6, 12, 24, 60, 120, 360], np.array([0.053, 0.05, 0.046, 0.041, 0.042, 0.044])
    ql.Settings.instance().evaluationDate = today = ql.Date(1, 3, 2024)
    count, rule, helpers = (
        ql.Thirty360(ql.Thirty360.BondBasis),
        (ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False),
        [],
    )
    for span, coupon in zip(months, par, strict=True):
        dates = ql.Schedule(today, today + ql.Period(span, ql.Months), ql.Period("6M"), ql.NullCalendar(), *rule)
        helpers.append(
            ql.FixedRateBondHelper(ql.QuoteHandle(ql.SimpleQuote(100)), 0, 100, dates, [coupon], count, ql.Unadjusted)
        )
    theirs = [rate for _, rate in ql.PiecewiseLinearZero(today, helpers, count).nodes()][1:]
    assert zero_rates(np.array(months) / 12, par[None], 2)[0] == pytest.approx(theirs, abs=1e-11)


def test_yields_that_no_rates_fit():
    assert np.isnan(zero_rates(np.array([10.0, 30.0]), np.array([[0.01, 0.4]]), 2)[0]).tolist() == [False, True]


@pytest.mark.parametrize("frequency", [None, 2])
def test_a_tenor_that_starts_or_stops_makes_no_move(frequency):
    years, quotes = np.array([1.0, 10, 20, 30]), np.tile([0.02, 0.03, 0.042, 0.04], (80, 1))
    quotes[:20, 2] = quotes[40:, 3] = np.nan
    history = history_of("USD", False, years, np.arange(80), quotes, frequency)
    assert np.abs(np.diff(history.levels, axis=0)).max() < 1e-15 and np.ptp(history.rates[:, 2]) > 0.005
    assert absences(history) == [(2, 0, 19, False), (3, 50, 79, False)]
    today = history.on(79, [0, 1, 2, 3])
    assert today.rates[3] == today.rates[2] and today.reach == (1, 20)


def test_a_missing_cell_follows_its_neighbours_and_a_lone_quote_is_a_holiday():
    quotes = np.array([[1, 2, 3], [1.5, np.nan, 3.5], [9, np.nan, np.nan], [1.5, 2.7, 3.5]]) / 100
    history = history_of("USD", False, np.array([1.0, 2, 3]), np.arange(4), quotes, None)
    assert history.days.tolist() == [0, 1, 3] and 100 * history.levels[:, 1] == pytest.approx([2, 2.5, 2.7])


def test_names():
    assert list(map(tenor_name, [1 / 365, 28 / 365, 0.125, 1, 1.5, 30])) == ["1D", "4W", "1.5M", "1Y", "18M", "30Y"]
