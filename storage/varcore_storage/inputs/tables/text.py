"""Delimited text. Arrow reads it while its rows are even, and Python's reader takes over where they are not."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from varcore.arrays import IntArray
from varcore.errors import InputError
from varcore.words import quoted, some
from varcore_storage.inputs import limits
from varcore_storage.inputs.lookup import text_bytes
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import Dialect, is_footer, width
from varcore_storage.inputs.tables.table import Batch, Table

_BATCH_CELLS = 1_000_000
_ARROW_COLUMNS = 2000  # beyond this, Arrow's cost for each column outweighs its speed
_BLANKS, _ODD = set(b" \t"), set(b'"\n\r')

Record = tuple[int, list[str]]
Uncomputed = dict[int, dict[int, str]]  # by column and row: the address of a formula that has no result


def footer_rows(columns: int) -> int:
    """How many of a file's last rows may be footers."""
    return min(50, _BATCH_CELLS // columns + 3)


def _marks(column: pa.Array) -> set[int]:
    """Which of the bytes that need care are in a column; 128 stands for all that are not ASCII."""
    text = bytes(text_bytes(column))
    return {mark for mark in _BLANKS | _ODD if mark in text} | ({128} if not text.isascii() else set())


class TextTable(Table):
    """UTF-8 in a known dialect: a file, or some whole rows of one. Rows count from 1, as a spreadsheet shows them."""

    def __init__(
        self,
        source: Source,
        text: Path | memoryview,
        dialect: Dialect,
        problems: Problems,
        names: Callable[[str], bool],
        uncomputed: Uncomputed,
        has_header: bool = True,
        has_end: bool = True,
    ) -> None:
        self.source, self.separator = source, dialect.separator
        self._text, self._problems, self._names, self._has_end = text, problems, names, has_end
        self._skip = (dialect.header_at + 1) * has_header
        self.header, self.preamble = dialect.rows[dialect.header_at], dialect.rows[: dialect.header_at]
        self.head = [row for row in dialect.rows[dialect.header_at + 1 :] if any(row)]
        self._named = width(self.header)
        self.scratch: object = None  # keeps a temporary copy of the file alive
        if len(self.header) > limits.COLUMNS:
            raise InputError(f"{source.name}: it has over {limits.COLUMNS:,} columns. Use the long layout, or zarr.")
        self._uncomputed = uncomputed
        self.refuse_uncomputed([self._skip], range(len(self.header)))

    def refuse_uncomputed(self, rows: Sequence[int] | IntArray, columns: Sequence[int]) -> None:
        """A formula without a result is a fault only where it is read: a total or an unused column may have one."""
        if not self._uncomputed:
            return
        wanted = set(map(int, rows))
        cells = sorted(
            (row, column, address)
            for column in columns
            for row, address in self._uncomputed.get(column, {}).items()
            if row in wanted
        )
        if cells:
            row, _, address = cells[0]
            others = f" The same holds for {some([cell[2] for cell in cells[1:]])}." * (len(cells) > 1)
            raise InputError(
                f"{self.source.name}, row {row}, cell {address}: a formula has no saved value, or only the 0 that a "
                f"program puts in its place.{others} Open the file in a spreadsheet, recalculate it (Ctrl+Alt+F9 in "
                "Excel, Ctrl+Shift+F9 in LibreOffice) and save it, or write values instead of formulas."
            )

    def trimmed(self, cells: pa.Array) -> pa.Array:
        """As they all are."""
        return cells

    def use_header_as_data(self) -> None:
        self._skip = max(self._skip - 1, 0)
        self.head.insert(0, self.header)

    def name_all_columns(self) -> None:
        """Accept cells under an empty header, for a file that names its columns in the rows above."""
        self._named = len(self.header)

    def records(self, after: int = 0) -> Iterator[Record]:
        """Each row beyond row `after`, with its number, as wide as the header."""
        held: deque[Record] = deque()
        for record in self._raw_records(max(after, self._skip)):
            held.append(record)
            if len(held) > footer_rows(len(self.header)):
                yield self._evened(*held.popleft())
        yield from (self._evened(*record) for record in self._without_footer(list(held)))

    def stacked(self, first: int, others: Sequence[int]) -> Batch:
        if len(self.header) <= _ARROW_COLUMNS and not self._uncomputed:
            return super().stacked(first, others)
        rows, by_row = [], [pa.array([], pa.string())]
        for number, cells in self.records():
            rows.append(number)
            by_row.append(pa.array(cells, pa.string()))
        flat, starts = pa.concat_arrays(by_row), np.arange(len(rows)) * len(self.header)
        return Batch(np.array(rows, int), [flat.take(starts + first), flat.take(np.add.outer(others, starts).ravel())])

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        done = 0
        if len(self.header) <= _ARROW_COLUMNS:
            try:
                for batch in self._arrow_batches():
                    done = int(batch.rows[-1])
                    yield Batch(batch.rows, [batch.columns[index] for index in columns])
                return
            except pa.ArrowInvalid:
                pass
        records = self.records(after=done)
        while group := list(islice(records, _BATCH_CELLS // len(self.header) + 1)):
            cells = [pa.array([row[index] for _, row in group], pa.string()) for index in columns]
            yield Batch(np.array([number for number, _ in group]), cells)

    def _arrow_batches(self) -> Iterator[Batch]:
        """Raises ArrowInvalid at anything uneven. One batch is held back, so that the last can lose its footer."""
        names = [str(index) for index in range(len(self.header))]
        reader = arrow_csv.open_csv(
            self._text if isinstance(self._text, Path) else pa.BufferReader(self._text),
            arrow_csv.ReadOptions(
                use_threads=False, block_size=8 * 2**20, column_names=names, skip_rows_after_names=self._skip
            ),
            arrow_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
        start, held, most = self._skip + 1, None, footer_rows(len(self.header))
        for batch in reader:
            cells, marks = list(batch.columns), [_marks(column) for column in batch.columns]
            for at in (at for at, found in enumerate(marks) if found & _BLANKS or max(found, default=0) > 127):
                cells[at] = pc.utf8_trim_whitespace(cells[at])
            lengths = np.array([pc.binary_length(column).to_numpy() for column in cells])
            rows, start = np.arange(start, start + batch.num_rows), start + batch.num_rows
            # A quote or a line end left in a cell may mean that a stray quote swallowed rows.
            odd = any(found & _ODD for found in marks)
            if (
                odd
                or start > limits.ROWS
                or lengths[self._named :].any()
                or lengths.max(initial=0) > limits.CELL_LENGTH
            ):
                raise pa.ArrowInvalid
            if (used := lengths.any(axis=0)).any():
                new = Batch(rows, cells) if used.all() else Batch(rows[used], [cell.filter(used) for cell in cells])
                if held and len(new.rows) >= most:
                    yield held
                held = Batch.joined([held, new]) if held and len(new.rows) < most else new
        self.last_row = start - 1
        if held and not self._has_end:
            yield held
        elif held:
            ends = zip(*(column[-most:].to_pylist() for column in held.columns), strict=True)
            last = [(int(number), list(row)) for number, row in zip(held.rows[-most:], ends, strict=True)]
            if size := len(held.rows) - len(last) + len(self._without_footer(last)):
                yield Batch(held.rows[:size], [column[:size] for column in held.columns])

    def _raw_records(self, skip: int) -> Iterator[Record]:
        number = 0
        data = self._text.open("rb") if isinstance(self._text, Path) else io.BytesIO(self._text)
        with io.TextIOWrapper(data, "utf-8-sig", newline="") as file:
            try:
                for number, row in enumerate(csv.reader(file, delimiter=self.separator, skipinitialspace=True), 1):
                    if number > limits.ROWS:
                        raise InputError(f"{self.source.name}: it has over {limits.ROWS:,} rows. Split it.")
                    if number > skip and any(row := list(map(str.strip, row))):
                        self._check_cells(number, row)
                        yield number, row
            except csv.Error:
                raise InputError(self._long_cell(number + 1)) from None
        self.last_row = number

    def _check_cells(self, number: int, row: list[str]) -> None:
        joined = "".join(row)
        if len(joined) > limits.CELL_LENGTH and max(map(len, row)) > limits.CELL_LENGTH:
            raise InputError(self._long_cell(number))
        if "\n" in joined or "\r" in joined:
            lines = [line for cell in row for line in cell.splitlines()[1:]]
            # In prose, a space follows each comma.
            prose = f"{self.separator} " if sum(map(bool, row)) == 1 else "\n"
            if any(line.count(self.separator) - line.count(prose) >= max(self._named - 1, 1) for line in lines):
                raise InputError(f"{self.source.place(number)}: a quote is not closed, and swallows the next rows.")

    def _long_cell(self, number: int) -> str:
        return f"{self.source.place(number)}: a cell has over {limits.CELL_LENGTH:,} characters. Is a quote open?"

    def _evened(self, number: int, row: list[str]) -> Record:
        name, columns = self.source.name, len(self.header)
        if any(row[self._named :]):
            key = self.source.setting("separator")
            raise InputError(
                f"{self.source.place(number)}: it has {width(row)} cells, and the header names {self._named}. "
                f"Put quotes around cells that hold {quoted(self.separator)}, or set {key}."
            )
        if 1 < len(row) < self._named:
            self._problems.notice(
                "reading", f"{name} has rows shorter than its header. Their last cells count as empty."
            )
        return number, row[:columns] + [""] * (columns - len(row))

    def _without_footer(self, last: list[Record]) -> list[Record]:
        size = len(last)
        while size and self._has_end and is_footer(last[size - 1][1], self._named, self._names):
            size -= 1
        self.footers = [" ".join(filter(None, row)) for _, row in last[size:]]
        for number, row in last[size:]:
            text = quoted(" ".join(filter(None, row)))
            self._problems.notice("reading", f"{self.source.place(number)} was taken for a footer: {text}.")
        return last[:size]
