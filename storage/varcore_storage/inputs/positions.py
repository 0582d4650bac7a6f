"""Positions in any instrument. The words for their types, and their own columns, follow from the declarations."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import BoolArray, IntArray
from varcore.errors import InputError
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.chains import Carries
from varcore.instruments.derivative import Derivative
from varcore.instruments.holdings import Inventory
from varcore.instruments.option import Option
from varcore.instruments.positions import Fault, Positions
from varcore.instruments.table import TYPES
from varcore.instruments.terms import CARRY, CREDIT, MATURITY, OWN_CURVE, VOLATILITY, Expiry, OnCurves, Term
from varcore.market.pairs import exchange_rate
from varcore.words import quoted
from varcore_storage.inputs.books import BookFile, assign_books
from varcore_storage.inputs.columns import Columns, Unclear
from varcore_storage.inputs.contradictions import (
    check_currencies,
    check_multipliers,
    check_strikes,
    check_types,
    noted_cells,
)
from varcore_storage.inputs.currencies import (
    HOME,
    ask_for_currency,
    check_cash,
    currencies_in,
    currency_factors,
    currency_in,
    exchange_rates,
)
from varcore_storage.inputs.evidence import Evidence
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.quotes import check_placeholders, with_quotes
from varcore_storage.inputs.rows import Cells, Peers, Rows
from varcore_storage.inputs.statements.cash_flows import read_maturity, read_on_curves
from varcore_storage.inputs.statements.coverage import Coverage
from varcore_storage.inputs.statements.headers import TERMS
from varcore_storage.inputs.statements.kinds import recognise
from varcore_storage.inputs.statements.marking import marked_to_market
from varcore_storage.inputs.statements.other_rows import filled
from varcore_storage.inputs.statements.reconciling import check_dates, reconcile
from varcore_storage.inputs.statements.sizes import read_figures, read_units, weighted_amounts
from varcore_storage.inputs.statements.stand_ins import with_stand_ins, without_series
from varcore_storage.inputs.statements.statement import Place, Statement
from varcore_storage.inputs.statements.words import WORDS
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.terms import Conventions, Fields, read_expiry, read_term
from varcore_storage.inputs.universe import Universe


@dataclass(frozen=True)
class PositionRows:
    """One position a row. One that has expired has no units, and no factor (−1) if its underlying is gone too."""

    inventory: Inventory
    cells: Cells
    columns: Statement
    coverage: Coverage
    shown: pa.Array  # the name in the file, where that of the row's series will not do


def is_data(universe: Universe, cell: str) -> bool:
    """Whether a cell shows that its row is no footer."""
    return cell.lower() in WORDS or cell in universe


def read_positions(
    table: Table,
    universe: Universe,
    books: BookFile | None,
    conventions: Conventions,
    problems: Problems,
    evidence: Evidence,
    place: Place,
) -> PositionRows:
    """Each row by itself. `judged` does the rest, once the rows of each underlying are together."""
    evidence.saw(HOME, home := currency_in(table.header))
    try:
        return _read(Statement(table, universe, place, problems, evidence), universe, books, conventions)
    except Unclear as unclear:
        # Reading on with the likeliest columns shows which other keys are needed.
        options = table.source.options
        table.source = replace(table.source, options=options | {"columns": options.get("columns", {}) | unclear.meant})
        with suppress(InputError):
            tried = Problems()
            found = _read(Statement(table, universe, place, tried, Evidence()), universe, books, conventions)
            found.coverage.tell("", universe, tried)
            ask_for_currency(currencies_in(found.columns), home, conventions.currency, "", tried)
            unclear.keys |= tried.keys
        raise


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
    check_strikes(file)
    return file.inventory, carries


def _read(columns: Statement, universe: Universe, books: BookFile | None, conventions: Conventions) -> PositionRows:
    kinds = recognise(columns, universe, conventions)
    currency = currency_factors(columns, universe, conventions.currency)
    rate = np.where(currency == -2, np.nan, exchange_rate(np.maximum(currency, -1), universe.spot, universe.inverted))
    types, figures = kinds.types, read_figures(columns, kinds, conventions.currency, rate)

    def rows_of(wanted: Callable[[type[Positions]], bool]) -> BoolArray:
        return np.isin(types, [number for number, entry in TYPES.items() if wanted(entry.instrument)], kind="table")

    def having(term: Term) -> BoolArray:
        return rows_of(lambda instrument: term in instrument.terms)

    read, expired = dict[Term, Fields](), np.zeros(len(columns), bool)
    for expiry in (term for term in reversed(TERMS) if isinstance(term, Expiry)):
        read[expiry], ended = read_expiry(columns, expiry, having(expiry), conventions.as_of)
        expired |= ended
    on_curves = rows_of(lambda instrument: issubclass(instrument, CashFlows))
    if on_curves.any():
        read[MATURITY], ended = read_maturity(columns, on_curves, conventions.as_of)
        expired |= ended
    cash, (book, names) = rows_of(lambda instrument: not instrument.has_underlying), assign_books(columns, books)
    amounts = weighted_amounts(columns, ~expired, book, names, conventions.navs) if columns.size == "weight" else None
    worth = figures.worth * rate if amounts is None else np.abs(amounts)

    lacking = without_series(columns, kinds, universe) & ~expired & ~cash & ~on_curves
    factor, proxied, stand_ins = with_stand_ins(columns, kinds, lacking, worth, universe)
    live = ~expired & (~lacking | proxied)
    universe.locate(columns, kinds.named, live & ~cash & ~proxied & ~on_curves, spot=True)
    why = "is a rate. Futures and options on rates are not modelled. Give their sensitivities instead."
    of_rates = live & ~cash & ~on_curves & np.isin(factor, universe.curves.factors)
    columns.refuse(of_rates, "underlying", lambda at: f"{quoted(kinds.named.name(at))} {why}")
    common = _market(columns, np.where(on_curves, -1, factor), currency, universe, conventions.currency, live, cash)
    common |= {"book": book, "vanilla": rows_of(lambda instrument: instrument is Option)}
    for term in (term for term in TERMS if term not in read):
        if not isinstance(term, OnCurves):
            read[term] = read_term(columns, term, having(term) & live, common, universe, conventions)
        elif having(term).any():
            read[term] = read_on_curves(columns, term, having(term) & live, universe, conventions)
    if on_curves.any():
        common["factor"] = np.where(
            on_curves, universe.curves.first_factors(read[OWN_CURVE]["curve"]), common["factor"]
        )
    for fields in (read[term] for term in TERMS if isinstance(term, Expiry)):
        fields |= {name: values * live for name, values in fields.items()}
    common["units"], counted = read_units(columns, kinds, figures, amounts, live, proxied, common, conventions)

    def column(instrument: type[Positions], name: str) -> np.ndarray:
        own = (np.nan_to_num(read[term][name]) for term in instrument.terms if name in read[term])
        return common[name] if name in common else next(own)

    inventory = Inventory.of(names, types, column, universe.curves)
    for table in inventory.tables:
        for fault in table.faults():
            _refuse(columns, table, fault._replace(rows=fault.rows & live[table.row]))
    if on_curves.any() and not columns.problems.any_fault and not universe.unreadable:
        clean = read[CREDIT]["clean"] if CREDIT in read else np.empty(0)
        inventory = marked_to_market(columns, inventory, clean, counted, figures, conventions.currency)
    daily = np.nan_to_num(np.append(universe.volatility, 0.0)[common["factor"]])
    if not universe.unreadable:
        reconcile(
            columns, types, figures, counted, (common["factor"] >= 0) & ~proxied & ~on_curves, common, daily, names
        )
    check_dates(columns, conventions.as_of)

    ours = np.abs(common["units"] * common["spot"]) * rate * ~common["vanilla"]
    values = np.where(np.isnan(worth) & ~lacking, ours, worth)
    coverage = Coverage.of(columns, kinds.named, lacking, kinds.unmodelled, stand_ins, proxied, values, (book, names))
    quotes = read[VOLATILITY]["price"], ~np.isnan(read[VOLATILITY]["volatility"]), read[CARRY]["free"]
    shown = pc.if_else(lacking | ((factor < 0) & ~cash), columns.text("underlying"), "")
    if on_curves.any():
        own = pc.if_else(filled(columns.text("name")), columns.text("name"), columns.text("underlying"))
        shown = pc.if_else(on_curves, own, shown)
    return PositionRows(inventory, noted_cells(columns, inventory, proxied, *quotes), columns, coverage, shown)


def _market(
    columns: Columns,
    factor: IntArray,
    currencies: IntArray,
    universe: Universe,
    currency: str | None,
    live: BoolArray,
    cash: BoolArray,
) -> Fields:
    currency_factor, rate = exchange_rates(columns, currencies, universe, currency, live)
    check_cash(columns, cash, currency)
    factor = np.where(cash, currency_factor, factor)
    return {
        "factor": factor,
        "spot": np.where(cash, 1.0, np.nan_to_num(np.append(universe.spot, 1.0), nan=1.0)[factor]),
        "absolute": np.append(universe.absolute, False)[factor] & ~cash,
        "inverted": np.append(universe.inverted, False)[factor] & ~cash,
        "currency_factor": currency_factor,
        "currency_scale": universe.scale(currency_factor),
        "exchange_rate": rate,
    }


def _refuse(columns: Columns, table: Positions, fault: Fault) -> None:
    """Report a fault among one instrument's positions by the rows of the file. A refused cell is not blamed again."""
    faulty = np.zeros(len(columns), bool)
    faulty[table.row[fault.rows]] = True
    faulty &= ~columns.faulty(fault.column)
    columns.refuse(faulty, fault.column, lambda at: fault.why(int(np.searchsorted(table.row, at))))
