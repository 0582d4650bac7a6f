"""Which dates are trading days, and how many of them each move spans. Dates are days since 1970."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.moves import carried, deviation

LONGEST_CLOSURE = 10  # weekdays without any price that still count as one holiday
MONDAY, FRIDAY, SATURDAY, SUNDAY = 0, 4, 5, 6
# No market has holidays before this share of its trading days, in a window or in any month of it.
_HOLIDAY_SHARE, _HOLIDAYS_A_MONTH, _MONTH = 0.13, 8, 21


def weekday(days: IntArray) -> IntArray:
    return (days + 3) % 7


def lengths(days: IntArray) -> IntArray:
    """The trading days that each move between these dates spans. A holiday does not count; an absent row does."""
    dates, used = days.astype("datetime64[D]"), np.bincount(weekday(days), minlength=7) > 0.04 * len(days)
    daily = len(days) > 1 and np.median(np.diff(days)) <= 3
    week = used if daily and used.sum() >= 5 and used[SATURDAY:].any() else np.arange(7) < SATURDAY
    spans = np.maximum(np.busday_count(dates[:-1] + 1, dates[1:] + 1, weekmask=np.asarray(week, int)), 1)
    skips = spans > 1
    if skips.sum() < _HOLIDAYS_A_MONTH and (len(spans) < 5 or skips.mean() < 0.8):
        sparse = np.zeros(len(spans), bool)
    elif skips.mean() > _HOLIDAY_SHARE:
        sparse = np.ones(len(spans), bool)
    else:
        month = np.ones(_MONTH)
        sparse = np.convolve(np.convolve(skips, month, "valid") >= _HOLIDAYS_A_MONTH, month) > 0
    return np.where(sparse | (spans > LONGEST_CLOSURE + 1), spans, 1)


@dataclass(frozen=True)
class Week:
    """What some series show of the trading week, by date. It adds up over chunks."""

    quoted: BoolArray  # any series has a price
    moved: BoolArray  # any series has a new one
    rested: BoolArray  # the same two, among the series that do not trade at weekends
    rested_moved: BoolArray
    filled: bool  # some of those repeat their price at weekends

    @classmethod
    def of(cls, prices: FloatArray, days: IntArray) -> Self:
        quoted, last = ~np.isnan(prices), carried(prices)
        moved = quoted.copy()
        moved[:, 1:] &= last[:, 1:] != last[:, :-1]
        alive = np.maximum.accumulate(quoted, axis=1) & np.maximum.accumulate(quoted[:, ::-1], axis=1)[:, ::-1]
        weekend = weekday(days) >= SATURDAY
        rate = moved[:, ~weekend].sum(axis=1) / np.maximum(alive[:, ~weekend].sum(axis=1), 1)
        due, quotes = rate * alive[:, weekend].sum(axis=1), quoted[:, weekend].any(axis=1)
        # Among many series, some stand still by chance in one special session.
        rests = (moved[:, weekend].sum(axis=1) < due / 3) & ((due >= 3) | ~quotes)
        filled = bool((quoted[rests][:, weekend].sum(axis=1) > due[rests] / 2).any())
        by_date = np.array([flags.any(axis=0) for flags in (quoted, moved, quoted[rests], moved[rests])])
        return cls(by_date[0], by_date[1], by_date[2], by_date[3], filled)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.quoted | other.quoted,
            self.moved | other.moved,
            self.rested | other.rested,
            self.rested_moved | other.rested_moved,
            self.filled or other.filled,
        )

    def trades_at_weekends(self, days: IntArray) -> bool:
        return bool(self.moved[weekday(days) >= SATURDAY].any() and not self.rested.any())

    def weekdays(self, days: IntArray) -> BoolArray:
        """The dates that stay when weekends are folded. The holidays of the five-day series go with them."""
        if not self.rested.any():
            return self.quoted & (weekday(days) < SATURDAY)
        alive = np.maximum.accumulate(self.rested) & (days <= days[self.rested][-1] + LONGEST_CLOSURE // 2)
        is_open = self.rested_moved if self.filled else self.rested
        # A longer silence of theirs is a gap in those series, and no holiday of the others.
        silence = np.cumsum(is_open)
        holiday = alive & ~is_open & (np.bincount(silence)[silence] <= 2 * LONGEST_CLOSURE)
        working = weekday(days) < SATURDAY
        # Series that are quoted only now and then say nothing of holidays.
        holiday &= (holiday & working).sum() <= _HOLIDAY_SHARE * (alive & working).sum() + 1
        return (self.moved | is_open) & ~holiday & working


def gathered(prices: FloatArray, dates: IntArray, days: IntArray) -> FloatArray:
    """Prices at `dates`, (n_dates,) or by series, on the trading `days`: the latest up to each since the one before.

    What lies beyond the last day falls on it.
    """
    found = np.full((len(prices), len(days)), np.nan)
    places = np.broadcast_to(np.minimum(np.searchsorted(days, dates), len(days) - 1), prices.shape)
    for column, place in zip(prices.T, places.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        found[rows, place[rows]] = column[rows]
    return found


def misdated(quoted: BoolArray, days: IntArray) -> IntArray:
    """By series: 1 if its week runs from Sunday, as if dated a day early; −1 if it runs to Saturday; else 0."""
    saturdays, sundays = (quoted[:, weekday(days) == day].sum(axis=1) for day in (SATURDAY, SUNDAY))
    return ((sundays >= 2) & (saturdays == 0)).astype(int) - ((saturdays >= 2) & (sundays == 0))


def redated(quoted: BoolArray, days: IntArray, step: int) -> IntArray:
    """The true date of each price of series that are `misdated`.

    Each week is judged alone, because midnight in London is the day before in UTC only in summer.
    """
    odd, lacking = (SUNDAY, FRIDAY) if step > 0 else (SATURDAY, MONDAY)
    week = (days + 3 + (step > 0)) // 7
    week -= week[0]
    shifted = np.full((len(quoted), week[-1] + 1), np.nan)
    for day, verdict in ((odd, 1), (lacking, 0)):
        rows, columns = np.nonzero(quoted & (weekday(days) == day))
        shifted[rows, week[columns]] = verdict
    shifted = carried(carried(shifted)[:, ::-1])[:, ::-1]
    return days + step * (shifted[:, week] == 1)


def fits_better_redated(prices: FloatArray, others: FloatArray, days: IntArray, step: int) -> bool:
    """Whether `misdated` series move with the `others` once redated. A market that trades on Sundays does not."""
    every_day = np.arange(days[0] - 1, days[-1] + 2)

    def directions(levels: FloatArray, dates: IntArray) -> FloatArray:
        last = carried(gathered(np.where(np.isfinite(levels), levels, np.nan), dates, every_day))
        moves = np.nan_to_num(np.diff(last))
        scores = np.clip(moves / np.maximum(deviation(moves), 1e-300)[:, None], -3, 3)
        scores = np.vstack([scores, scores.sum(axis=0)])
        return scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)

    witnesses, true_dates = directions(others, days), redated(~np.isnan(prices), days, step)
    written, moved = (np.abs(witnesses @ directions(prices, dates)[-1]).max() for dates in (days, true_dates))
    return bool(moved > max(1.2 * written, 4.5 / np.sqrt(len(days))))


def days_spanned(as_of: str | None, horizon: int) -> int:
    """The calendar days from `as_of` to the horizon's last weekday."""
    if as_of is None or not horizon:
        return 0
    return int((np.busday_offset(as_of, horizon, roll="backward") - np.datetime64(as_of)).astype(int))
