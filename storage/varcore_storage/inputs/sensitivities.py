"""Sensitivities, in varcore's columns or as Open Source Risk Engine writes them."""

from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import IntArray
from varcore.portfolio.books import ROOT
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.words import quoted
from varcore_storage.inputs import ore
from varcore_storage.inputs.books import BookFile, assign_books
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.evidence import Evidence
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import Listing, Remark
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.terms import Conventions
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import SENSITIVITIES
from varcore_storage.inputs.yields import check_yields

_ALL = 10**9


@dataclass(frozen=True)
class SensitivityRows:
    """One entry a row, owned by its book. A row without a factor in the model has only its theta, on factor 0."""

    ledger: Ledger
    columns: Columns
    held: IntArray


def read_sensitivities(
    table: Table,
    universe: Universe,
    books: BookFile | None,
    conventions: Conventions,
    problems: Problems,
    evidence: Evidence,
) -> SensitivityRows:
    source = table.source
    from_ore = ore.is_sensitivity_header(table.header)
    if from_ore:
        table.description += "; Open Source Risk Engine's"
        table.source = replace(source, options={"ignore": ore.UNUSED_COLUMNS, **source.options})
    columns = Columns(table, SENSITIVITIES, problems, ["factor", "delta"], ["delta", "gamma", "theta"], evidence)
    delta, gamma, theta = (columns.numbers(name, default=np.nan) for name in ("delta", "gamma", "theta"))
    owner, book_names = assign_books(columns, books)
    _check_currency(columns, conventions.currency)

    one, other = (
        universe.named_in(columns, name, conventions.aliases, ore.factor_key) for name in ("factor", "factor_2")
    )
    first, named = universe.locate(columns, one, np.ones(len(columns), bool)), other.given
    second = np.where(named, universe.locate(columns, other, named), first)

    cross = first != second
    for column, values in (("delta", delta), ("gamma", gamma), ("theta", theta)):
        _check_blanks(columns, column, np.isnan(values), from_ore)
    blank = columns.listed(np.isnan(delta) & ~named & ~columns.faulty("delta"))
    columns.remark("no delta", "delta is empty, and counts as zero, in rows ", blank, ".")
    delta, gamma, theta = (np.nan_to_num(values) for values in (delta, gamma, theta))
    columns.refuse(
        cross & (delta != 0),
        "delta",
        lambda at: (
            f"{delta[at]:g} stands in a row with factor_2, which gives a cross-gamma. Give the delta its own row."
        ),
    )
    live = (first >= 0) & (second >= 0)
    if universe.sparse and not live.all():
        unknown = [(one, (first < 0) & one.given), (other, (second < 0) & named)]
        names = {name for column, rows in unknown for name in map(column.name, np.flatnonzero(rows).tolist())}
        books_hit = dict.fromkeys(book_names[book] for book in np.unique(owner[~live & ((delta != 0) | (gamma != 0))]))
        _note_riskless(universe, names, {ROOT: 0.0} | books_hit, problems)
    entries = Sensitivities(owner, first * live, second * live, delta * live, gamma * live, theta)
    if universe.needs_history:
        check_yields(columns, Ledger(book_names, entries), universe)
    if universe.inverted.any():
        entries = entries.on_inverses(universe.inverted)
    return SensitivityRows(Ledger(book_names, entries), columns, np.concatenate([first[live], second[live]]))


def _note_riskless(universe: Universe, names: set[str], stakes: dict[str, float | None], problems: Problems) -> None:
    if names and not universe.needs_history:
        listed = Listing.of_distinct([(0, name) for name in names], 1000, _ALL)
        start, middle = f"{universe.model_file} has no variance for ", " factors, which count as riskless: "
        parts: list[str | Listing] = [start, listed.shown_as("count"), middle, listed, ". Add their variances."]
        problems.remarks.append(Remark("covariance", parts, stakes))


def _check_blanks(columns: Columns, column: str, blank: np.ndarray, from_ore: bool) -> None:
    """An empty cell is zero. One that says "not available" is a failed calculation."""
    if column not in columns or not blank.any():
        return
    codes, names = columns.categories(column)
    failed = blank & np.array([name.lower() in ("#n/a", "n/a", "na", "nan", "null") for name in names], bool)[codes]
    if column == "gamma" and from_ore and failed.any():
        columns.remark("no gamma", "Gamma is #N/A, and counts as zero, in rows ", columns.listed(failed), ".")
    else:
        columns.refuse(
            failed, column, lambda at: f"{quoted(names[codes[at]])} is not a number. Write 0 if there is none."
        )


def _check_currency(columns: Columns, currency: str | None) -> None:
    codes, names = columns.categories("currency")
    columns.evidence.saw("currency", next((name for name in names if name), ""))
    usual = currency or (columns.evidence.first("currency") if any(names) else "")
    columns.refuse(
        np.array([name.upper() not in ("", usual.upper()) for name in names], bool)[codes],
        "currency",
        lambda at: f"{quoted(names[codes[at]])} is not {usual}. Give all sensitivities in the results' currency.",
    )
