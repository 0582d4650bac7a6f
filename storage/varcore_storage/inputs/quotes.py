"""Options that come with a price instead of a volatility."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.implied import implied_carry, implied_volatility
from varcore.instruments.positions import CALENDAR_DAYS, TRADING_DAYS, Kind, Positions
from varcore.instruments.stakes import stake_of_volatility
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.contradictions import Rows
from varcore_storage.inputs.problems import some
from varcore_storage.inputs.universe import Universe

# A year's carry this far from the given one shifts the forward by 2% of an index's daily volatility each day.
_ODD_CARRY = 0.05
_GUESS = 1.5  # how far off a borrowed volatility may be


# By underlying and years to expiry: the rate and dividend yield that calls and puts imply.
Carries = dict[tuple[int, float], tuple[float, float]]


@dataclass(frozen=True)
class Chains:
    """The options of a book that new rows join, so that those are read as if they stood in its file."""

    carries: Carries = field(default_factory=dict)
    on: Callable[[IntArray], list[Positions]] = lambda factors: []  # at least the positions on these underlyings


def _chains(positions: Positions, rows: IntArray) -> list[IntArray]:
    """These rows by underlying and expiry, each in order of strike."""
    rows = rows[np.lexsort((positions.strike[rows], positions.time_to_expiry[rows], positions.factor[rows]))]
    changes = (np.diff(positions.factor[rows]) != 0) | (np.diff(positions.time_to_expiry[rows]) != 0)
    return np.split(rows, np.flatnonzero(changes) + 1) if len(rows) else []


def with_implied_carry(
    columns: Columns, positions: Positions, price: FloatArray, free: BoolArray, known: Carries
) -> tuple[Positions, Carries]:
    """Give the `free` options the rate and dividend yield that the European pairs of their chain imply."""
    rate, dividend, lacking = positions.rate.copy(), positions.dividend_yield.copy(), 0
    odd: list[tuple[float, int]] = []
    carries: Carries = {}
    for chain in _chains(positions, np.flatnonzero(free)):
        quoted = chain[(price[chain] > 0) & ~positions.american[chain]]
        calls, puts = (quoted[positions.kind[quoted] == kind] for kind in (Kind.CALL, Kind.PUT))
        strikes, call, put = np.intersect1d(positions.strike[calls], positions.strike[puts], return_indices=True)
        terms = positions.spot[chain[0]], positions.time_to_expiry[chain[0]]
        key = int(positions.factor[chain[0]]), float(terms[1])
        found = known.get(key)
        if not found and len(strikes):
            found = implied_carry(*terms, strikes, price[calls[call]] - price[puts[put]], dividend[chain[0]])
        if found:
            rate[chain], dividend[chain] = carries[key] = found
            gaps = np.subtract(found, (positions.rate[chain[0]], positions.dividend_yield[chain[0]]))
            if (gap := float(np.abs(gaps).max())) > _ODD_CARRY:
                odd.append((gap, int(chain[0])))
        else:
            lacking += len(chain)
    if lacking:
        text = f"{lacking:,} options have no European call and put of one strike and expiry to imply a rate from"
        columns.problems.notice("implied carry", f"{columns.source.name}: {text}, and keep the run's rate.")
    implied = replace(positions, rate=rate, dividend_yield=dividend)
    if odd:
        _note_odd_carry(columns, implied, [row for _, row in sorted(odd, reverse=True)])
    return implied, carries


def _note_odd_carry(columns: Columns, positions: Positions, rows: list[int]) -> None:
    """`rows` holds one option of each chain, the oddest first."""
    chains = [
        f"{columns.cell('underlying', row)} in {positions.time_to_expiry[row] * CALENDAR_DAYS:.0f} days "
        f"(row {columns.rows[row]}: rate {positions.rate[row]:z.1%}, yield {positions.dividend_yield[row]:z.1%})"
        for row in rows
    ]
    text = (
        f"calls and puts imply a rate or dividend yield over {100 * _ODD_CARRY:.0f} points from the given one for "
        f"{some(chains, 5)}. It is used, and enters their theta. Check that the quotes and the underlying's last "
        "price are of one moment, or give those options a rate."
    )
    columns.problems.notice("implied carry", f"{columns.source.name}: {text}")


def with_implied_volatility(
    file: Rows, price: FloatArray, quoted: BoolArray, fall_back: bool, chains: Chains
) -> Positions:
    columns, positions = file.columns, file.positions
    rows, volatility = np.flatnonzero(quoted), positions.volatility.copy()
    implied = implied_volatility(positions.take(rows), price[rows])
    # A price of nothing is a missing quote; a volatility of zero would make the option riskless.
    volatility[rows] = np.where(price[rows] > 0, implied.volatility, np.nan)
    bad = quoted & np.isnan(volatility)
    if not fall_back:

        def why(row: int) -> str:
            at = np.searchsorted(rows, row)
            highest = "infinity" if positions.absolute[row] else f"{implied.highest[at]:.6g}"
            return (
                f"{price[row]:g} is not inside the no-arbitrage range, {implied.lowest[at]:.6g} to {highest}. "
                'Correct it, give a volatility, or set bad_price = "fallback" under [options].'
            )

        columns.refuse(bad, "price", why)
    elif bad.any():
        joined = Positions.joined([replace(positions, volatility=volatility), *chains.on(positions.factor[bad])])
        volatility = _borrowed(joined, np.pad(bad, (0, len(joined) - len(bad))), file.universe)[: len(bad)]
        columns.refuse(
            np.isnan(volatility), "price", lambda row: "it is out of range, with nothing to fall back on. Correct it."
        )
        text = (
            f"{bad.sum():,} prices are outside the no-arbitrage range. Those options take the volatility of their "
            "neighbours in strike, else the underlying's historical one"
        )
        listed = some([str(row) for row in columns.rows[bad]], 1000)
        guessed = replace(positions, volatility=np.nan_to_num(volatility)).take(bad)
        stakes = stake_of_volatility(guessed, _GUESS * guessed.volatility, file.daily[bad])
        file.suspect("volatility", np.flatnonzero(bad), f"{text}: rows {listed}. Correct the prices.", stakes)
    return replace(positions, volatility=np.nan_to_num(volatility))


def _borrowed(positions: Positions, bad: BoolArray, universe: Universe) -> FloatArray:
    volatility = positions.volatility.copy()
    related = positions.is_option & (positions.units != 0) & np.isin(positions.factor, positions.factor[bad])
    for chain in _chains(positions, np.flatnonzero(related | bad)):
        lacking, known = chain[bad[chain]], chain[volatility[chain] > 0]
        if len(known):
            volatility[lacking] = np.interp(positions.strike[lacking], positions.strike[known], volatility[known])
        else:
            volatility[lacking] = universe.volatility[positions.factor[lacking]] * np.sqrt(TRADING_DAYS)
    return volatility
