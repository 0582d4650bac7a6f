"""Positions whose cells, each readable, do not agree with one another."""

from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.implied import implied_volatility
from varcore.instruments.positions import TRADING_DAYS, Kind, Positions, unit_greeks
from varcore.instruments.stakes import daily_risk, stake_of_volatility
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.problems import quoted, some
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import plain

_PLACEHOLDER = 0.002  # a year: what vendors write where they have no volatility
_APART = 1.5  # between a row's volatility and the one that its price implies
_ROWS_LISTED = 1000


@dataclass(frozen=True)
class Rows:
    """A file's positions, and the way to say that some are suspect."""

    columns: Columns
    positions: Positions
    books: list[str]
    universe: Universe

    @property
    def daily(self) -> FloatArray:
        """Each underlying's daily deviation; the option's own where the prices show none."""
        seen = np.append(self.universe.volatility, 0.0)[self.positions.factor]
        return np.where(seen > 0, seen, np.maximum(self.positions.volatility, 0.2) / np.sqrt(TRADING_DAYS))

    def listed(self, rows: IntArray) -> str:
        names = [
            f"{self.columns.rows[at]} ({self.columns.cell('id', at) or self.columns.cell('underlying', at) or 'cash'})"
            for at in rows[:8]
        ]
        return f"row{'s' * (len(rows) > 1)} {', '.join(names)}" + f" and {len(rows) - 8:,} more" * (len(rows) > 8)

    def suspect(self, kind: str, rows: IntArray, text: str, stakes: FloatArray | None = None) -> None:
        """`stakes` says how far a day's deviation of each row's loss may be off."""
        owners, places = np.unique(self.positions.book[rows], return_inverse=True)
        by_book: dict[str, float | None] = dict.fromkeys(self.books[owner] for owner in owners)
        for owner, stake in zip(owners, [] if stakes is None else np.bincount(places, stakes), strict=False):
            by_book[self.books[owner]] = (by_book[self.books[owner]] or 0.0) + float(stake)
        self.columns.problems.concern(kind, f"{self.columns.source.name}: {text}", by_book)


def check_multipliers(file: Rows) -> None:
    columns, held = file.columns, file.positions
    blank, live = np.isnan(columns.peek("multiplier")), held.units != 0
    if plain(columns.title("quantity")) in ("contracts", "lots"):
        lacking = blank & live & (held.is_option | (held.kind == Kind.FUTURE))
        reason = f"the quantity is in {quoted(columns.title('quantity'))}"
    else:
        sized = ~blank & (columns.peek("multiplier") != 1)
        lacking = (
            blank
            & live
            & (
                (held.is_option & sized[held.is_option].any())
                | ((held.kind == Kind.FUTURE) & sized[held.kind == Kind.FUTURE].any())
            )
        )
        reason = "other contracts have one"
    if lacking.any():
        rows = np.flatnonzero(lacking)
        text = (
            f"there is no multiplier in {file.listed(rows)}, though {reason}. Each counts as one unit of its "
            "underlying: with the usual 100, its risk is 100 times as large. Give a multiplier, even if it is 1."
        )
        file.suspect("multiplier", rows, text, 99 * daily_risk(held.take(rows), file.daily[rows]))


def check_currencies(file: Rows, currency: str | None, others_blank: bool) -> None:
    """`others_blank` says that these rows join positions which name no currency."""
    if "currency" not in file.columns:
        return
    (codes, names), held = file.columns.categories("currency"), file.positions
    named = np.array([bool(name) for name in names], bool)[codes]
    blank = ~named & (held.units != 0)
    if currency is None and named.any() and (blank.any() or others_blank):
        first, rows = names[codes[named.argmax()]].upper(), np.flatnonzero(blank | named)
        without = file.listed(np.flatnonzero(blank)) if blank.any() else "the run's positions"
        text = (
            f"there is no currency in {without}, and {first} in {file.listed(np.flatnonzero(named))}. "
            "All are taken to be in "
            f'{first}, with no currency risk. Say which the results are in, such as currency = "USD" in the run file.'
        )
        file.suspect("currency", rows, text)
    priced = held.kind != Kind.CASH
    foreign = held.factor[priced & (held.currency_factor >= 0)]
    if len(rows := np.flatnonzero(blank & priced & np.isin(held.factor, foreign))):
        text = (
            f"there is no currency in {file.listed(rows)}, which counts as {currency}, though other rows hold the same "
            "underlying in another. Give each row its currency."
        )
        file.suspect("currency", rows, text)


def check_types(file: Rows) -> None:
    linear = (file.positions.kind == Kind.STOCK) | (file.positions.kind == Kind.FUTURE)
    if "strike" in file.columns and len(rows := np.flatnonzero(linear & (file.columns.peek("strike") > 0))):
        listed = some([str(row) for row in file.columns.rows[rows[:_ROWS_LISTED]]])
        text = f"rows {listed} have a strike, and are priced by their type as no option."
        text += " Correct the type, or empty the strike."
        file.suspect("type", rows, text, daily_risk(file.positions.take(rows), file.daily[rows]))


def with_checked_volatility(file: Rows, given: BoolArray) -> Positions:
    """Set the `given` volatilities beside the rows' prices. A placeholder gives way to a sound price."""
    held, volatility = file.positions, file.positions.volatility.copy()
    tiny = given & (volatility < _PLACEHOLDER) & ~held.absolute
    if "price" not in file.columns and not tiny.any():
        return held
    price, daily = file.columns.peek("price"), file.daily
    rows = np.flatnonzero(given & (price > 0))
    value = unit_greeks(held.take(rows)).value
    # A quote is off by its spread, and by a close that is out of step with it.
    slack = 0.1 * daily[rows] * np.where(held.absolute[rows], 1, held.spot[rows])
    off = np.abs(value - price[rows]) > np.maximum(0.1 * price[rows], slack)
    rows, value = rows[off | tiny[rows]], value[off | tiny[rows]]
    implied = implied_volatility(held.take(rows), price[rows]).volatility

    def example(wanted: BoolArray) -> str:
        at = int(wanted.argmax())
        row, meant = rows[at], f"a volatility of {implied[at]:.3g}" if implied[at] > 0 else "no volatility at all"
        given = f"{held.volatility[row]:.3g} gives {value[at]:.6g}"
        return f"In row {file.columns.rows[row]}, {given}, and the price {price[row]:.6g} fits {meant}."

    def stakes(wanted: IntArray, other: FloatArray) -> FloatArray:
        return stake_of_volatility(held.take(wanted), other, daily[wanted])

    if (mended := tiny[rows] & (implied > 10 * _PLACEHOLDER)).any():
        volatility[rows[mended]] = implied[mended]
        text = (
            f"the volatility in {file.listed(rows[mended])} is a placeholder, so that of the price is used. "
            f"{example(mended)} Empty such cells."
        )
        file.suspect("volatility", rows[mended], text, stakes(rows[mended], implied[mended]))
    near = (implied < _APART * volatility[rows]) & (volatility[rows] < _APART * implied)
    if (apart := ~near & ~tiny[rows]).any():
        text = (
            f"the volatility does not give the price in {file.listed(rows[apart])}. {example(apart)} The volatility is "
            "used. Correct the one that is wrong, or empty the volatility to use the price. If many rows of "
            "one chain are listed, check the rate and dividend_yield, or set implied_carry = true under [options]."
        )
        own_risk = daily_risk(held.take(rows[apart]), daily[rows[apart]])
        found = np.where(implied[apart] > 0, stakes(rows[apart], np.nan_to_num(implied[apart])), own_risk)
        file.suspect("volatility", rows[apart], text, found)
    if len(
        left := np.flatnonzero(tiny & (volatility < _PLACEHOLDER) & (daily * np.sqrt(TRADING_DAYS) > 10 * _PLACEHOLDER))
    ):
        text = (
            f"the volatility in {file.listed(left)} is next to nothing, like a vendor's placeholder, and no sound "
            "price stands beside it. It is used. Give the true volatility or price."
        )
        file.suspect("volatility", left, text, stakes(left, daily[left] * np.sqrt(TRADING_DAYS)))
    return replace(held, volatility=volatility)
