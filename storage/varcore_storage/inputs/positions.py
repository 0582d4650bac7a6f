"""Positions in stocks, futures and options."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.positions import CALENDAR_DAYS, Kind, Positions
from varcore_storage.inputs.books import BookFile, assign_books
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.dates import NO_DATE, day_number, iso
from varcore_storage.inputs.problems import Problems, quoted, some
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
    **_RIGHTS,
}
_SIDES = {"": 2, "long": 1, "buy": 1, "b": 1, "l": 1, "short": 0, "sell": 0, "s": 0}
_NUMERIC = ["quantity", "multiplier", "strike", "volatility", "price", "rate", "dividend_yield"]
HIGHEST_VOLATILITY = 5.0


@dataclass(frozen=True)
class PositionFile:
    """One position a row. An expired option has no units, and no factor (−1) if its underlying is gone too."""

    positions: Positions
    books: list[str]
    columns: Columns


def read_positions(
    source: Source, universe: Universe, books: BookFile | None, as_of: str | None, rate: float, problems: Problems
) -> PositionFile:
    """`as_of` is None only when the prices are unreadable, and the file is read for its own faults."""
    table = open_table(
        source, by_names(POSITIONS), problems, lambda cell: cell.lower() in _KINDS or cell in universe.number
    )
    typed = "option_type" if any(POSITIONS.meaning(name) == "option_type" for name in table.header) else "type"
    columns = Columns(table, POSITIONS, problems, [typed, "underlying", "quantity"], _NUMERIC)
    _check_ids(columns)
    kind = _kinds(columns)
    option = (kind == Kind.CALL) | (kind == Kind.PUT)
    expiry = columns.days("expiry", option)
    days = expiry.astype(int) - (day_number(as_of) if as_of else NO_DATE)
    expired = option & (expiry != NO_DATE) & (days <= 0)
    live = option & ~expired
    if expired.any():
        names = [f"{_label(columns, at)} ({iso(expiry[at])})" for at in np.flatnonzero(expired)[:1000]]
        more = f" and {expired.sum() - 1000:,} more" * bool(expired.sum() > 1000)
        problems.notice("expired", f"{source.name}: expired options carry no risk: {some(names, 1000)}{more}.")

    factor = universe.locate(columns, "underlying", *columns.categories("underlying"), ~expired, spot=True)
    multiplier, strike = columns.numbers("multiplier", default=1.0), columns.numbers("strike", live)
    columns.refuse(
        multiplier <= 0, "multiplier", lambda at: f"{multiplier[at]:g} is not above 0. Put the sign in quantity."
    )
    columns.refuse(strike < 0, "strike", lambda at: f"{strike[at]:g} is negative. Give the strike price.")
    book, book_names = assign_books(columns, books)
    positions = Positions(
        kind=kind,
        book=book,
        factor=factor,
        units=np.where(expired, 0.0, _quantities(columns) * multiplier),
        strike=np.nan_to_num(strike),
        time_to_expiry=np.where(live, days / CALENDAR_DAYS, 0.0),
        volatility=np.nan_to_num(_volatilities(columns, live)),
        rate=np.nan_to_num(_yearly(columns, "rate", live, rate, 1.0)),
        dividend_yield=np.nan_to_num(_yearly(columns, "dividend_yield", live, 0.0, 1.0)),
    )
    return PositionFile(positions, book_names, columns)


def _label(columns: Columns, at: int) -> str:
    return columns.cell("id", at) or f"row {columns.rows[at]} on {columns.cell('underlying', at)}"


def _check_ids(columns: Columns) -> None:
    if "id" not in columns or columns.source.options.get("repeated_ids"):
        return
    ids = columns.text("id")
    first = pc.index_in(ids, ids).to_numpy()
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
    kind = columns.choices(column, _KINDS, True, "Write stock, future, call or put.")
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


def _volatilities(columns: Columns, needed: BoolArray) -> FloatArray:
    values = _yearly(columns, "volatility", needed, None, HIGHEST_VOLATILITY)
    columns.refuse(values < 0, "volatility", lambda at: f"{values[at]:g} is negative. Write 0.2 for 20% a year.")
    if "%" in columns.title("volatility") and 0 < np.nanmax(values, initial=0) < 0.02:
        text = f"the column {quoted(columns.title('volatility'))} is read in percent, and is under 2% throughout"
        columns.problems.notice(
            "reading", f"{columns.source.name}: {text}. If it holds fractions, drop the % from its name."
        )
    return values


def _yearly(columns: Columns, column: str, needed: BoolArray, default: float | None, highest: float) -> FloatArray:
    """A rate a year. One above `highest` is taken for a percentage that lost its sign, unless it says otherwise."""
    values = columns.numbers(column, needed, default)
    if (high := np.abs(values) > highest).any() and column not in columns.source.options.get("percent", []):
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
