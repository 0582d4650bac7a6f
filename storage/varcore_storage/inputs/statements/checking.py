"""Raises doubts about some rows of a table of cash flows, with one of them as an example."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, IntArray
from varcore.instruments.cash_flows import CashFlows
from varcore.portfolio.tree import in_use
from varcore_storage.inputs.remarks import Listing, marked
from varcore_storage.inputs.statements.statement import Statement


def suspect_rows(
    columns: Statement, book: IntArray, books: list[str], kind: str, rows: BoolArray, *words: str | Listing
) -> None:
    """Their books may be off by any amount."""
    if rows.any():
        stakes = dict.fromkeys(in_use(book[rows], books)[1])
        columns.suspect(kind, "the positions in ", columns.listed(rows).shown_as("rows"), *words, stakes=stakes)


@dataclass(frozen=True)
class Check:
    columns: Statement
    table: CashFlows
    books: list[str]

    def __call__(self, kind: str, wanted: BoolArray, finding: str, example: Callable[[int], str], remedy: str) -> None:
        if not (wanted := wanted & (self.table.units != 0)).any():
            return
        rows, book, at = np.zeros(len(self.columns), bool), np.zeros(len(self.columns), int), int(wanted.argmax())
        rows[self.table.row], book[self.table.row] = wanted, self.table.book
        line = int(self.columns.rows[self.table.row[at]])
        first = Listing("first", 1, 1, [(line, f"In row {marked(line)}, {example(at)}")])
        suspect_rows(self.columns, book, self.books, kind, rows, f" {finding}. ", first, f". {remedy}")
