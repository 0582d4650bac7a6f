"""What a method that filters by node would give without a suspect, which changes that node's volatility too."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.challenge.figures import Figures, tails
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.simulation.garch import History, ScaledMoves
from varcore.simulation.slopes import gains_of


@dataclass(frozen=True)
class Refiltering:
    slopes: Iterable[Ledger]
    histories: Iterable[History]

    def changes(
        self,
        figures: Figures,
        rows: IntArray,
        losses: FloatArray,
        node: IntArray,
        factor: IntArray,
        moves: FloatArray,
        mended: FloatArray,
    ) -> FloatArray:
        """(2, n_pairs) in VaR and AVaR, if each node's factor had made the `mended` moves.

        The `figures` and `losses` are of the nodes that have these `rows`. The figures go as those of the nodes'
        slopes do, but for what is lost when nothing moves. That is exact for a linear node over one day.
        """
        whole = History.merged(self.histories, rows, moves.shape[1])
        odd, even = self._slopes_of(figures.nodes, node, factor)
        was, would = gains_of(odd, even, moves), gains_of(odd, even, mended)
        before = History(node, whole.loss[node], whole.gross[node], np.zeros(len(node)))
        after = replace(before, loss=before.loss + was - would, gross=before.gross - np.abs(was) + np.abs(would))

        def on_paths(history: History, daily: FloatArray) -> FloatArray:
            each = np.arange(len(node))
            return ScaledMoves(daily, each >= 0, history.volatilities(), figures.horizon).of(each, each)

        linear, calmest = on_paths(before, before.loss), on_paths(before, before.gross).argmin(axis=1)
        at_rest = (losses[node] - linear)[np.arange(len(node)), calmest]
        old, new = tails(linear, figures.level), tails(on_paths(after, after.loss), figures.level)
        growth = np.divide(np.maximum(new, 0), old, out=np.ones_like(old), where=old > figures.floor)
        return np.maximum(tails(losses[node], figures.level) - at_rest, 0) * (growth - 1)

    def _slopes_of(self, nodes: list[str], node: IntArray, factor: IntArray) -> tuple[FloatArray, FloatArray]:
        parts = (ledger.among(nodes) for ledger in self.slopes)
        # The pairs themselves are added with no slopes, so that each is found.
        pairs = Sensitivities(node, factor, factor, *np.zeros((3, len(node))))
        own = Sensitivities.joined([pairs, *(part.take(np.isin(part.first, factor)) for part in parts)]).netted()
        at = np.searchsorted(own.owner << 32 | own.first, node.astype(np.int64) << 32 | factor)
        return own.delta[at], own.gamma[at]
