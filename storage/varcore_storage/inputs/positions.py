"""Positions in any instrument. The words for their types, and their own columns, follow from the declarations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.chains import Carries
from varcore.instruments.derivative import Derivative
from varcore.instruments.holdings import Inventory
from varcore.instruments.option import Option
from varcore.instruments.positions import Positions
from varcore.instruments.table import INSTRUMENTS, TYPES
from varcore.instruments.terms import CARRY, VOLATILITY, Expiry, Term
from varcore.words import quoted
from varcore_storage.inputs.books import BookFile, assign_books
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.contradictions import Rows, check_currencies, check_multipliers, check_types
from varcore_storage.inputs.currencies import check_cash, exchange_rates
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.quotes import Chains, check_placeholders, with_quotes
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.terms import Conventions, Fields, read_expiry, read_term, refuse
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import POSITION_COLUMNS, Vocabulary

_TERMS = list(dict.fromkeys(term for instrument in INSTRUMENTS for term in instrument.terms))
_NUMERIC = list(dict.fromkeys(["quantity", "multiplier", *(column for term in _TERMS for column in term.numeric)]))
_WORDS = {word: number for number, entry in TYPES.items() for word in entry.words.split()}
_RIGHTS = {word: number for word, number in _WORDS.items() if TYPES[number].instrument is Option}
_OPTION = max(TYPES) + 1  # a type that leaves call or put to another column
_WORDS |= dict.fromkeys(["option", "opt"], _OPTION)
_SIDES = {"": 2, "long": 1, "buy": 1, "b": 1, "l": 1, "short": 0, "sell": 0, "s": 0}


def _vocabulary() -> Vocabulary:
    headers = dict(POSITION_COLUMNS)
    for column, others in (pair for term in _TERMS for pair in term.columns.items()):
        headers[column] = f"{headers.get(column, '')} {others}"
    return Vocabulary((), **headers)


POSITIONS = _vocabulary()


@dataclass(frozen=True)
class PositionFile:
    """One position a row. One that has expired has no units, and no factor (−1) if its underlying is gone too."""

    inventory: Inventory
    columns: Columns
    carries: Carries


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
        source, by_names(POSITIONS), problems, lambda cell: cell.lower() in _WORDS or cell in universe.number
    )
    typed = "option_type" if any(POSITIONS.meaning(name) == "option_type" for name in table.header) else "type"
    columns, known_faults = Columns(table, POSITIONS, problems, [typed, "quantity"], _NUMERIC), problems.count
    columns.prepare(["underlying", "book", "type"], _NUMERIC)
    _check_ids(columns)
    inventory, read = _inventory(columns, universe, books, conventions)
    # Prices can only be judged on terms that are sound.
    if problems.count != known_faults or universe.unreadable:
        return PositionFile(inventory, columns, {})

    file, carries = Rows(columns, inventory, universe), Carries()
    check_currencies(file, conventions.currency, others_blank=chains is not None)
    tables = list(inventory.tables)
    for at, options in enumerate(tables):
        if isinstance(options, Option):
            quotes = read[VOLATILITY] | {"free": read[CARRY]["free"]}
            volatility, price, free = (quotes[name][options.row] for name in ("volatility", "price", "free"))
            given = ~np.isnan(volatility)
            tables[at], carries = with_quotes(file, options, given, price, free, conventions, chains or Chains())
        elif isinstance(options, Derivative):
            check_placeholders(file, options, options.time_to_expiry > 0)
    file = replace(file, inventory=Inventory(inventory.books, tables))
    check_multipliers(file)
    check_types(file)
    return PositionFile(file.inventory, columns, carries)


def _inventory(
    columns: Columns, universe: Universe, books: BookFile | None, conventions: Conventions
) -> tuple[Inventory, dict[Term, Fields]]:
    """The positions as their cells have them, and all that each term gave."""
    types = _types(columns)

    def rows_of(wanted: Callable[[type[Positions]], bool]) -> BoolArray:
        return np.isin(types, [number for number, entry in TYPES.items() if wanted(entry.instrument)], kind="table")

    def having(term: Term) -> BoolArray:
        return rows_of(lambda instrument: term in instrument.terms)

    read, expired = dict[Term, Fields](), np.zeros(len(columns), bool)
    for expiry in (term for term in reversed(_TERMS) if isinstance(term, Expiry)):
        read[expiry], ended = read_expiry(columns, expiry, having(expiry), conventions.as_of)
        expired |= ended
    cash = rows_of(lambda instrument: not instrument.has_underlying)
    common = _market(columns, universe, conventions.currency, ~expired, cash)
    common["vanilla"] = rows_of(lambda instrument: instrument is Option)
    multiplier = columns.numbers("multiplier", default=1.0)
    columns.refuse(
        multiplier <= 0, "multiplier", lambda at: f"{multiplier[at]:g} is not above 0. Put the sign in quantity."
    )
    for term in (term for term in _TERMS if term not in read):
        read[term] = read_term(columns, term, having(term) & ~expired, common, universe, conventions)
    common["book"], names = assign_books(columns, books)
    common["units"] = np.where(expired, 0.0, _quantities(columns) * multiplier)

    def column(instrument: type[Positions], name: str) -> np.ndarray:
        own = (np.nan_to_num(read[term][name]) for term in instrument.terms if name in read[term])
        return common[name] if name in common else next(own)

    inventory = Inventory.of(names, types, column)
    for table in inventory.tables:
        for fault in table.faults():
            refuse(columns, table, fault._replace(rows=fault.rows & ~expired[table.row]))
    return inventory, read


def _market(columns: Columns, universe: Universe, currency: str | None, live: BoolArray, cash: BoolArray) -> Fields:
    factor = universe.locate(columns, "underlying", *columns.categories("underlying"), live & ~cash, spot=True)
    currency_factor, exchange_rate = exchange_rates(columns, universe, currency, live)
    check_cash(columns, cash, currency)
    factor = np.where(cash, currency_factor, factor)
    return {
        "factor": factor,
        "spot": np.where(cash, 1.0, np.nan_to_num(np.append(universe.spot, 1.0), nan=1.0)[factor]),
        "absolute": np.append(universe.absolute, False)[factor] & ~cash,
        "inverted": np.append(universe.inverted, False)[factor] & ~cash,
        "currency_factor": currency_factor,
        "currency_scale": universe.scale(currency_factor),
        "exchange_rate": exchange_rate,
    }


def _types(columns: Columns) -> IntArray:
    column, names = "type" if "type" in columns else "option_type", [one.words.split()[0] for one in TYPES.values()]
    types = columns.choices(column, _WORDS, True, f"Write {', '.join(names[:-1])} or {names[-1]}.")
    if (vague := types == _OPTION).any():
        rights = "option_type" if "option_type" in columns else column
        types = np.where(vague, columns.choices(rights, _RIGHTS, vague, "Write call or put."), types)
    return types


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


def _quantities(columns: Columns) -> FloatArray:
    quantity = columns.numbers("quantity")
    if "side" not in columns:
        return quantity
    side = columns.choices("side", _SIDES, True, "Write long or short.")
    columns.refuse(
        (side == 1) & (quantity < 0), "side", lambda at: f"it is long, and the quantity is {quantity[at]:g}."
    )
    return np.where(side == 0, -np.abs(quantity), quantity)
