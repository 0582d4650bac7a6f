"""Options that come with a price: instead of a volatility, or beside one that it contradicts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.chains import Carries, borrowed, with_implied_carry
from varcore.instruments.derivative import Derivative
from varcore.instruments.implied import implied_volatility
from varcore.instruments.option import Option
from varcore.instruments.positions import CALENDAR_DAYS, TRADING_DAYS, Fault
from varcore.instruments.stakes import daily_risk, stake_of_volatility
from varcore.words import some
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.contradictions import Rows
from varcore_storage.inputs.terms import Conventions, refuse

# A year's carry this far from the given one shifts the forward by 2% of an index's daily volatility each day.
_ODD_CARRY = 0.05
_GUESS = 1.5  # how far off a borrowed volatility may be
_PLACEHOLDER = 0.002  # a year: what vendors write where they have no volatility
_APART = 1.5  # between a row's volatility and the one that its price implies


@dataclass(frozen=True)
class Chains:
    """The options of a book that new rows join, so that those are read as if they stood in its file."""

    carries: Carries = field(default_factory=dict)
    on: Callable[[IntArray], list[Option]] = lambda factors: []  # at least those on these underlyings


def with_quotes(
    file: Rows,
    options: Option,
    given: BoolArray,
    price: FloatArray,
    free: BoolArray,
    rules: Conventions,
    chains: Chains,
) -> tuple[Option, Carries]:
    """The options with all that their prices imply. Some have a `given` volatility, and some a `free` carry."""
    priced = (options.time_to_expiry > 0) & ~np.isnan(np.append(file.universe.spot, 1.0)[options.factor])
    carries = Carries()
    if rules.implied_carry:
        options, carries = _with_implied_carry(file.columns, options, price, free, chains.carries)
    options = _with_checked_volatility(file, options, priced & given)
    if (quoted := priced & ~given).any():
        options = _with_implied_volatility(file, options, price, quoted, rules.bad_price == "fallback", chains)
    return options, carries


def _with_implied_carry(
    columns: Columns, options: Option, price: FloatArray, free: BoolArray, known: Carries
) -> tuple[Option, Carries]:
    implied, carries, leaders, lacking = with_implied_carry(options, price, free, known)
    if lacking:
        text = f"{lacking:,} options have no European call and put of one strike and expiry to imply a rate from"
        columns.note("implied carry", f"{text}, and keep the run's rate.")
    gaps = np.maximum(np.abs(implied.rate - options.rate), np.abs(implied.dividend_yield - options.dividend_yield))
    odd = sorted(((gaps[at], at) for at in leaders if gaps[at] > _ODD_CARRY), reverse=True)
    chains = [
        f"{columns.cell('underlying', implied.row[at])} in {implied.time_to_expiry[at] * CALENDAR_DAYS:.0f} days "
        f"(row {columns.rows[implied.row[at]]}: rate {implied.rate[at]:z.1%}, yield {implied.dividend_yield[at]:z.1%})"
        for _, at in odd
    ]
    if chains:
        text = (
            f"calls and puts imply a rate or dividend yield over {100 * _ODD_CARRY:.0f} points from the given one for "
            f"{some(chains, 5)}. It is used, and enters their theta. Check that the quotes and the underlying's last "
            "price are of one moment, or give those options a rate."
        )
        columns.note("implied carry", text)
    return implied, carries


def _with_implied_volatility(
    file: Rows, options: Option, price: FloatArray, quoted: BoolArray, fall_back: bool, chains: Chains
) -> Option:
    columns, rows, volatility = file.columns, np.flatnonzero(quoted), options.volatility.copy()
    implied = implied_volatility(options.take(rows), price[rows])
    # A price of nothing is a missing quote; a volatility of zero would make the option riskless.
    volatility[rows] = np.where(price[rows] > 0, implied.volatility, np.nan)
    bad = quoted & np.isnan(volatility)
    if not fall_back:

        def why(row: int) -> str:
            at = np.searchsorted(rows, row)
            highest = "infinity" if options.absolute[row] else f"{implied.highest[at]:.6g}"
            return (
                f"{price[row]:g} is not inside the no-arbitrage range, {implied.lowest[at]:.6g} to {highest}. "
                'Correct it, give a volatility, or set bad_price = "fallback" under [options].'
            )

        refuse(columns, options, Fault(bad, "price", why))
    elif bad.any():
        joined = Option.joined([replace(options, volatility=volatility), *chains.on(options.factor[bad])])
        volatility = borrowed(joined, np.pad(bad, (0, len(joined) - len(bad))), file.universe.volatility)[: len(bad)]
        hopeless = "it is out of range, with nothing to fall back on. Correct it."
        refuse(columns, options, Fault(np.isnan(volatility), "price", lambda row: hopeless))
        text = (
            f"{bad.sum():,} prices are outside the no-arbitrage range. Those options take the volatility of their "
            "neighbours in strike, else the underlying's historical one"
        )
        listed = some(columns.rows[options.row[bad]].tolist(), 1000)
        guessed = replace(options, volatility=np.nan_to_num(volatility)).take(bad)
        stakes = stake_of_volatility(guessed, _GUESS * guessed.volatility, file.daily(options)[bad])
        file.suspect("volatility", options.row[bad], f"{text}: rows {listed}. Correct the prices.", stakes)
    return replace(options, volatility=np.nan_to_num(volatility))


def _with_checked_volatility(file: Rows, held: Option, given: BoolArray) -> Option:
    """Set the `given` volatilities beside the rows' prices. A placeholder gives way to a sound price."""
    volatility = held.volatility.copy()
    tiny = given & (volatility < _PLACEHOLDER) & ~held.absolute
    if "price" not in file.columns and not tiny.any():
        return held
    price, daily = file.columns.peek("price")[held.row], file.daily(held)
    rows = np.flatnonzero(given & (price > 0))
    value = held.take(rows).greeks().value
    # A quote is off by its spread, and by a close that is out of step with it.
    slack = 0.1 * daily[rows] * np.where(held.absolute[rows], 1, held.spot[rows])
    off = np.abs(value - price[rows]) > np.maximum(0.1 * price[rows], slack)
    rows, value = rows[off | tiny[rows]], value[off | tiny[rows]]
    implied = implied_volatility(held.take(rows), price[rows]).volatility

    def example(wanted: BoolArray) -> str:
        at = int(wanted.argmax())
        row, meant = rows[at], f"a volatility of {implied[at]:.3g}" if implied[at] > 0 else "no volatility at all"
        given = f"{held.volatility[row]:.3g} gives {value[at]:.6g}"
        return f"In row {file.columns.rows[held.row[row]]}, {given}, and the price {price[row]:.6g} fits {meant}."

    def stakes(wanted: IntArray, other: FloatArray) -> FloatArray:
        return stake_of_volatility(held.take(wanted), other, daily[wanted])

    if (mended := tiny[rows] & (implied > 10 * _PLACEHOLDER)).any():
        volatility[rows[mended]] = implied[mended]
        text = (
            f"the volatility in {file.listed(held.row[rows[mended]])} is a placeholder, so that of the price is "
            f"used. {example(mended)} Empty such cells."
        )
        file.suspect("volatility", held.row[rows[mended]], text, stakes(rows[mended], implied[mended]))
    near = (implied < _APART * volatility[rows]) & (volatility[rows] < _APART * implied)
    if (apart := ~near & ~tiny[rows]).any():
        text = (
            f"the volatility does not give the price in {file.listed(held.row[rows[apart]])}. {example(apart)} "
            "The volatility is used. Correct the one that is wrong, or empty the volatility to use the price. If many "
            "rows of one chain are listed, check the rate and dividend_yield, or set implied_carry = true under "
            "[options]."
        )
        own_risk = daily_risk(held.take(rows[apart]), daily[rows[apart]])
        found = np.where(implied[apart] > 0, stakes(rows[apart], np.nan_to_num(implied[apart])), own_risk)
        file.suspect("volatility", held.row[rows[apart]], text, found)
    check_placeholders(file, held, tiny & (volatility < _PLACEHOLDER))
    return replace(held, volatility=volatility)


def check_placeholders(file: Rows, held: Derivative, unmended: BoolArray) -> None:
    daily = file.daily(held)
    yearly, tiny = daily * np.sqrt(TRADING_DAYS), unmended & (held.volatility < _PLACEHOLDER) & ~held.absolute
    if len(left := np.flatnonzero(tiny & (yearly > 10 * _PLACEHOLDER))):
        text = (
            f"the volatility in {file.listed(held.row[left])} is next to nothing, like a vendor's placeholder, "
            "and no sound price stands beside it. It is used. Give the true volatility or price."
        )
        file.suspect(
            "volatility", held.row[left], text, stake_of_volatility(held.take(left), yearly[left], daily[left])
        )
