"""Which book each row belongs to."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import IntArray
from varcore.portfolio.books import ROOT
from varcore.words import quoted, some
from varcore_storage.inputs import limits
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.vocabulary import BOOKS


@dataclass(frozen=True)
class BookFile:
    """Trade ids, and the book of each."""

    name: str
    ids: pa.Array
    codes: IntArray
    books: list[str]
    understood: str


def read_books(source: Source, problems: Problems) -> BookFile:
    table = open_table(source, by_names(BOOKS), problems, lambda cell: " " not in cell)
    columns = Columns(table, BOOKS, problems, ["id", "book"], [])
    ids, (codes, books) = columns.text("id"), _paths(columns)
    first = columns.first_rows("id")
    named = np.array(books, object)[codes]
    columns.refuse(
        named != named[first],
        "id",
        lambda at: f"{quoted(ids[at])} is in the book {named[first[at]]} in row {columns.rows[first[at]]}. Keep one.",
    )
    return BookFile(source.name, ids, codes, books, columns.understood)


def assign_books(columns: Columns, file: BookFile | None) -> tuple[IntArray, list[str]]:
    """Each row's number in a list of books: its own, else the one that the books file gives its id, else the root."""
    codes, books = _paths(columns)
    homeless = np.array([book == ROOT for book in books], bool)[codes]
    if file and homeless.any():
        if "id" not in columns and "book" not in columns:
            text = f'{columns.source.name}: there is no column "id" to look up in {file.name}. Add it.'
            columns.problems.add(columns.source.name, 0, text)
        found = pc.index_in(columns.text("id"), file.ids).fill_null(-1).to_numpy()
        codes = np.where(homeless & (found >= 0), len(books) + np.append(file.codes, 0)[found], codes)
        books = books + file.books
        homeless = np.array([book == ROOT for book in books], bool)[codes]
    if homeless.any() and (file or not homeless.all()):
        ids = [name for name in columns.text("id").filter(homeless).unique()[:1000].to_pylist() if name]
        which = some(ids) if ids else "rows " + some(columns.rows[homeless].tolist())
        columns.note("no book", f"these have no book, and count in total only: {which}.")
    return codes, books


def _paths(columns: Columns) -> tuple[IntArray, list[str]]:
    codes, names = columns.categories("book")
    parts = [[part.strip() for part in name.split("/") if part.strip()] for name in names]
    columns.refuse(
        np.array([path[:1] == [ROOT] for path in parts], bool)[codes],
        "book",
        lambda at: f'{quoted(names[codes[at]])} starts with "total", which is the root of all books. Rename it.',
    )
    columns.refuse(
        np.array([len(path) > limits.BOOK_DEPTH for path in parts], bool)[codes],
        "book",
        lambda at: f"{quoted(names[codes[at]])} is over {limits.BOOK_DEPTH} books deep. Flatten it.",
    )
    return codes, ["/".join(path[: limits.BOOK_DEPTH]) or ROOT for path in parts]
