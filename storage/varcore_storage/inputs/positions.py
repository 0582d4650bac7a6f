"""Positions in any instrument. The words for their types, and their own columns, follow from the declarations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.chains import Carries
from varcore.instruments.derivative import Derivative
from varcore.instruments.holdings import Inventory
from varcore.instruments.option import Option
from varcore.instruments.positions import Fault, Positions
from varcore.instruments.table import INSTRUMENTS, TYPES
from varcore.instruments.terms import CARRY, VOLATILITY, Expiry, Term
from varcore_storage.inputs.books import BookFile, assign_books
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.contradictions import check_currencies, check_multipliers, check_types, noted_cells
from varcore_storage.inputs.currencies import check_cash, exchange_rates
from varcore_storage.inputs.evidence import Evidence
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.quotes import check_placeholders, with_quotes
from varcore_storage.inputs.rows import Cells, Peers, Rows
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.terms import Conventions, Fields, read_expiry, read_term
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
class PositionRows:
    """One position a row. One that has expired has no units, and no factor (−1) if its underlying is gone too."""

    inventory: Inventory
    cells: Cells
    columns: Columns


def is_data(universe: Universe, cell: str) -> bool:
    """Whether a cell shows that its row is no footer."""
    return cell.lower() in _WORDS or cell in universe


def read_positions(
    table: Table,
    universe: Universe,
    books: BookFile | None,
    conventions: Conventions,
    problems: Problems,
    evidence: Evidence,
) -> PositionRows:
    """Each row by itself. `judged` does the rest, once the rows of each underlying are together."""
    typed = "option_type" if any(POSITIONS.meaning(name) == "option_type" for name in table.header) else "type"
    columns = Columns(table, POSITIONS, problems, [typed, "quantity"], _NUMERIC, evidence)
    inventory, read = _inventory(columns, universe, books, conventions)
    quotes = read[VOLATILITY]["price"], ~np.isnan(read[VOLATILITY]["volatility"]), read[CARRY]["free"]
    return PositionRows(inventory, noted_cells(columns, inventory, *quotes), columns)


def judged(file: Rows, conventions: Conventions, peers: Peers) -> tuple[Inventory, Carries]:
    """Sound positions with all that their prices imply. What contradicts itself is noted."""
    check_currencies(file, conventions.currency, peers)
    tables, carries = list(file.inventory.tables), Carries()
    for at, options in enumerate(tables):
        if isinstance(options, Option):
            tables[at], carries = with_quotes(file, options, conventions, peers)
        elif isinstance(options, Derivative):
            check_placeholders(file, options, options.time_to_expiry > 0)
    file = replace(file, inventory=Inventory(file.inventory.books, tables))
    check_multipliers(file)
    check_types(file)
    return file.inventory, carries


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
            _refuse(columns, table, fault._replace(rows=fault.rows & ~expired[table.row]))
    return inventory, read


def _market(columns: Columns, universe: Universe, currency: str | None, live: BoolArray, cash: BoolArray) -> Fields:
    factor = universe.locate(columns, universe.named_in(columns, "underlying"), live & ~cash, spot=True)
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


def _refuse(columns: Columns, table: Positions, fault: Fault) -> None:
    """Report a fault among one instrument's positions by the rows of the file. A refused cell is not blamed again."""
    faulty = np.zeros(len(columns), bool)
    faulty[table.row[fault.rows]] = True
    faulty &= ~columns.faulty(fault.column)
    columns.refuse(faulty, fault.column, lambda at: fault.why(int(np.searchsorted(table.row, at))))


def _quantities(columns: Columns) -> FloatArray:
    quantity = columns.numbers("quantity")
    if "side" not in columns:
        return quantity
    side = columns.choices("side", _SIDES, True, "Write long or short.")
    columns.refuse(
        (side == 1) & (quantity < 0), "side", lambda at: f"it is long, and the quantity is {quantity[at]:g}."
    )
    return np.where(side == 0, -np.abs(quantity), quantity)
