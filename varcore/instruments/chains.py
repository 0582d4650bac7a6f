"""What the options of one underlying and expiry say about each other."""

from dataclasses import replace

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.implied import implied_carry
from varcore.instruments.option import Option
from varcore.instruments.positions import TRADING_DAYS

# By underlying and years to expiry: the rate and dividend yield that calls and puts imply.
Carries = dict[tuple[int, float], tuple[float, float]]


def _chains(options: Option, wanted: BoolArray) -> list[IntArray]:
    """These rows by underlying and expiry, each in order of strike."""
    rows = np.flatnonzero(wanted)
    rows = rows[np.lexsort((options.strike[rows], options.time_to_expiry[rows], options.factor[rows]))]
    changes = (np.diff(options.factor[rows]) != 0) | (np.diff(options.time_to_expiry[rows]) != 0)
    return np.split(rows, np.flatnonzero(changes) + 1) if len(rows) else []


def with_implied_carry(
    options: Option, price: FloatArray, free: BoolArray, known: Carries
) -> tuple[Option, Carries, list[int], int]:
    """Give the `free` options the rate and dividend yield that the European pairs of their chain imply.

    Also returns those, one option of each such chain, and how many options have none.
    """
    rate, dividend = options.rate.copy(), options.dividend_yield.copy()
    carries, leaders, lacking = Carries(), [], 0
    for chain in _chains(options, free):
        lead, quoted = int(chain[0]), chain[(price[chain] > 0) & ~options.american[chain]]
        calls, puts = quoted[options.sign[quoted] > 0], quoted[options.sign[quoted] < 0]
        strikes, call, put = np.intersect1d(options.strike[calls], options.strike[puts], return_indices=True)
        key = int(options.factor[lead]), float(options.time_to_expiry[lead])
        found = known.get(key)
        if not found and len(strikes):
            differences = price[calls[call]] - price[puts[put]]
            found = implied_carry(options.spot[lead], key[1], strikes, differences, dividend[lead])
        if found:
            rate[chain], dividend[chain] = carries[key] = found
            leaders.append(lead)
        else:
            lacking += len(chain)
    return replace(options, rate=rate, dividend_yield=dividend), carries, leaders, lacking


def borrowed(options: Option, bad: BoolArray, daily: FloatArray) -> FloatArray:
    """Volatilities, for the `bad` ones from their neighbours in strike, else from the `daily` ones by factor."""
    volatility = options.volatility.copy()
    related = (options.units != 0) & np.isin(options.factor, options.factor[bad])
    for chain in _chains(options, related | bad):
        lacking, known = chain[bad[chain]], chain[volatility[chain] > 0]
        if len(known):
            volatility[lacking] = np.interp(options.strike[lacking], options.strike[known], volatility[known])
        else:
            volatility[lacking] = daily[options.factor[lacking]] * np.sqrt(TRADING_DAYS)
    return volatility
