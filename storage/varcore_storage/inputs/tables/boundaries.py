"""Where a text file can be cut: between two records, at places that its content chooses, found without parsing it."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from varcore_storage.inputs import limits
from varcore_storage.inputs.lookup import mixed, words_at
from varcore_storage.inputs.tables.dialect import Dialect
from varcore_storage.inputs.tables.text import footer_rows

_LONGEST_CELL = 5 * limits.CELL_LENGTH  # bytes
_PIECE = 2**16
_TRIES = 8
# A reader is at the start of a cell, in a plain one, in a quoted one, or has just met a quote there.
_STATES = ("", "x", '"', '"x"')


def cuts(file: BinaryIO, length: int, dialect: Dialect, size: int) -> list[int]:
    """Offsets about `size` bytes apart, from 0 to the file's `length`.

    Among the lines of a stretch, the cut is at the one whose neighbouring bytes hash lowest. A line that is added
    before it shifts the stretch a little, and the same line wins.
    """
    head = _read(file, 0, dialect.header_end + 1)
    end = b"\n" if b"\n" in head else b"\r"
    found, start = [0], max(size, dialect.header_end, 16)
    latest = min(length - size // 2, _footers_from(file, length, dialect, end))
    while start < latest:
        stretch = min(max(size // 8, 64), latest - start)
        sound = (at for at in _line_starts(file, start, stretch, end) if _is_between_records(file, at, dialect))
        if cut := next(sound, None):
            found.append(cut)
        start = cut + size if cut else start + stretch
    return [*found, length]


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def _line_starts(file: BinaryIO, start: int, size: int, end: bytes) -> Iterator[int]:
    """A few of those in a stretch, the best first."""
    data = _read(file, start - 16, size + 32).ljust(size + 32)
    ends = np.flatnonzero(np.frombuffer(data, np.uint8, size, 16) == end[0]) + 16
    ranks = mixed(mixed(words_at(data, ends - 8)) ^ words_at(data, ends + 1))
    for at in ends[np.argsort(ranks, kind="stable")[:_TRIES]].tolist():
        if not data.startswith((codecs.BOM_UTF8, *[b"\n"] * (end == b"\r")), at + 1):
            yield start - 16 + at + 1


def _is_between_records(file: BinaryIO, at: int, dialect: Dialect) -> bool:
    """Whether a line starts outside quotes, whatever state a reader was in one longest cell before it.

    If a cell is longer than that, the slice before is refused for it.
    """
    start = max(at - 2 * _LONGEST_CELL, 0)
    data = _read(file, start, at - start).removeprefix(codecs.BOM_UTF8)
    if b'"' not in data:
        return True
    for state in _STATES if start else _STATES[:1]:
        text = io.StringIO(f"{state}{data.decode('latin-1')}\1", newline="")
        try:
            rows = list(csv.reader(text, delimiter=dialect.separator, skipinitialspace=True))
        except csv.Error:
            return False
        too_long = bool(rows[0]) and len(rows[0][0]) + rows[0][0].count('"') > _LONGEST_CELL
        if rows[-1] != ["\1"] and not too_long:
            return False
    return True


def _footers_from(file: BinaryIO, length: int, dialect: Dialect, end: bytes) -> int:
    """An offset before all the rows that may be footers, which only the last slice looks for."""
    filled = re.compile(rb'[^\s"' + re.escape(dialect.separator.encode()) + rb"]")
    wanted, start = footer_rows(len(dialect.rows[dialect.header_at])) + 1, length
    while wanted > 0 and start > 0:
        size = min(_PIECE, start)
        lines = _read(file, start - size, size).split(end)
        for line in reversed(lines[1:]):
            start -= len(line) + 1
            wanted -= bool(filled.search(line))
            if not wanted:
                return start
        start -= len(lines[0])
    return 0
