"""Which book each row belongs to."""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, IntArray
from varcore.portfolio.books import ROOT
from varcore.words import quoted
from varcore_storage.inputs import limits
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.lookup import Lookup, text_bytes
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import Listing
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.vocabulary import BOOKS

_IDS_TOLD_APART = 1000


@dataclass(frozen=True)
class BookFile:
    """Trade ids, and the book of each."""

    name: str
    ids: Lookup
    codes: IntArray
    books: list[str]

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + self.codes.nbytes


def read_books(source: Source, problems: Problems) -> tuple[BookFile, str]:
    """And how it was understood."""
    table = open_table(source, by_names(BOOKS), problems, lambda cell: " " not in cell)
    columns = Columns(table, BOOKS, problems, ["id", "book"], [])
    ids, (codes, books) = Lookup(columns.text("id")), _paths(columns)
    first, named = ids.places(ids.names), np.array(books, object)[codes]

    def why(at: int) -> str:
        return f"{quoted(ids.names[at])} is in the book {named[first[at]]} in row {columns.rows[first[at]]}. Keep one."

    columns.refuse(named != named[first], "id", why)
    return BookFile(source.name, ids, codes, books), str(columns.understood)


def assign_books(columns: Columns, file: BookFile | None) -> tuple[IntArray, list[str]]:
    """Each row's number in a list of books: its own, else the one that the books file gives its id, else the root."""
    codes, books = _paths(columns)
    homeless = np.array([book == ROOT for book in books], bool)[codes]
    if file and homeless.any():
        if "id" not in columns and "book" not in columns:
            columns.remark("fault", f'there is no column "id" to look up in {file.name}. Add it.')
        found = file.ids.places(columns.text("id"))
        codes = np.where(homeless & (found >= 0), len(books) + np.append(file.codes, 0)[found], codes)
        books = books + file.books
        homeless = np.array([book == ROOT for book in books], bool)[codes]
    columns.evidence.saw("book", not homeless.all())
    if homeless.any():
        _note_homeless(columns, homeless, bool(file))
    return codes, books


def _note_homeless(columns: Columns, homeless: BoolArray, expected: bool) -> None:
    """By id if any has one. A file in which no row has a book is one book, unless books were `expected`."""
    ids, rows, evidence = columns.text("id").filter(homeless), columns.rows[homeless], columns.evidence
    evidence.saw("id without a book", len(text_bytes(ids)) > 0)
    if not expected and not evidence.first("book"):
        return
    distinct = ids.unique()[: _IDS_TOLD_APART + 1]
    firsts = rows[Lookup(ids).places(distinct)].tolist()
    named = [(row, name) for row, name in zip(firsts, distinct.to_pylist(), strict=True) if name]
    start = "these have no book, and count in total only: "
    if evidence.first("id without a book"):
        columns.remark("no book", start, Listing.of_distinct(named, 8, _IDS_TOLD_APART), ".")
    else:
        columns.remark("no book", f"{start}rows ", columns.listed(homeless), ".")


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
