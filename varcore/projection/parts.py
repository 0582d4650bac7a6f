"""Several nodes' P&L on some of the factors: the thing that the tree of merges passes up.

While a node has few factors, its sensitivities are smaller than a summary and stand for it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from varcore.market.model import Model
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.projection.exposure import Exposure
from varcore.projection.reduction import Probe, Projection, always_exact, reduce, usual_keep
from varcore.projection.summary import Summary
from varcore.projection.tracing import trace

_NUMBERS_AT_ONCE = 24_000_000  # loadings in memory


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
        while start < len(tables):
            held, stop = np.zeros(0, bool), start
            while stop < len(tables):
                table = tables[stop]
                wider = np.pad(held, (0, max(int(table.second.max(initial=-1)) + 1 - len(held), 0)))
                wider[table.first] = wider[table.second] = True
                if stop > start and np.count_nonzero(wider) > most:
                    break
                held, stop = wider, stop + 1
            known = np.flatnonzero(held)
            loadings = self.model.loadings(known)
            yield from (Exposure.of(table, known, loadings, self.horizon) for table in tables[start:stop])
            start = stop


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
        chosen = np.array([node in wanted for node in self.nodes], bool)
        return type(self)(
            [node for node in self.nodes if node in wanted],
            self.entries.reassigned(np.where(chosen, np.cumsum(chosen) - 1, -1)),
            {node: summary for node, summary in self.summaries.items() if node in wanted},
        )

    @classmethod
    def merged(cls, parts: Iterable[Self], nodes: list[str], keep: int) -> Self:
        """Parts on different factors, as one. They are taken one at a time."""
        number = {node: index for index, node in enumerate(nodes)}
        tables, summaries = [], dict[str, Summary]()
        for part in parts:
            tables.append(part.entries.reassigned(np.array([number[node] for node in part.nodes], int)))
            for node, summary in part.summaries.items():
                summaries[node] = Summary.merged([summaries[node], summary], keep) if node in summaries else summary
        return cls(nodes, Sensitivities.joined(tables).netted(), summaries)

    def condensed(self, projector: Projector, rows_a_driver: int) -> Self:
        """Replace entries by a summary for each node that has more than about so many."""
        entries, deferred = self.entries, projector.model.deferred
        ready = ~(np.isin(entries.first, deferred) | np.isin(entries.second, deferred))
        counts = np.bincount(entries.owner[ready], minlength=len(self.nodes))
        large = counts > rows_a_driver * projector.model.drivers + 2 * projector.keep * projector.model.private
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
