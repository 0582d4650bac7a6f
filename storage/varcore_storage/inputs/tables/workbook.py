"""Excel workbooks, copied out as CSV so that one reader serves both."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from varcore.errors import InputError
from varcore_storage.inputs import limits
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.decoding import check_unpacked
from varcore_storage.inputs.tables.dialect import HEAD_ROWS, HeaderFinder, width
from varcore_storage.inputs.tables.text import Uncomputed

_SHEET_ROWS = 2**20
_DATE_OF_ZERO = time(0)  # what openpyxl makes of a zero in a cell that is formatted as a date


def sheet_as_csv(source: Source, path: Path, target: Path, find_header: HeaderFinder) -> tuple[str, Uncomputed]:
    """Write the input's sheet to `target`, row for row. Returns its name, and its formulas without a result."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked(source, sum(entry.file_size for entry in archive.infolist()), limits.UNPACKED_WORKBOOK_BYTES)
            placeholders = _was_never_calculated(archive)
        with path.open("rb") as file, path.open("rb") as again, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl reports each style that it does not know
            values = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            formulas = openpyxl.load_workbook(again, read_only=True, keep_links=False)
            title = _choose(source, values, find_header)
            with target.open("w", encoding="utf-8", newline="") as out:
                return title, _copy(values[title], formulas[title], csv.writer(out), placeholders)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(f"{source.name}: this is not a readable xlsx workbook ({error}). Save it again.") from None


def _was_never_calculated(archive: zipfile.ZipFile) -> bool:
    """Whether a program wrote the workbook and left its formulas to whoever opens it.

    Such a file asks for a full calculation on loading, which a spreadsheet drops when it saves. In manual mode
    XlsxWriter does not ask, and is known by its constant calcId.
    """
    books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    settings = b"".join(re.findall(rb"calcPr\b[^>]*", archive.read(books[0]))) if books else b""
    manual = b'calcId="124519"' in settings and b'calcOnSave="0"' in settings
    return manual or bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    return islice(sheet.iter_rows(values_only=True), _SHEET_ROWS)


def _choose(source: Source, book: Any, find_header: HeaderFinder) -> str:
    if wanted := source.options.get("sheet"):
        if wanted not in book.sheetnames:
            raise InputError(f'{source.name}: there is no sheet "{wanted}". It has: {", ".join(book.sheetnames)}.')
        return wanted
    sureness = {}
    for sheet in book.worksheets:
        rows = [[_text(value) for value in row] for row in islice(_rows(sheet), HEAD_ROWS)]
        if sheet.sheet_state == "visible" and any(map(any, rows)):
            sureness[sheet.title] = min(find_header(rows, source)[1], 2)
    fitting = [title for title, score in sureness.items() if score == max(sureness.values())]
    fitting = [title for title in fitting if title.strip().lower() == source.role] or fitting
    if len(fitting) != 1:
        key = source.setting(f'sheet = "{fitting[0]}"') if fitting else ""
        found = f"the sheets {', '.join(fitting)} could each be meant. Set {key}." if fitting else "it is empty."
        raise InputError(f"{source.name}: {found}")
    return fitting[0]


def _copy(values: Any, formulas: Any, writer: Any, placeholders: bool) -> Uncomputed:
    """With `placeholders`, a formula's zero is no result either."""
    values.reset_dimensions()
    formulas.reset_dimensions()
    widest, uncomputed = 0, Uncomputed()
    rows = islice(zip(values.iter_rows(), formulas.iter_rows(), strict=False), _SHEET_ROWS)
    for number, (row, written) in enumerate(rows, 1):
        cells = [_text(cell.value) for cell in row]
        for column, (cell, other) in enumerate(zip(row, written, strict=False)):
            # A formula whose saved value is empty text has the type "str"; one that never ran has none.
            blank = cell.value is None or (placeholders and cell.value in (0, _DATE_OF_ZERO))
            if other.data_type == "f" and cell.data_type in "nd" and blank:
                cells[column] = "0"  # so that its row is not taken for an empty one
                uncomputed.setdefault(column, {})[number] = other.coordinate
        widest = max(widest, width(cells))
        writer.writerow((cells + [""] * widest)[:widest])
    return uncomputed


def _text(value: Any) -> str:
    if isinstance(value, float):
        # The exponent tells the number reader that the point is a decimal point.
        return str(int(value)) if value.is_integer() else repr(value) + "e0" * ("e" not in repr(value))
    if isinstance(value, datetime):
        return value.date().isoformat()
    return "" if value is None else str(value).strip()
