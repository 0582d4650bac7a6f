"""A node's rows of one chunk, their pieces of its figures, and sums of those."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.holdings import Holdings, Inventory
from varcore.portfolio.books import lineage
from varcore.portfolio.sensitivities import Sensitivities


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


def reconcile(shares: Sequence[Shares], totals: FloatArray) -> FloatArray | None:
    """Projection and tabulation leave a small gap to the totals, which goes to each piece by its size, in place.

    Returns the gap if it is not small.
    """
    gap = totals - sum((share.amounts.sum(axis=0) for share in shares), np.zeros(2))
    gross = sum((np.abs(share.amounts).sum(axis=0) for share in shares), np.zeros(2))
    for share in shares:
        share.amounts[:] += np.abs(share.amounts) * np.divide(gap, gross, out=np.zeros(2), where=gross > 0)
    return gap if (np.abs(gap) > 1e-3 * np.abs(totals) + 1e-9 * gross).any() else None


def summed(parts: Iterable[tuple[IntArray, FloatArray, Callable[[int], str]]]) -> dict[str, FloatArray]:
    """By name, from the keys of some pieces, their amounts, and the name for a key."""
    sums = defaultdict[str, FloatArray](lambda: np.zeros(2))
    for keys, amounts, name in parts:
        distinct, places = np.unique(keys, return_inverse=True)
        totals = np.column_stack([np.bincount(places, column, len(distinct)) for column in amounts.T])
        for key, total in zip(distinct.tolist(), totals, strict=True):
            sums[name(key)] += total
    return sums


def by_book(shares: Sequence[Shares], node: str) -> dict[str, FloatArray]:
    """For each of the node's children, and for what it holds itself."""
    depth = len(lineage(node))

    def children(books: list[str]) -> list[str]:
        return [line[depth] if len(line) > depth else f"{node} (own positions)" for line in map(lineage, books)]

    return summed((share.book, share.amounts, children(share.books).__getitem__) for share in shares)


def by_factor(shares: Sequence[Shares], names: Sequence[str]) -> dict[str, FloatArray]:
    """A cross term is split equally between its two factors."""
    return summed(
        (np.r_[share.first, share.second], np.vstack([share.amounts] * 2) / 2, names.__getitem__) for share in shares
    )
