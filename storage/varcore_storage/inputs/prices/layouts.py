"""Tells which layout a price file has."""

from dataclasses import dataclass, replace

import pyarrow as pa

from varcore.errors import InputError
from varcore.words import quoted, some
from varcore_storage.inputs import dates, numbers
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import Rows, first_full_row, width
from varcore_storage.inputs.tables.parquet import ParquetTable
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tables.text import TextTable
from varcore_storage.inputs.vocabulary import PRICES, QUOTE_COLUMNS, named_columns, plain

_WIDEST_VENDOR = 40


@dataclass(frozen=True)
class Layout:
    """The columns of a table of prices."""

    date: int
    prices: list[int]
    names: list[str]  # of the series in those
    factor: int | None = None  # in the long layout, which names the series in each row
    words: str = ""


def find_price_header(rows: Rows, source: Source) -> tuple[int, int]:
    """The header stands just above a run of dates, and is surer if it says so."""
    used = [at for at, row in enumerate(rows[:80]) if any(row)]
    given, best = plain(source.options.get("columns", {}).get("date", "date")), (0, 0)
    for place, at in enumerate(used):
        for column, cell in enumerate(rows[at][:10]):
            below = [rows[other][column : column + 1] or [""] for other in used[place + 1 : place + 4]]
            dated = sum(bool(dates.readings(cells[0])) for cells in below)
            wide = len(rows[at]) > 1 and not dates.readings(cell)
            follows = bool(below and dates.readings(below[0][0]))
            if wide and (plain(cell) == given or PRICES.meaning(cell) == "date"):
                best = max(best, (4 if follows else 3 if dated and width(rows[at]) > 2 else 1, -at))
            elif wide and follows and dated == len(below) and width(rows[at]) > 1:
                best = max(best, (2, -at))
    return (-best[1], best[0]) if best[0] else (first_full_row(rows), 0)


def find_layout(table: Table) -> Layout:
    source, date = table.source, date_column(table)
    fields, labels = _stacked_header(table, date) or (table.header, None)
    others = [at for at, name in enumerate(fields) if at != date and name and not name.startswith("__index_level_")]
    given = named_columns(fields, source, PRICES.columns)
    if labels or len(others) <= _WIDEST_VENDOR or "price" in given:
        distinct = list(dict.fromkeys(fields[at] for at in others))
        known = sum(plain(name) in QUOTE_COLUMNS or PRICES.meaning(name) is not None for name in distinct)
        found = {
            role: fields.index(distinct[at])
            for role, at in PRICES.match(distinct, replace(source, one_of_many=True)).items()
        }
        if (
            "price" in found
            and "factor" in found
            and not labels
            and ("factor" in given or _is_text(table, found["factor"]))
        ):
            return Layout(date, [found["price"]], [], found["factor"], "; long")
        if "price" in found and (2 * known > len(distinct) or "price" in given):
            title = fields[found["price"]]
            columns = [at for at in others if fields[at] == title]
            names = [labels[at] for at in columns] if labels and len(columns) > 1 else [source.stem] * len(columns)
            return Layout(date, columns, names, words=f"; prices from the column {quoted(title)}")
        if (known > 2 and 2 * known > len(distinct)) or labels:
            key = source.setting('columns = { price = "ITS HEADER" }')
            raise InputError(f"{source.name}: which of {some(distinct, 12)} is the price? Set {key}.")
    ignored = set(source.options.get("ignore", []))
    others = [at for at in others if fields[at] not in ignored]
    if not others:
        raise InputError(f"{source.name}: it has dates and no prices. Give a column for each factor.")
    alone = len(others) == 1 and source.one_of_many
    return Layout(date, others, [source.stem] if alone else [fields[at] for at in others])


def date_column(table: Table) -> int:
    source, header = table.source, table.header
    if "date" in (given := named_columns(header, source, PRICES.columns)):
        return given["date"]
    named = [at for at, name in enumerate(header[:10]) if PRICES.meaning(name) == "date"]
    if isinstance(table, ParquetTable):
        dated = [
            at for at, kind in enumerate(table.schema.types) if pa.types.is_date(kind) or pa.types.is_timestamp(kind)
        ]
        named += [at for at in range(len(header))[-1:] if plain(header[at]) == "date"]
        found = [at for at in named if at in dated] or dated or named
    else:
        first = table.head[0][: min(10, len(header))] if table.head else []
        dated = [at for at, cell in enumerate(first) if dates.readings(cell)]
        found = [at for at in named if at in dated] or named or dated
    if not found:
        key = source.setting('columns = { date = "ITS HEADER" }')
        raise InputError(f'{source.name}: there is no column "date" among {some(header)}. Add it, or set {key}.')
    return next((at for at in found if plain(header[at]) == "date"), found[0])


def _stacked_header(table: Table, date: int) -> tuple[list[str], list[str]] | None:
    """Each column's field and series, where they stand in two rows, as yfinance and Bloomberg write them."""
    names = [name for at, name in enumerate(table.header) if at != date and name]
    if len(table.header) > 1 and not names and isinstance(table, TextTable):
        rows = [row for row in table.preamble if any(row)][-2:]
    elif len(set(names)) < len(names) and table.preamble:
        rows = [table.preamble[-1], table.header]
    else:
        return None
    rows = sorted(rows, key=lambda row: -sum(PRICES.meaning(cell) == "price" for cell in row[date + 1 :]))
    if len(rows) < 2 or not any(PRICES.meaning(cell) == "price" for cell in rows[0]):
        return None
    if any(PRICES.meaning(name) == "date" for name in names):
        raise InputError(f"{table.source.name}: it has several date columns. Give each series a file, in one folder.")
    if isinstance(table, TextTable):
        table.name_all_columns()
    labels = (rows[1] + [""] * len(table.header))[: len(table.header)]
    for at in range(1, len(labels)):
        labels[at] = labels[at] or labels[at - 1]
    return rows[0][: len(table.header)], labels


def _is_text(table: Table, column: int) -> bool:
    """Whether a column names factors, or is the prices of a ticker such as NAME."""
    if plain(table.header[column]) in ("factor", "ticker", "symbol", "underlying"):
        return True
    if isinstance(table, ParquetTable):
        return not pa.types.is_floating(table.schema.types[column])
    return any(row[column : column + 1] not in ([], [""]) and not numbers.readings(row[column]) for row in table.head)
