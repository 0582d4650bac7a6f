"""Positions in stocks, futures and options."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.positions import CALENDAR_DAYS, Kind, Positions
from varcore_storage.inputs.books import BookFile, assign_books
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.contradictions import (
    Rows,
    check_currencies,
    check_multipliers,
    check_types,
    with_checked_volatility,
)
from varcore_storage.inputs.currencies import check_cash, exchange_rates
from varcore_storage.inputs.dates import NO_DATE, day_number, iso
from varcore_storage.inputs.problems import Problems, quoted, some
from varcore_storage.inputs.quotes import Carries, Chains, with_implied_carry, with_implied_volatility
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import POSITIONS

_OPTION = 99  # a type that leaves call or put to another column
_RIGHTS = {"call": Kind.CALL, "calls": Kind.CALL, "c": Kind.CALL, "put": Kind.PUT, "puts": Kind.PUT, "p": Kind.PUT}
_KINDS = {
    **dict.fromkeys(["stock", "stocks", "equity", "share", "shares", "etf", "stk"], Kind.STOCK),
    **dict.fromkeys(["future", "futures", "fut"], Kind.FUTURE),
    **dict.fromkeys(["option", "opt"], _OPTION),
    "cash": Kind.CASH,
    **_RIGHTS,
}
_SIDES = {"": 2, "long": 1, "buy": 1, "b": 1, "l": 1, "short": 0, "sell": 0, "s": 0}
_STYLES = {"": 0, "european": 0, "e": 0, "eu": 0, "american": 1, "a": 1, "am": 1}
_TRUTHS = {
    **dict.fromkeys(["", "false", "no", "n", "0", "0.0"], 0),
    **dict.fromkeys(["true", "yes", "y", "1", "1.0"], 1),
}
_NUMERIC = ["quantity", "multiplier", "strike", "volatility", "price", "rate", "dividend_yield"]
HIGHEST_VOLATILITY = 5.0


@dataclass(frozen=True)
class PositionFile:
    """One position a row. An expired option has no units, and no factor (−1) if its underlying is gone too."""

    positions: Positions
    books: list[str]
    columns: Columns
    carries: Carries


@dataclass(frozen=True)
class Conventions:
    """What the run file says about positions. `as_of` is None only if the prices are unreadable."""

    as_of: str | None
    rate: float
    currency: str | None
    bad_price: str
    implied_carry: bool


def read_positions(
    source: Source,
    universe: Universe,
    books: BookFile | None,
    conventions: Conventions,
    problems: Problems,
    chains: Chains | None = None,
) -> PositionFile:
    """With `chains`, the rows are trades that join a book."""
    table = open_table(
        source, by_names(POSITIONS), problems, lambda cell: cell.lower() in _KINDS or cell in universe.number
    )
    typed = "option_type" if any(POSITIONS.meaning(name) == "option_type" for name in table.header) else "type"
    columns, known_faults = Columns(table, POSITIONS, problems, [typed, "quantity"], _NUMERIC), problems.count
    columns.prepare(["underlying", "book", "type"], _NUMERIC)
    _check_ids(columns)
    kind = _kinds(columns)
    option, cash = (kind == Kind.CALL) | (kind == Kind.PUT), kind == Kind.CASH
    days = _days_left(columns, option, conventions.as_of)
    expired = option & (days <= 0)
    live = option & ~expired

    factor = universe.locate(columns, "underlying", *columns.categories("underlying"), ~expired & ~cash, spot=True)
    currency_factor, exchange_rate = exchange_rates(columns, universe, conventions.currency, ~expired)
    check_cash(columns, cash, conventions.currency)
    _note_old_futures(columns, kind == Kind.FUTURE, conventions.as_of)
    factor = np.where(cash, currency_factor, factor)
    absolute, inverted = (np.append(flags, False)[factor] & ~cash for flags in (universe.absolute, universe.inverted))
    multiplier, strike = columns.numbers("multiplier", default=1.0), columns.numbers("strike", live)
    columns.refuse(
        multiplier <= 0, "multiplier", lambda at: f"{multiplier[at]:g} is not above 0. Put the sign in quantity."
    )
    columns.refuse((strike < 0) & ~absolute, "strike", lambda at: f"{strike[at]:g} is negative. Give the strike price.")
    american = (columns.choices("style", _STYLES, live, "Write european or american.") == 1) & live
    columns.refuse(american & absolute, "style", lambda at: "options on an absolute series can only be european.")
    on_future = columns.choices("on_future", _TRUTHS, live, "Write true or false.") == 1
    rate, dividend = (_yearly(columns, name, live, np.nan, 1.0) for name in ("rate", "dividend_yield"))
    own_rate, rate = ~np.isnan(rate), np.where(np.isnan(rate), conventions.rate, rate) * live
    volatility, price = _volatilities(columns, live, absolute, conventions.implied_carry)
    volatility_factor = _volatility_factors(columns, universe, live)
    book, book_names = assign_books(columns, books)
    positions = Positions(
        kind=kind,
        book=book,
        factor=factor,
        units=np.where(expired, 0.0, _quantities(columns) * multiplier),
        spot=np.where(cash, 1.0, np.nan_to_num(np.append(universe.spot, 1.0), nan=1.0)[factor]),
        absolute=absolute,
        inverted=inverted,
        strike=np.nan_to_num(strike),
        time_to_expiry=np.where(live, days / CALENDAR_DAYS, 0.0),
        volatility=np.nan_to_num(volatility),
        rate=rate,
        dividend_yield=np.where(on_future, rate, np.nan_to_num(dividend)),
        american=american,
        volatility_factor=volatility_factor,
        volatility_scale=universe.scale(volatility_factor),
        currency_factor=currency_factor,
        currency_scale=universe.scale(currency_factor),
        exchange_rate=exchange_rate,
    )
    carries: Carries = {}
    # Prices can only be judged on terms that are sound.
    if problems.count != known_faults or universe.unreadable:
        return PositionFile(positions, book_names, columns, carries)
    file = Rows(columns, positions, book_names, universe)
    check_currencies(file, conventions.currency, others_blank=chains is not None)
    chains, priced = chains or Chains(), live & ~np.isnan(np.append(universe.spot, 1.0)[factor])
    if conventions.implied_carry:
        free = live & ~own_rate & ~on_future & ~absolute
        positions, carries = with_implied_carry(columns, positions, price, free, chains.carries)
    positions = with_checked_volatility(replace(file, positions=positions), priced & ~np.isnan(volatility))
    if (quoted_only := priced & np.isnan(volatility)).any():
        fall_back = conventions.bad_price == "fallback"
        positions = with_implied_volatility(replace(file, positions=positions), price, quoted_only, fall_back, chains)
    check_multipliers(replace(file, positions=positions))
    check_types(file)
    return PositionFile(positions, book_names, columns, carries)


def _days_left(columns: Columns, option: BoolArray, as_of: str | None) -> IntArray:
    """Calendar days to each option's expiry; 1 where that is unknown."""
    expiry = columns.days("expiry", option)
    days = (
        np.where(expiry == NO_DATE, 1, expiry.astype(int) - day_number(as_of)) if as_of else np.ones(len(columns), int)
    )
    if len(expired := np.flatnonzero(days <= 0)):
        names = [f"{_label(columns, at)} ({iso(expiry[at])})" for at in expired[:1000]]
        more = f" and {len(expired) - 1000:,} more" * (len(expired) > 1000)
        text = f"expired options carry no risk: {some(names, 1000)}{more}."
        columns.problems.notice("expired", f"{columns.source.name}: {text}")
    return days


def _note_old_futures(columns: Columns, future: BoolArray, as_of: str | None) -> None:
    if as_of and future.any() and "expiry" in columns:
        expiry = columns.peek_days("expiry")
        if (old := future & (expiry != NO_DATE) & (expiry < day_number(as_of))).any():
            listed = some([str(row) for row in columns.rows[old][:1000]])
            text = f"rows {listed} are futures past their expiry, and still carry their full risk."
            columns.problems.notice("reading", f"{columns.source.name}: {text}")


def _volatility_factors(columns: Columns, universe: Universe, live: BoolArray) -> IntArray:
    codes, names = columns.categories("volatility_factor")
    named = np.array([bool(name) for name in names], bool)[codes] & live
    factor = np.where(named, universe.locate(columns, "volatility_factor", codes, names, named, spot=True), -1)
    columns.refuse(
        np.append((universe.spot <= 0) | universe.inverted, False)[factor],
        "volatility_factor",
        lambda at: f"{quoted(names[codes[at]])} cannot scale a volatility. Name a positive series, such as VIX.",
    )
    if still := int((live & ~named).sum()):
        text = f"{still:,} of {live.sum():,} options have no volatility_factor, so their vega risk is left out."
        columns.problems.notice("vega", f"{columns.source.name}: {text}")
    return factor


def _label(columns: Columns, at: int) -> str:
    return columns.cell("id", at) or f"row {columns.rows[at]} on {columns.cell('underlying', at)}"


def _check_ids(columns: Columns) -> None:
    if "id" not in columns or columns.source.options.get("repeated_ids"):
        return
    ids, first = columns.text("id"), columns.first_rows("id")
    key = columns.source.setting("repeated_ids = true")
    columns.refuse(
        (first != np.arange(len(ids))) & (pc.binary_length(ids).to_numpy() > 0),
        "id",
        lambda at: (
            f"{quoted(ids[at])} is also in row {columns.rows[first[at]]}. Remove one, or to count both set {key}."
        ),
    )


def _kinds(columns: Columns) -> IntArray:
    column = "type" if "type" in columns else "option_type"
    kind = columns.choices(column, _KINDS, True, "Write stock, future, call, put or cash.")
    if (vague := kind == _OPTION).any():
        rights = "option_type" if "option_type" in columns else column
        kind = np.where(vague, columns.choices(rights, _RIGHTS, vague, "Write call or put."), kind)
    return kind


def _quantities(columns: Columns) -> FloatArray:
    quantity = columns.numbers("quantity")
    if "side" not in columns:
        return quantity
    side = columns.choices("side", _SIDES, True, "Write long or short.")
    columns.refuse(
        (side == 1) & (quantity < 0), "side", lambda at: f"it is long, and the quantity is {quantity[at]:g}."
    )
    return np.where(side == 0, -np.abs(quantity), quantity)


def _volatilities(
    columns: Columns, live: BoolArray, absolute: BoolArray, all_prices: bool
) -> tuple[FloatArray, FloatArray]:
    """Each option's volatility, and its price where it has no volatility or `all_prices` are wanted."""
    if "price" not in columns:
        values, price = (
            _yearly(columns, "volatility", live, None, HIGHEST_VOLATILITY, absolute),
            np.full(len(columns), np.nan),
        )
    else:
        values = _yearly(columns, "volatility", live, np.nan, HIGHEST_VOLATILITY, absolute)
        blank = live & np.isnan(values) & ~columns.faulty("volatility")
        price = columns.numbers("price", live if all_prices else blank, np.nan)
        columns.refuse(
            blank & np.isnan(price) & ~columns.faulty("price"),
            "price",
            lambda at: "it is empty. Give a price or a volatility.",
        )
    columns.refuse(values < 0, "volatility", lambda at: f"{values[at]:g} is negative. Write 0.2 for 20% a year.")
    if "%" in columns.title("volatility") and 0 < np.nanmax(values, initial=0) < 0.02:
        text = f"the column {quoted(columns.title('volatility'))} is read in percent, and is under 2% throughout"
        columns.problems.notice(
            "reading", f"{columns.source.name}: {text}. If it holds fractions, drop the % from its name."
        )
    return values, price


def _yearly(
    columns: Columns,
    column: str,
    needed: BoolArray,
    default: float | None,
    highest: float,
    exempt: BoolArray | bool = False,
) -> FloatArray:
    """A rate a year. One above `highest` is taken for a percentage that lost its sign, unless it says otherwise."""
    values = columns.numbers(column, needed, default)
    if (high := (np.abs(values) > highest) & ~np.asarray(exempt)).any() and column not in columns.source.options.get(
        "percent", []
    ):
        key = columns.source.setting(f'percent = ["{column}"]')
        columns.refuse(
            high & ~columns.in_percent(column) & ("%" not in columns.title(column)),
            column,
            lambda at: (
                f"{values[at]:g} would be {100 * values[at]:g}% a year. Write {values[at] / 100:g} or "
                f"{values[at]:g}%. For a whole column in percent, set {key}."
            ),
        )
    return values
