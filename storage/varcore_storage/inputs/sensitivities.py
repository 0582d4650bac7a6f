"""Sensitivities, in varcore's columns or as Open Source Risk Engine writes them."""

from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import IntArray
from varcore.portfolio.books import ROOT
from varcore.portfolio.sensitivities import Sensitivities
from varcore.words import quoted, some
from varcore_storage.inputs import ore
from varcore_storage.inputs.books import BookFile, assign_books
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import SENSITIVITIES


@dataclass(frozen=True)
class SensitivityFile:
    """One entry a row, owned by its book. A row without a factor in the model has only its theta, on factor 0."""

    entries: Sensitivities
    books: list[str]
    columns: Columns
    held: IntArray


def read_sensitivities(
    source: Source, universe: Universe, books: BookFile | None, currency: str | None, problems: Problems
) -> SensitivityFile:
    table = open_table(source, by_names(SENSITIVITIES), problems, lambda cell: cell in universe.number)
    from_ore = ore.is_sensitivity_header(table.header)
    if from_ore:
        table.description += "; Open Source Risk Engine's"
        table.source = replace(source, options={"ignore": ore.UNUSED_COLUMNS, **source.options})
    columns = Columns(table, SENSITIVITIES, problems, ["factor", "delta"], ["delta", "gamma", "theta"])
    delta, gamma, theta = (columns.numbers(name, default=np.nan) for name in ("delta", "gamma", "theta"))
    owner, book_names = assign_books(columns, books)
    _check_currency(columns, currency)

    everywhere, factors = np.ones(len(columns), bool), list[IntArray]()
    for column in ("factor", "factor_2"):
        codes, names = columns.categories(column)
        names = [ore.factor_key(name) if name not in universe.number else name for name in names]
        named = np.array([bool(name) for name in names], bool)[codes]
        factors.append(universe.locate(columns, column, codes, names, named if factors else everywhere))
    first, second = factors[0], np.where(named, factors[1], factors[0])

    cross = first != second
    for column, values in (("delta", delta), ("gamma", gamma), ("theta", theta)):
        _check_blanks(columns, column, np.isnan(values), from_ore)
    if (blank := np.isnan(delta) & ~named & ~columns.faulty("delta")).any():
        rows = some(columns.rows[blank][:1000].tolist())
        columns.note("no delta", f"delta is empty, and counts as zero, in rows {rows}.")
    delta, gamma, theta = (np.nan_to_num(values) for values in (delta, gamma, theta))
    columns.refuse(
        cross & (delta != 0),
        "delta",
        lambda at: (
            f"{delta[at]:g} stands in a row with factor_2, which gives a cross-gamma. Give the delta its own row."
        ),
    )
    live = (first >= 0) & (second >= 0)
    if universe.riskless:
        text = f"{universe.model_file} has no variance for {len(universe.riskless):,} factors, which count as riskless"
        books_hit = dict.fromkeys(book_names[book] for book in np.unique(owner[~live & ((delta != 0) | (gamma != 0))]))
        text = f"{text}: {some(sorted(universe.riskless), 1000)}. Add their variances."
        problems.concern("covariance", text, {ROOT: 0.0} | books_hit)
    entries = Sensitivities(owner, first * live, second * live, delta * live, gamma * live, theta)
    if universe.inverted.any():
        entries = entries.on_inverses(universe.inverted)
    return SensitivityFile(entries, book_names, columns, np.union1d(first[live], second[live]))


def _check_blanks(columns: Columns, column: str, blank: np.ndarray, from_ore: bool) -> None:
    """An empty cell is zero. One that says "not available" is a failed calculation."""
    if column not in columns or not blank.any():
        return
    codes, names = columns.categories(column)
    failed = blank & np.array([name.lower() in ("#n/a", "n/a", "na", "nan", "null") for name in names], bool)[codes]
    if column == "gamma" and from_ore and failed.any():
        columns.note("no gamma", f"Gamma is #N/A, and counts as zero, in rows {some(columns.rows[failed].tolist())}.")
    else:
        columns.refuse(
            failed, column, lambda at: f"{quoted(names[codes[at]])} is not a number. Write 0 if there is none."
        )


def _check_currency(columns: Columns, currency: str | None) -> None:
    codes, names = columns.categories("currency")
    usual = currency or next((name for name in names if name), "")
    columns.refuse(
        np.array([name.upper() not in ("", usual.upper()) for name in names], bool)[codes],
        "currency",
        lambda at: f"{quoted(names[codes[at]])} is not {usual}. Give all sensitivities in the results' currency.",
    )
