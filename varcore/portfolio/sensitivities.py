"""Sensitivities of many owners (positions, books or nodes) to factor moves, as one sparse table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, Columnar, FloatArray, IntArray, runs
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
        order, starts = runs(self.owner, low, high - low)
        lead = order[starts]
        sums: list[np.ndarray] = [values.take(order) for values in (self.delta, self.gamma, self.theta)]
        if len(starts) < len(order):
            run = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
            sums = [np.bincount(run, values) for values in sums]
        return type(self)(self.owner.take(lead), low.take(lead), high.take(lead), *sums)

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

    def sorted(self) -> Self:
        """By owner, and otherwise as they are."""
        return self if (np.diff(self.owner) >= 0).all() else self.take(np.argsort(self.owner, kind="stable"))

    def by_owner(self, owners: int) -> list[Self]:
        """One table for each owner, with its entries in their present order."""
        ordered = self.sorted()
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
        parents = places((line[-2] if len(line := lineage(node)) > 1 else "" for node in nodes), nodes)
        depths, own = np.array([len(line) for line in lines], int), places(self.owners, nodes)
        generations = [Sensitivities.joined([])]
        for depth in range(depths.max(initial=0), 0, -1):
            parts = [generations[-1].reassigned(parents)]
            parts += [self.entries.reassigned(np.where(depths == depth, own, -1))] if depth in depths else []
            generations.append(Sensitivities.joined(parts).netted())
        return type(self)(nodes, Sensitivities.joined(generations).sorted())
