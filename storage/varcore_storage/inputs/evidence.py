"""Questions that only a whole file can answer, such as its decimal mark.

A slice goes by what it sees itself, and reports both that and what it assumed. If all slices together answer
otherwise, it is read again with their answer.
"""

from collections.abc import Iterable
from typing import Self

import pyarrow as pa
from msgspec import Struct

from varcore_storage.inputs.dates import Dates, Datings, Orders
from varcore_storage.inputs.numbers import Numerals, Parsed, Proofs
from varcore_storage.inputs.source import Source

Answers = dict[str, str]


class Evidence(Struct):
    assumed: Answers = {}
    proofs: dict[str, Proofs] = {}  # by column
    orders: dict[str, Orders] = {}
    firsts: dict[str, str] = {}  # by fact: the first that any row gave
    weights: float = 0.0  # their sum

    @classmethod
    def merged(cls, slices: Iterable[Self]) -> Self:
        """In the order of the file."""
        whole = cls()
        for one in slices:
            whole.firsts, whole.weights = one.firsts | whole.firsts, whole.weights + one.weights
            for column, proofs in one.proofs.items():
                whole.proofs[column] = whole.proofs.get(column, Proofs()) + proofs
            for column, orders in one.orders.items():
                whole.orders[column] = whole.orders[column] + orders if column in whole.orders else orders
        return whole

    def answer(self, question: str) -> str:
        kind, _, subject = question.partition(" ")
        if kind == "mark":
            return self.proofs.get(subject, Proofs()).mark or sum(self.proofs.values(), Proofs()).mark
        if kind == "order":
            return self.orders[subject].best if subject in self.orders else ""
        if kind == "whole":
            return next(
                (str(one) for one in (1, 100) if abs(self.weights / one - 1) < float(subject)),
                "-1" * (abs(self.weights) > 3),
            )
        return self.firsts.get(subject, "")

    def whole(self, weights: float, slack: float) -> int:
        """1 or 100 if all the file's weights, of which these are some, add up to about that. Else −1 if to over 3."""
        self.weights = weights
        return int(self._assume(f"whole {slack}") or 0)

    def numbers(self, column: str, numerals: Numerals, source: Source, separator: str) -> Parsed:
        """By the decimal mark that most of the column's `proofs` show, else most of the file's."""
        mark = source.options.get("decimal") or (self._assume(f"mark {column}") if numerals.marks else "")
        return numerals.read(mark, source, separator)

    def dates(self, column: str, cells: pa.Array, source: Source) -> Dates:
        datings = Datings(cells, source)
        if datings.orders:
            self.orders[column] = datings.orders
        return datings.read(self._assume(f"order {column}") if datings.orders else "")

    def saw(self, fact: str, value: object) -> None:
        """Nothing, if the `value` is false or empty."""
        if value:
            self.firsts.setdefault(fact, str(value))

    def first(self, fact: str) -> str:
        """Ask only where the answer matters."""
        return self._assume(f"first {fact}")

    def _assume(self, question: str) -> str:
        return self.assumed.setdefault(question, self.answer(question))
