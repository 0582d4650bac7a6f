"""Compiled loops over the dated amounts of legs, which are made as they are needed and never all held.

Dates are days since 1970. A day of a table or of a result counts from today.
"""

import math
from typing import NamedTuple

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.compiling import compiled

_compiled = compiled()
ACTUAL_ACTUAL, THIRTY_360, ACTUAL_360, ACTUAL_365 = range(4)
MONTHS = np.arange("1900-01", "2400-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
LONGEST_YEARS = 150
_MOST_FLOWS = 12 * LONGEST_YEARS + 3


class Legs(NamedTuple):
    """Each pays its `amount` at `maturity`, and coupons on that. `LegTable` has the meaning of the other columns."""

    amount: FloatArray
    maturity: IntArray
    coupon: FloatArray
    frequency: IntArray
    day_count: IntArray
    start: IntArray
    spread: FloatArray
    growth: FloatArray
    curve: IntArray
    spread_curve: IntArray


@_compiled
def _years(
    day_count: int, first: int, first_month: int, last: int, last_month: int, year: int, months: IntArray
) -> float:
    """From one date to another. A `year` of periods like the one that they lie in has so many days."""
    if day_count == THIRTY_360:
        one, other = min(first - months[first_month] + 1, 30), last - months[last_month] + 1
        return (30 * (last_month - first_month) + (30 if other == 31 and one == 30 else other) - one) / 360
    return (last - first) / (year if day_count == ACTUAL_ACTUAL else 360 if day_count == ACTUAL_360 else 365)


@_compiled
def _month_of(day: int, months: IntArray) -> int:
    month = max(int((day - months[0]) / 30.436875) - 1, 0)
    while months[month + 1] <= day:
        month += 1
    return month


@_compiled
def _schedule(
    legs: Legs, leg: int, today: int, months: IntArray, days: IntArray, amounts: FloatArray
) -> tuple[int, int, float]:
    """Fills in a unit's flows, the last first. Returns their count, and the present period's start and accrual."""
    end, frequency, coupon, start = legs.maturity[leg], legs.frequency[leg], legs.coupon[leg], legs.start[leg]
    days[0], amounts[0] = end - today, 1.0
    if frequency == 0:
        return int(end >= today), today, 0.0
    month = _month_of(end, months)
    offset, count, began, accrued = 30 if months[month + 1] == end + 1 else end - months[month], 0, today, 0.0
    while end > max(today, start):
        earlier = month - 12 // frequency
        regular = min(months[earlier] + offset, months[earlier + 1] - 1)
        began, year = max(regular, start), (end - regular) * frequency
        first_month = earlier if began == regular else _month_of(began, months)
        paid = coupon * _years(legs.day_count[leg], began, first_month, end, month, year, months)
        days[count], amounts[count] = end - today, paid + (count == 0)
        if began < today:
            now = _month_of(today, months)
            accrued = coupon * _years(legs.day_count[leg], began, first_month, today, now, year, months)
        end, month, count = regular, earlier, count + 1
    return count, began, accrued


@_compiled
def periods(legs: Legs, today: int, months: IntArray) -> tuple[IntArray, FloatArray]:
    """The start of each leg's present period, or of its first if that lies ahead, and a unit's accrued coupon."""
    days, amounts = np.empty(_MOST_FLOWS, np.int64), np.empty(_MOST_FLOWS)
    began, accrued = np.empty(len(legs.amount), np.int64), np.empty(len(legs.amount))
    for leg in range(len(began)):
        _, began[leg], accrued[leg] = _schedule(legs, leg, today, months, days, amounts)
    return began, accrued


@_compiled
def _worth(legs: Legs, leg: int, day: int, discounts: FloatArray, elapsed: float) -> float:
    """Of a unit that is due on a day, once some time has `elapsed`."""
    found = discounts[legs.curve[leg], day] * discounts[legs.spread_curve[leg], day]
    exponent = legs.growth[leg] * elapsed - legs.spread[leg] * max(day / 365 - elapsed, 0.0)
    return found * math.exp(exponent) if exponent else found


@_compiled
def present_values(
    legs: Legs, today: int, months: IntArray, now: FloatArray, then: FloatArray, elapsed: float
) -> FloatArray:
    """(3, n_legs): the value on the discounts of `now`, on those of `then`, and its slope in a fall of all rates."""
    days, amounts, found = np.empty(_MOST_FLOWS, np.int64), np.empty(_MOST_FLOWS), np.zeros((3, len(legs.amount)))
    for leg in range(len(legs.amount)):
        for at in range(_schedule(legs, leg, today, months, days, amounts)[0]):
            amount = legs.amount[leg] * amounts[at]
            value = amount * _worth(legs, leg, days[at], now, 0.0)
            found[0, leg] += value
            found[1, leg] += amount * _worth(legs, leg, days[at], then, elapsed)
            found[2, leg] += value * days[at] / 365
    return found


@_compiled
def spreads(legs: Legs, today: int, months: IntArray, now: FloatArray, clean: FloatArray) -> FloatArray:
    """At which one unit of each has its `clean` price. The value's logarithm is convex, so Newton's steps converge."""
    days, amounts, found = np.empty(_MOST_FLOWS, np.int64), np.empty(_MOST_FLOWS), np.zeros(len(clean))
    for leg in range(len(clean)):
        count, _, accrued = _schedule(legs, leg, today, months, days, amounts)
        for at in range(count):
            amounts[at] *= _worth(legs, leg, days[at], now, 0.0)
        for _ in range(100):
            value = slope = 0.0
            for at in range(count):
                part = amounts[at] * math.exp(-found[leg] * days[at] / 365) if found[leg] else amounts[at]
                value, slope = value + part, slope + part * days[at] / 365
            gap = math.log(value / (clean[leg] + accrued))
            found[leg] += gap * value / slope
            if not abs(gap) > 1e-8:  # the step has squared it
                break
    return found


@_compiled
def netted(
    legs: Legs,
    order: IntArray,
    starts: IntArray,
    today: int,
    months: IntArray,
    now: FloatArray,
    then: FloatArray,
    elapsed: float,
    most: int,
) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
    """Sums by day, over each run of the legs in this `order`: each run's count, the days, and the two values."""
    days, amounts = np.empty(_MOST_FLOWS, np.int64), np.empty(_MOST_FLOWS)
    counts, place, used = np.zeros(len(starts) - 1, np.int64), np.full(now.shape[1], -1), 0
    day, before, after = np.empty(most, np.int32), np.zeros(most), np.zeros(most)
    for run in range(len(counts)):
        first = used
        for leg in order[starts[run] : starts[run + 1]]:
            for at in range(_schedule(legs, leg, today, months, days, amounts)[0]):
                due, amount = days[at], legs.amount[leg] * amounts[at]
                if place[due] < first:
                    place[due], day[used], used = used, due, used + 1
                before[place[due]] += amount * _worth(legs, leg, due, now, 0.0)
                after[place[due]] += amount * _worth(legs, leg, due, then, elapsed)
        counts[run] = used - first
    return counts, day[:used], before[:used], after[:used]
