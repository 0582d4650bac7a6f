"""Flows and accrued interest beside QuantLib's, for every day count, on month ends and leap days."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import QuantLib as ql

from tests import rates
from varcore.instruments.legs import LegTable
from varcore.market.curves import Curve, Curves
from varcore.simulation.discounting import Discounting

MATURITIES = [
    "2028-02-29",
    "2027-02-28",
    "2028-02-28",
    "2026-08-31",
    "2026-08-30",
    "2026-08-29",
    "2029-04-30",
    "2025-03-31",
    "2027-01-15",
]


def day(text):
    return int(np.datetime64(text).astype(int))


@pytest.mark.parametrize("today", ["2024-02-28", "2024-02-29", "2024-03-31", "2024-08-30", "2024-08-31", "2025-02-28"])
@pytest.mark.parametrize("number, day_count", list(enumerate(rates.DAY_COUNTS)))
def test_flows_and_accrued_interest(today, number, day_count):
    curves, now = Curves(day(today), [Curve("zero", False, [1.0], [0], [0.0])]), rates.date(today)
    for maturity, frequency in product(MATURITIES, (1, 2, 3, 4, 6, 12)):
        legs = LegTable.of(
            1,
            amount=1,
            maturity=day(maturity),
            coupon=0.0475,
            frequency=frequency,
            day_count=number,
            currency_factor=-1,
        )
        flows, end = legs.netted(curves, np.zeros(1, int), 0.0), rates.date(maturity)
        rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end)
        dates = ql.Schedule(
            end - ql.Period("10Y"), end, ql.Period(12 // frequency, ql.Months), ql.NullCalendar(), *rule
        )
        bond, theirs = ql.FixedRateBond(0, 1.0, dates, [0.0475], rates.DAY_COUNTS[day_count], ql.Unadjusted), {}
        for flow in (flow for flow in bond.cashflows() if flow.date() > now):
            theirs[flow.date() - now] = theirs.get(flow.date() - now, 0) + flow.amount()
        ours = dict(zip(np.rint(365 * flows.dates.time).astype(int).tolist(), flows.now.toarray()[0], strict=True))
        assert ours == pytest.approx(theirs, abs=1e-14), (maturity, frequency)
        assert legs.periods(curves)[1][0] == pytest.approx(bond.accruedAmount(now) / 100, abs=1e-14)


def test_a_start_shortens_the_first_period():
    row = SimpleNamespace(start="2024-01-17", maturity="2026-05-31", frequency=2, coupon=0.03, day_count="act/act")
    legs = LegTable.of(
        1, amount=1, maturity=day(row.maturity), coupon=0.03, frequency=2, start=day(row.start), currency_factor=-1
    )
    flows = legs.netted(Curves(day("2024-03-08"), [Curve("zero", False, [1.0], [0], [0.0])]), np.zeros(1, int), 0.0)
    assert (
        flows.now.toarray()[0, 0] == pytest.approx(0.015 * 135 / 183) == rates.fixed_leg(row, "2024-03-08")[0].amount()
    )


def test_a_few_nodes_stand_for_all_dates_under_huge_moves():
    random, curve = np.random.default_rng(0), Curve("USD", False, rates.YEARS.tolist(), list(range(6)), [0.04] * 6)
    legs = LegTable.of(
        3000, amount=1, maturity=random.integers(1, 25_000, 3000), coupon=0.05, frequency=2, currency_factor=-1
    )
    flows, moves = legs.netted(Curves(0, [curve]), np.arange(3000) % 3, 10 / 252), random.uniform(-0.1, 0.1, (6, 50))
    few, every, found = Discounting.of(flows), Discounting.of(flows, condense=False), np.zeros((2, 3, 50))
    few.add_losses(moves, found[0])
    every.add_losses(moves, found[1])
    assert 50 * len(few.places) < len(every.places) and np.abs(found[0] - found[1]).max() < 1e-10 * 1000
