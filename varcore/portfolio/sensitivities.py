"""Sensitivities of many owners (positions, books or nodes) to factor moves, as one sparse table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.portfolio.books import lineage, nodes_of


@dataclass(frozen=True)
class Sensitivities:
    """Entries that add up to each owner's one-day P&L, Σθ + δᵀR + ½RᵀΓR, in money.

    An entry with `first != second` stands for both Γᵢⱼ and Γⱼᵢ, and has no delta. Factors are numbered
    across the whole market.
    """

    owner: IntArray
    first: IntArray
    second: IntArray
    delta: FloatArray
    gamma: FloatArray
    theta: FloatArray

    def __len__(self) -> int:
        return len(self.owner)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The entries of all parts, which number their owners alike."""
        kinds = [np.int64] * 3 + [np.float64] * 3
        return cls(
            *(
                np.concatenate([np.empty(0, kind), *(getattr(part, field.name) for part in parts)])
                for field, kind in zip(fields(cls), kinds, strict=True)
            )
        )

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def reassigned(self, new_owner: IntArray) -> Self:
        """The entries under `new_owner[owner]`, without those for which that is negative."""
        owner = new_owner[self.owner]
        moved = replace(self, owner=owner)
        return moved if owner.min(initial=0) >= 0 else moved.take(owner >= 0)

    def netted(self) -> Self:
        """One entry for each owner and pair of factors, sorted by owner, with `first <= second`."""
        if not len(self):
            return self
        low, high = np.minimum(self.first, self.second), np.maximum(self.first, self.second)
        span = int(high.max()) + 1
        key = self.owner.astype(np.int64) * span + low
        fits = (int(key.max()) + 1) * span < 2**63
        order = np.argsort(key * span + high, kind="stable") if fits else np.lexsort((high, key))
        starts = np.flatnonzero(np.r_[True, (np.diff(key[order]) != 0) | (np.diff(high[order]) != 0)])
        lead = order[starts]
        sums = (np.add.reduceat(values[order], starts) for values in (self.delta, self.gamma, self.theta))
        return type(self)(self.owner[lead], low[lead], high[lead], *sums)

    def by_owner(self, owners: int) -> list[Self]:
        """One table for each owner, with its entries in their present order."""
        ordered = self if (np.diff(self.owner) >= 0).all() else self.take(np.argsort(self.owner, kind="stable"))
        bounds = np.searchsorted(ordered.owner, np.arange(owners + 1))
        return [ordered.take(slice(bounds[owner], bounds[owner + 1])) for owner in range(owners)]


def roll_up(by_book: Sensitivities, books: Sequence[str]) -> tuple[Sensitivities, list[str]]:
    """Net the books' sensitivities in every node of their tree. Returns them with the nodes that own them."""
    nodes = nodes_of(books)
    number = {node: index for index, node in enumerate(nodes)}
    lines = [[number[node] for node in lineage(book)] for book in books]
    generations = [
        by_book.reassigned(np.array([line[depth] if depth < len(line) else -1 for line in lines])).netted()
        for depth in range(max(map(len, lines), default=0))
    ]
    entries = Sensitivities.joined(generations)
    return entries.take(np.argsort(entries.owner, kind="stable")), nodes
