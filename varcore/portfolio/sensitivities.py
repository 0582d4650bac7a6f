"""Sensitivities of many owners (positions, books or nodes) to factor moves, as one sparse table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, Columnar, FloatArray, IntArray
from varcore.portfolio.books import lineage, nodes_of, tree_order
from varcore.portfolio.tree import places


@dataclass(frozen=True)
class Sensitivities(Columnar):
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

    @property
    def is_risky(self) -> BoolArray:
        return ((self.delta != 0) | (self.gamma != 0)) & (self.first >= 0) & (self.second >= 0)

    @property
    def weighted_gamma(self) -> FloatArray:
        """What multiplies the product of each entry's two moves."""
        return self.gamma * np.where(self.first == self.second, 0.5, 1)

    @property
    def pair(self) -> IntArray:
        """One number for each entry's two factors."""
        return self.first.astype(np.int64) << 32 | self.second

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

    def tied(self, hubs: IntArray) -> IntArray:
        """The factors of cross terms in which neither is a hub."""
        ends = np.array([self.first, self.second])
        return ends[:, (self.first != self.second) & ~np.isin(ends, hubs).any(axis=0)].ravel()

    def pooled(self) -> Self:
        """Netted, as if one owner had them all."""
        return replace(self, owner=np.zeros(len(self), int)).netted()

    def on_inverses(self, inverted: BoolArray) -> Self:
        """Sensitivities to exchange rates as given, restated for the factors that are `inverted`."""
        first, second = (np.where(inverted[factor], -1.0, 1.0) for factor in (self.first, self.second))
        curvature = self.gamma * first * second + 2 * self.delta * (first < 0)
        return replace(self, delta=self.delta * first, gamma=curvature)

    def by_owner(self, owners: int) -> list[Self]:
        """One table for each owner, with its entries in their present order."""
        ordered = self if (np.diff(self.owner) >= 0).all() else self.take(np.argsort(self.owner, kind="stable"))
        bounds = np.searchsorted(ordered.owner, np.arange(owners + 1))
        return [ordered.take(slice(bounds[owner], bounds[owner + 1])) for owner in range(owners)]


@dataclass(frozen=True)
class Ledger:
    """Sensitivities, with the names of the books or nodes that own them."""

    owners: list[str]
    entries: Sensitivities

    def among(self, nodes: Sequence[str]) -> Sensitivities:
        """The entries with their owners numbered as in `nodes`, and without those of any other."""
        return self.entries.reassigned(places(self.owners, nodes))

    def of_owners(self, owners: list[str]) -> Self:
        return type(self)(owners, self.among(owners))

    @classmethod
    def netted(cls, parts: Sequence[Self]) -> Self:
        nodes = sorted({owner for part in parts for owner in part.owners}, key=tree_order)
        return cls(nodes, Sensitivities.joined([part.among(nodes) for part in parts]).netted())

    def rolled_up(self) -> Self:
        """The books' sensitivities, netted in every node of their tree."""
        nodes, lines = nodes_of(self.owners), [lineage(book) for book in self.owners]
        generations = []
        for depth in range(max(map(len, lines), default=0)):
            ancestors = [line[depth] if depth < len(line) else "" for line in lines]
            generations.append(self.entries.reassigned(places(ancestors, nodes)).netted())
        entries = Sensitivities.joined(generations)
        return type(self)(nodes, entries.take(np.argsort(entries.owner, kind="stable")))
