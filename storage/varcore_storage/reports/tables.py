"""Results as xlsx, CSV, Parquet, or the var.csv of Open Source Risk Engine. A name is never a formula."""

import csv
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from varcore.errors import InputError
from varcore_storage import Json

Rows = list[Json]
_SHEET_ROWS = 2**20 - 1


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _inert(value: object) -> object:
    """CSV has no way to mark text, but spreadsheets take a leading apostrophe for one."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def write_csv(rows: Rows, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, _columns(rows))
        writer.writeheader()
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)


def write_parquet(rows: Rows, path: Path) -> None:
    pq.write_table(pa.table({name: [row.get(name) for row in rows] for name in _columns(rows)}), path)


def write_workbook(sheets: dict[str, Rows], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        if len(rows) > _SHEET_ROWS:
            raise InputError(
                f"A sheet takes {_SHEET_ROWS:,} rows, and {title} has {len(rows):,}. Write CSV or Parquet."
            )
        sheet, columns = book.create_sheet(title), _columns(rows)
        sheet.freeze_panes = "A2"
        for number, name in enumerate(columns, 1):
            longest = max((len(value) for row in rows[:1000] if isinstance(value := row.get(name), str)), default=13)
            sheet.column_dimensions[get_column_letter(number)].width = min(max(longest, len(name)) + 3, 110)

        def cell(value: object, bold: bool = False, sheet: object = sheet) -> object:
            made = WriteOnlyCell(
                sheet, re.sub(r"[\x00-\x1f]", " ", value)[:32_000] if isinstance(value, str) else value
            )
            if isinstance(value, str):
                made.data_type = "s"
            elif isinstance(value, float) and abs(value) >= 100:
                made.number_format = "#,##0"
            if bold:
                made.font = Font(bold=True)
            return made

        sheet.append([cell(name, bold=True) for name in columns])
        for row in rows:
            sheet.append([cell(row.get(name)) for name in columns])
    book.save(path)


def write_ore(rows: list[tuple[tuple[str, str, str], dict[float, float]]], path: Path) -> None:
    """From each portfolio, risk class and risk type, with its quantiles of P&L by probability."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer, probabilities = csv.writer(file, lineterminator="\n"), sorted(rows[0][1]) if rows else []
        writer.writerow(["#Portfolio", "RiskClass", "RiskType", *(f"Quantile_{p:.6f}" for p in probabilities)])
        writer.writerows(
            [*map(_inert, key), *(f"{quantiles[p]:.6f}" for p in probabilities)] for key, quantiles in rows
        )
