"""A node's rows of one chunk, their pieces of its figures, and sums of those."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.holdings import Holdings, Inventory
from varcore.portfolio.books import lineage
from varcore.portfolio.sensitivities import Sensitivities

_CASH_FLOWS_AT_ONCE = 40_000


@dataclass(frozen=True)
class NodeRows:
    """A chunk's rows are numbered through its positions and then its sensitivities."""

    holdings: Holdings  # the node's, each owned by its row
    book: IntArray  # by row

    @classmethod
    def of(cls, chunk: Holdings, node: str) -> Self:
        inside = np.array([node in lineage(book) for book in chunk.books], bool)
        book = Inventory(chunk.books, chunk.tables).gathered(lambda table: table.book, int)
        tables = [replace(table, book=table.row) for table in chunk.where(lambda table: inside[table.book]).tables]
        given = replace(chunk.given, owner=len(book) + np.arange(len(chunk.given))).take(inside[chunk.given.owner])
        return cls(Holdings(chunk.books, tables, given), np.concatenate([book, chunk.given.owner]))

    def slabs(self) -> Iterator[Self]:
        """A position in cash flows has dozens of pieces, so those come a few at a time."""
        yield replace(self, holdings=self.holdings.on_underlyings)
        for table in self.holdings.cash_flows:
            for start in range(0, len(table), _CASH_FLOWS_AT_ONCE):
                yield replace(
                    self,
                    holdings=Holdings(self.holdings.books, [table.take(slice(start, start + _CASH_FLOWS_AT_ONCE))]),
                )

    @property
    def entries(self) -> Sensitivities:
        return self.holdings.quadratic().given

    def shares(self, row: IntArray, first: IntArray, second: IntArray, amounts: FloatArray) -> "Shares":
        return Shares(self.holdings.books, self.book[row], row, first, second, amounts)


@dataclass(frozen=True)
class Shares:
    """One entry a piece. A row may have several, each on one factor or on the product of two."""

    books: list[str]
    book: IntArray
    row: IntArray
    first: IntArray
    second: IntArray
    amounts: FloatArray  # (n, 2) of VaR and AVaR

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Of one chunk."""
        return cls(
            parts[0].books, *(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(cls)[1:])
        )

    def by_book(self, node: str) -> "Sums":
        """For each of the node's children, and for what it holds itself."""
        depth = len(lineage(node))
        names = [line[depth] if len(line) > depth else f"{node} (own positions)" for line in map(lineage, self.books)]
        return Sums.of(self.book, self.amounts, names)

    def by_factor(self, names: Sequence[str]) -> "Sums":
        """A cross term is split equally between its two factors."""
        return Sums.of(np.r_[self.first, self.second], np.vstack([self.amounts] * 2) / 2, names)

    def by_row(self, labels: Sequence[str]) -> "Sums":
        return Sums.of(self.row, self.amounts, labels)


@dataclass(frozen=True)
class Sums:
    """Pieces by name, of which several may be equal. They add up over chunks."""

    names: list[str]
    amounts: FloatArray  # (n, 4) of VaR and AVaR, and then the same without their signs

    @classmethod
    def of(cls, keys: IntArray, amounts: FloatArray, names: Sequence[str]) -> Self:
        distinct, places = np.unique(keys, return_inverse=True)
        return cls([names[key] for key in distinct.tolist()], _added(places, np.c_[amounts, np.abs(amounts)]))

    @classmethod
    def merged(cls, parts: Iterable[Self]) -> Self:
        number, places, amounts = dict[str, int](), list[int](), [np.empty((0, 4))]
        for part in parts:
            places += [number.setdefault(name, len(number)) for name in part.names]
            amounts.append(part.amounts)
        return cls(list(number), _added(np.array(places, int), np.vstack(amounts)))

    def reconciled(self, totals: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Projection and tabulation leave a small gap to the totals, which goes to each piece by its size.

        Returns (n, 2) amounts that add up to them, and the gap if it is not small.
        """
        net, gross = np.split(self.amounts.sum(axis=0), 2)
        gap = totals - net
        amounts = self.amounts[:, :2] + self.amounts[:, 2:] * np.divide(gap, gross, out=np.zeros(2), where=gross > 0)
        return amounts, gap if (np.abs(gap) > 1e-3 * np.abs(totals) + 1e-9 * gross).any() else None


def _added(places: IntArray, amounts: FloatArray) -> FloatArray:
    return np.column_stack([np.bincount(places, column) for column in amounts.T]).astype(float)
