"""Several tables in one file, with headers that differ, as one table with the same rows."""

import csv
from collections.abc import Sequence
from dataclasses import replace

from varcore.words import quoted
from varcore_storage.inputs import numbers
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.statements.headers import POSITIONS
from varcore_storage.inputs.tables.dialect import Rows, by_names, sniff
from varcore_storage.inputs.tables.opening import Text
from varcore_storage.inputs.vocabulary import plain
from varcore_storage.settings import SIZES

_MOST_BYTES = 2**20  # far more than a broker writes
_OF_TRADES = frozenset(["tradedate", "transactiontype", "settlementdate", "datetime", "proceeds", "exectime"])


def is_header(row: Sequence[str], source: Source) -> bool:
    """Of positions."""
    named = POSITIONS.named(row, source)
    return "underlying" in named and not named.isdisjoint(SIZES) and not _has_figure(row)


def _has_figure(row: Sequence[str]) -> bool:
    return any(map(numbers.readings, row))


def unstacked(text: Text, source: Source, problems: Problems) -> Text:
    """Tables of trades, and of anything else, are left out."""
    if text.path.stat().st_size > _MOST_BYTES or text.uncomputed:
        return text
    with text.path.open(encoding="utf-8-sig", newline="") as file:
        try:
            rows = [
                list(map(str.strip, row))
                for row in csv.reader(file, delimiter=text.dialect.separator, skipinitialspace=True)
            ]
        except csv.Error:
            return text
    words = POSITIONS.words(SIZES, source)
    sized = {cell for cell in {cell for row in rows for cell in row if not cell[-1:].isdigit()} if plain(cell) in words}
    headers = [at for at, row in enumerate(rows) if not sized.isdisjoint(row) and is_header(row, source)]
    if len({tuple(filter(None, rows[at])) for at in headers}) < 2:
        return text
    with (path := text.scratch.path / "unstacked").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=text.dialect.separator).writerows(_aligned(rows, headers, source, problems))
    dialect = sniff(source, path, by_names(POSITIONS), text.dialect.separator)
    description = f"{text.description.rpartition(', header in')[0]}, several tables from row {dialect.header_at + 1}"
    return replace(text, path=path, dialect=dialect, description=description)


def _aligned(rows: Rows, headers: list[int], source: Source, problems: Problems) -> Rows:
    wanted = [at for at in headers if _OF_TRADES.isdisjoint(map(plain, rows[at]))] or headers
    titles, places = dict[str, str](), {}  # the first by a column's meaning, else by its header
    for at in wanted:
        meanings = {index: name for name, index in POSITIONS.match(rows[at], replace(source, one_of_many=True)).items()}
        keys = [meanings.get(index, f"{title} as written") for index, title in enumerate(rows[at])]
        for key, title in zip(keys, rows[at], strict=True):
            titles.setdefault(key, key if title and title in titles.values() else title)
        places[at] = [list(titles).index(key) for key in keys]

    found, own = rows[: headers[0]], None
    for at, row in enumerate(rows[headers[0] :], headers[0]):
        is_text = sum(map(bool, row)) > 2 and not _has_figure(row)
        if at in headers or (is_text and (sum(map(bool, rows[at - 1])) < 2 or "Header" in row[:2])):
            if not (own := places.get(at)):
                first = quoted(" ".join(filter(None, row)))
                problems.notice(
                    "reading", f"{source.name}: the table from row {at + 1} has no holdings, and is left out: {first}."
                )
            found.append(list(titles.values()) if own else [])
        elif sum(map(bool, row)) < 2:
            found.append(list(filter(None, row)))
        else:
            cells = dict(zip(own or [], row, strict=False))
            found.append([*(cells.get(index, "") for index in range(len(titles))), *row[len(own) :]] if own else [])
    return found
