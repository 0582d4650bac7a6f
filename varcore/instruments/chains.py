"""What the options of one underlying and expiry say about each other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.implied import implied_carry
from varcore.instruments.option import Option
from varcore.instruments.positions import TRADING_DAYS

# By underlying and years to expiry: the rate and dividend yield that calls and puts imply.
Carries = dict[tuple[int, float], tuple[float, float]]


def _chains(options: Option, wanted: BoolArray) -> Iterator[tuple[tuple[int, float], IntArray]]:
    """These rows by underlying and expiry, each in order of strike."""
    rows = np.flatnonzero(wanted)
    rows = rows[np.lexsort((options.strike[rows], options.time_to_expiry[rows], options.factor[rows]))]
    changes = (np.diff(options.factor[rows]) != 0) | (np.diff(options.time_to_expiry[rows]) != 0)
    for chain in np.split(rows, np.flatnonzero(changes) + 1) if len(rows) else []:
        yield (int(options.factor[chain[0]]), float(options.time_to_expiry[chain[0]])), chain


def implied_carries(options: Option, price: FloatArray, free: BoolArray, known: Carries) -> tuple[Carries, IntArray]:
    """What the European pairs imply in each chain of `free` options that has any, and one option of each."""
    carries, leaders = Carries(), []
    for key, chain in _chains(options, free):
        lead, quoted = int(chain[0]), chain[(price[chain] > 0) & ~options.american[chain]]
        calls, puts = quoted[options.sign[quoted] > 0], quoted[options.sign[quoted] < 0]
        strikes, call, put = np.intersect1d(options.strike[calls], options.strike[puts], return_indices=True)
        found = known.get(key)
        if not found and len(strikes):
            differences = price[calls[call]] - price[puts[put]]
            found = implied_carry(options.spot[lead], key[1], strikes, differences, options.dividend_yield[lead])
        if found:
            carries[key] = float(found[0]), float(found[1])
            leaders.append(lead)
    return carries, np.array(leaders, int)


def with_carries(options: Option, free: BoolArray, carries: Carries) -> tuple[Option, int]:
    """Give the `free` options the carry of their chain. Also returns how many have none."""
    rate, dividend, lacking = options.rate.copy(), options.dividend_yield.copy(), 0
    for key, chain in _chains(options, free):
        if key in carries:
            rate[chain], dividend[chain] = carries[key]
        else:
            lacking += len(chain)
    return replace(options, rate=rate, dividend_yield=dividend), lacking


def borrowed(lacking: Option, others: Sequence[Option], daily: FloatArray) -> FloatArray:
    """Volatilities from the `others` that are neighbours in strike, else from the `daily` ones by factor."""
    known = [one.take(has_volatility(one) & np.isin(one.factor, lacking.factor)) for one in others]
    options, volatility = Option.joined([lacking, *known]), daily[lacking.factor] * np.sqrt(TRADING_DAYS)
    for _, chain in _chains(options, np.ones(len(options), bool)):
        own, near = chain[chain < len(lacking)], chain[chain >= len(lacking)]
        if len(near):
            volatility[own] = np.interp(options.strike[own], options.strike[near], options.volatility[near])
    return volatility


def has_volatility(options: Option) -> BoolArray:
    return (options.units != 0) & (options.volatility > 0)


def outermost(options: Option, wanted: BoolArray, *apart: np.ndarray) -> BoolArray:
    """Among the `wanted`, the first and last of each contract: all that carries and borrowing look at.

    Rows that differ in one of the columns `apart` count as different contracts.
    """
    rows, found = np.flatnonzero(wanted), np.zeros(len(options), bool)
    keys = np.array([column[rows] for column in (options.factor, options.time_to_expiry, options.strike, *apart)])
    order = np.lexsort(keys)
    changes = np.count_nonzero(np.diff(keys[:, order], prepend=np.nan, append=np.nan), axis=0) > 0
    found[rows[order[changes[:-1] | changes[1:]]]] = True
    return found
