"""From a curve's quotes, with their gaps, to zero rates at every tenor on every day. Quotes are decimals."""

import math
from itertools import pairwise

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.curves import CurveHistory, between
from varcore.market.moves import LONGEST_BRIDGE, freezes

_STEPS = 50
_LIVELY = 1e-4  # a mean daily move


def zero_rates(years: FloatArray, par: FloatArray, frequency: int) -> FloatArray:
    """(n_days, n_tenors) at which each par bond is worth 1. NaN from a tenor on where no rate does that."""
    zero = np.zeros_like(par)
    for at, maturity in enumerate(years.tolist()):
        times = (maturity - np.arange(math.ceil(maturity * frequency - 1e-9)) / frequency)[::-1]
        amounts = par[:, [at]] * np.diff(times, prepend=0)
        amounts[:, -1] += 1
        below, above, weight = between(years[: at + 1], times)
        known = np.exp(-(zero[:, below] * (1 - weight) + zero[:, above] * weight) * times) * amounts
        slope, rate = times * np.where(below == at, 1, weight * (above == at)), par[:, at].copy()
        with np.errstate(all="ignore"):
            for _ in range(_STEPS):
                values = known * np.exp(-np.outer(rate, slope))
                rate += (step := (values.sum(axis=1) - 1) / (values @ slope))
                if not (np.abs(step) > 1e-13).any():
                    break
        zero[:, at] = np.where(np.abs(step) < 1e-10, rate, np.nan)
    return zero


def history_of(
    name: str, is_spread: bool, years: FloatArray, days: IntArray, quotes: FloatArray, frequency: int | None
) -> CurveHistory:
    """`quotes` are (n_days, n_tenors), NaN where there is none, and par yields if they have a `frequency`."""
    days, quotes = days[some := ~np.isnan(quotes).all(axis=1)], quotes[some]
    # An overnight rate may have a quote on a day that is a holiday for the rest.
    is_open = 2 * (~np.isnan(quotes)).sum(axis=1) >= _alive(quotes).sum(axis=1)
    days, quotes = days[is_open], _bridged(years, quotes[is_open])
    quoted = ~np.isnan(quotes)
    rates, steps = np.empty_like(quotes), np.zeros_like(quotes)
    changes = (np.flatnonzero(np.diff(quoted, axis=0).any(axis=1)) + 1).tolist()
    for start, stop in pairwise([0, *changes, len(days)]):
        rates[start:stop] = _curve(years, quotes[start:stop], quoted[start], frequency)
        if start and (both := quoted[start - 1] & quoted[start]).any():
            alike = _curve(years, quotes[start - 1 : start + 1], both, frequency)
            steps[start] = (rates[start] - rates[start - 1]) - (alike[1] - alike[0])
    frozen = _frozen(years, quotes) if frequency else np.zeros_like(quoted)
    return CurveHistory(name, is_spread, years, days, rates, quoted, rates - np.cumsum(steps, axis=0), frozen)


def _frozen(years: FloatArray, quotes: FloatArray) -> BoolArray:
    """Short rates may stand still for months, and so may a tenor beside one that hardly moves."""
    moves, found = np.diff(quotes, axis=0).T, np.zeros(quotes.shape, bool)
    for tenor, first, end in freezes(moves):
        near = [np.nan_to_num(moves[one, first:end]) for one in (tenor - 1, tenor + 1) if 0 <= one < len(years)]
        found[first + 1 : end + 1, tenor] = years[tenor] >= 1 and all(np.abs(one).mean() > _LIVELY for one in near)
    return found


def _alive(quotes: FloatArray) -> BoolArray:
    """The tenors that have been quoted lately."""
    places = np.arange(len(quotes))[:, None]
    return places - np.maximum.accumulate(np.where(np.isnan(quotes), -2 * LONGEST_BRIDGE, places)) <= LONGEST_BRIDGE


def _bridged(years: FloatArray, quotes: FloatArray) -> FloatArray:
    """For the first days of a gap, a tenor's quote moves as its neighbours do."""
    lacking, quotes = np.isnan(quotes) & _alive(quotes), quotes.copy()
    for day in np.flatnonzero(lacking.any(axis=1)).tolist():
        moves = quotes[day] - quotes[day - 1]
        known = ~np.isnan(moves)
        followed = np.interp(years, years[known], moves[known]) if known.any() else 0.0
        quotes[day, lacking[day]] = (quotes[day - 1] + followed)[lacking[day]]
    return quotes


def _curve(years: FloatArray, quotes: FloatArray, used: BoolArray, frequency: int | None) -> FloatArray:
    """At all tenors, from those that are `used`."""
    rates = zero_rates(years[used], quotes[:, used], frequency) if frequency else quotes[:, used]
    below, above, weight = between(years[used], years)
    return rates[:, below] * (1 - weight) + rates[:, above] * weight
