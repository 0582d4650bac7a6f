"""Several nodes' P&L on some of the factors: the thing that the tree of merges passes up.

While a node has few factors, its sensitivities are smaller than a summary and stand for it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from varcore.arrays import BoolArray
from varcore.market.model import Model
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.projection.exposure import Exposure
from varcore.projection.reduction import Probe, Projection, always_exact, reduce, usual_keep
from varcore.projection.summary import Summary
from varcore.projection.tracing import trace

_NUMBERS_AT_ONCE = 24_000_000  # loadings in memory
_NUMBERS_WAITING = 25_000  # in the Hessians of a node's summaries, before they are merged


@dataclass(frozen=True)
class Projector:
    """What a projection is done with."""

    model: Model
    horizon: float
    keep: int  # private noises that a summary keeps one by one

    @classmethod
    def usual(cls, model: Model, horizon: float) -> Self:
        return cls(model, horizon, usual_keep(model.drivers - model.riding_days))

    def exposures(self, tables: Sequence[Sensitivities]) -> Iterator[Exposure]:
        """Each table with its loadings, which are fetched for as many tables at a time as fit in memory."""
        start, most = 0, _NUMBERS_AT_ONCE // max(self.model.drivers, 1)
        size = max((int(table.second.max(initial=0)) for table in tables), default=0) + 1
        while start < len(tables):
            held, stop, count = np.zeros(size, bool), start, 0
            for table in tables[start:]:
                # Counting the factors exactly takes a pass over the market, so it is done only near the limit.
                count = count + 2 * len(table) if count + 2 * len(table) <= most else _count_with(held, table)
                if stop > start and count > most:
                    break
                held[table.first] = held[table.second] = True
                stop += 1
            places, loadings = np.cumsum(held) - 1, self.model.loadings(np.flatnonzero(held))
            yield from (Exposure.of(table, places, loadings, self.horizon) for table in tables[start:stop])
            start = stop


def _count_with(held: BoolArray, table: Sensitivities) -> int:
    wider = held.copy()
    wider[table.first] = wider[table.second] = True
    return int(np.count_nonzero(wider))


@dataclass(frozen=True)
class Part:
    """Each node's P&L is that of its netted `entries` plus that of its summary, if it has one."""

    nodes: list[str]
    entries: Sensitivities
    summaries: dict[str, Summary] = field(default_factory=dict)

    @classmethod
    def of(cls, priced: Ledger) -> Self:
        return cls(priced.owners, priced.entries)

    def select(self, nodes: Sequence[str]) -> Self:
        """The share of these nodes, in this part's order."""
        wanted = set(nodes)
        return next(self.split([[node for node in self.nodes if node in wanted]]))

    def split(self, groups: Iterable[list[str]]) -> Iterator[Self]:
        """The share of each group of its nodes."""
        number, entries = {node: index for index, node in enumerate(self.nodes)}, self.entries.sorted()
        bounds = np.searchsorted(entries.owner, np.arange(len(self.nodes) + 1))
        for nodes in groups:
            own = np.array([number[node] for node in nodes], int)
            counts = bounds[own + 1] - bounds[own]
            rows = np.arange(counts.sum()) + np.repeat(bounds[own] - np.cumsum(counts) + counts, counts)
            taken = replace(entries.take(rows), owner=np.repeat(np.arange(len(own)), counts))
            yield type(self)(nodes, taken, {node: self.summaries[node] for node in nodes if node in self.summaries})

    @classmethod
    def merged(cls, parts: Iterable[Self], nodes: list[str], keep: int) -> Self:
        """Parts on different factors, as one. They are taken one at a time."""
        number = {node: index for index, node in enumerate(nodes)}
        tables, summaries = [], defaultdict[str, list[Summary]](list)
        for part in parts:
            tables.append(part.entries.reassigned(np.array([number[node] for node in part.nodes], int)))
            for node, summary in part.summaries.items():
                summaries[node].append(summary)
                if summary.hessian.size * (len(summaries[node]) - 1) > _NUMBERS_WAITING:
                    summaries[node] = [Summary.merged(summaries[node], keep)]
        merged = {node: Summary.merged(own, keep) for node, own in summaries.items()}
        return cls(nodes, Sensitivities.joined(tables).netted(), merged)

    def condensed(self, projector: Projector, rows_a_driver: int) -> Self:
        """Replace entries by a summary for each node that has more than about so many."""
        entries, deferred = self.entries, projector.model.deferred
        ready = ~(np.isin(entries.first, deferred) | np.isin(entries.second, deferred))
        counts = np.bincount(entries.owner[ready], minlength=len(self.nodes))
        large = counts > rows_a_driver * projector.model.drivers + 2 * projector.keep * projector.model.private
        if not large.any():
            return self
        chosen = ready & large[entries.owner]
        tables = entries.take(chosen).by_owner(len(self.nodes))
        summaries, indices = dict(self.summaries), np.flatnonzero(large)
        for index, exposure in zip(indices, projector.exposures([tables[index] for index in indices]), strict=True):
            summaries[self.nodes[index]] = self._summary(self.nodes[index], exposure, projector.keep)
        return type(self)(self.nodes, entries.take(~chosen), summaries)

    def finished(self, projector: Projector, tolerance: float, probe: Probe) -> Iterator[tuple[str, Projection]]:
        """Each node's loss, once this part covers all factors."""
        few = always_exact(projector.model.drivers, projector.model.private)
        for node, exposure in zip(self.nodes, projector.exposures(self.entries.by_owner(len(self.nodes))), strict=True):
            if days := projector.model.riding_days:
                yield node, Projection(trace(self._summary(node, exposure, projector.keep), days))
            elif node not in self.summaries and exposure.curved.sum() <= few:
                yield node, Projection(exposure.diagonalised())
            else:
                yield node, reduce(self._summary(node, exposure, projector.keep), tolerance, probe)

    def _summary(self, node: str, exposure: Exposure, keep: int) -> Summary:
        summary = Summary.of(exposure, keep)
        return Summary.merged([self.summaries[node], summary], keep) if node in self.summaries else summary
