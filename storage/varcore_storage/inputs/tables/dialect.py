"""Where a text table starts and ends, and what separates its cells."""

import codecs
import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

from msgspec import Struct

from varcore.errors import InputError
from varcore_storage.inputs import dates, numbers
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.vocabulary import Vocabulary

Rows = list[list[str]]
# Finds the header among a file's first rows: its index, and how sure that is (0 for not at all).
HeaderFinder = Callable[[Rows, Source], tuple[int, int]]

HEAD_ROWS = 300
_TITLE_ROWS = 60
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|合计|总计", re.IGNORECASE)
_REMARK = re.compile(
    r"(sources?|notes?|generated|exported|created|printed|downloaded|copyright|disclaimer|end of|total rows"
    r"|row count)\b|[#*©]|.*:$",
    re.IGNORECASE,
)


class Dialect(Struct, frozen=True):
    separator: str
    rows: Rows  # the first rows of the file, trimmed
    header_at: int
    header_end: int  # in bytes, or a few beyond


def width(row: Sequence[str]) -> int:
    """The cells of a row, up to its last that is not empty."""
    return next((index for index in range(len(row), 0, -1) if row[index - 1]), 0)


def by_names(vocabulary: Vocabulary) -> HeaderFinder:
    """The header is the row that names the most columns, and of those the widest."""

    def find(rows: Rows, source: Source) -> tuple[int, int]:
        def named(row: list[str]) -> int:
            """One word beside a number may be a ticker, such as DTE or MARK."""
            count = vocabulary.recognised(row, source)
            return 0 if count == 1 and len(row) == 2 and row[1] != "0" and numbers.readings(row[1]) else count

        scores = [(named(row), width(row), -at) for at, row in enumerate(rows[:_TITLE_ROWS])]
        if max(scores)[0]:
            return -max(scores)[2], max(scores)[0]
        return first_full_row(rows), 0

    return find


def first_full_row(rows: Rows) -> int:
    widths = [width(row) for row in rows]
    usual = max(Counter(filter(None, widths)).items(), key=lambda entry: entry[::-1])[0]
    return next(at for at, size in enumerate(widths) if size >= usual)


def sniff(source: Source, path: Path, find_header: HeaderFinder, separator: str | None) -> Dialect:
    lines, size = [], 0
    with path.open(encoding="utf-8-sig", newline="") as file:
        for line in islice(file, HEAD_ROWS):
            lines.append(line)
            size += len(line)
            if size > 2**19 and len(lines) > 5:
                break
    sizes = [len(line.encode()) for line in lines]
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', lines[0] if lines else "", re.IGNORECASE):
        lines[0], separator = "\n", separator or declared[1]
    text = "".join(lines)
    best: tuple[tuple[int, bool, float], Dialect] | None = None
    for mark in [separator] if separator else [mark for mark in "\t;,|" if mark in text] + [";"] * ("," in text) or ",":
        try:
            rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=mark, skipinitialspace=True)]
        except csv.Error:
            continue
        if any(map(any, rows)):
            at, sureness = find_header(rows, source)
            body = [row for row in rows[at + 1 :] if any(row)]
            even = sum(width(row) <= len(rows[at]) for row in body) / len(body) if body else 1.0
            score = (sureness, len(rows[at]) > 1, even)
            if best is None or score > best[0]:
                reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
                deque(islice(reader, at + 1), 0)
                best = score, Dialect(mark, rows, at, len(codecs.BOM_UTF8) + sum(sizes[: reader.line_num]))
    if best is None:
        raise InputError(f"{source.name}: it is empty, or is not a table. It needs a header row.")
    return best[1]


def is_footer(row: Sequence[str], columns: int, names: Callable[[str], bool]) -> bool:
    """Whether a row at the end of a file is a remark or a total. `names` knows the words that are data."""
    cells = [cell for cell in row if cell]
    if not cells:
        return True
    if any(map(names, cells)) or dates.readings(cells[0]) or numbers.readings(cells[0]):
        return False
    if _TOTAL.fullmatch(cells[0]):
        return all(numbers.readings(cell) for cell in cells[1:])
    figures = any(numbers.readings(cell) for cell in cells[1:])
    if _REMARK.match(cells[0]):
        return len(cells) <= 2 or not figures
    return not figures and columns > 2 * (len(cells) > 1) + 1 and (len(cells) == 1 or " " in cells[0])
