"""A run's figures beside its trials and its suspects, and the doubts that follow."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.challenge import opinion, verdict
from varcore.challenge.figures import Figures, tails
from varcore.challenge.influence import Books, Weighing
from varcore.challenge.refiltering import Refiltering
from varcore.challenge.substitution import changed_losses
from varcore.challenge.tried import Tried
from varcore.challenge.trying import Hindsight, TrialPlan
from varcore.challenge.verdict import Finding
from varcore.challenge.wording import Wording
from varcore.doubts import Concern, Doubt
from varcore.instruments.holdings import Holdings
from varcore.market.moves import deviation
from varcore.portfolio.wings import Wing, trunk
from varcore.projection.quadratic import NodeLosses
from varcore.simulation.paths import Simulation


class Judged(NamedTuple):
    """Of some of the nodes."""

    of_concerns: list[Doubt]
    findings: list[Finding]
    by_node: list[Doubt]


def doubts_of(parts: Sequence[Judged]) -> list[Doubt]:
    found = verdict.joined(finding for part in parts for finding in part.findings)
    by_node = verdict.of_nodes(doubt for part in parts for doubt in part.by_node)
    return [*(doubt for part in parts for doubt in part.of_concerns), *found, *by_node]


def judge(
    figures: Figures,
    wing: Wing | None,
    levels: list[float],
    concerns: list[Concern],
    plan: TrialPlan | None,
    trials: Iterable[Tried],
    passes: Mapping[str, Simulation],
    refiltering: Refiltering | None,
    projected: Iterable[NodeLosses],
    holdings: Iterable[Holdings],
    priced_at_spot: bool,
) -> Judged:
    """The inner nodes of a wing, or without one the trunk. `passes` are the historical methods' losses, by moves."""
    doubts, rows = (
        list(verdict.of_concerns(figures, concerns)),
        wing.inner(figures.nodes) if wing else trunk(figures.nodes),
    )
    if not plan or not len(rows):
        return Judged(doubts, [], [])
    own, losses = figures.take(rows), {moves: one.of_rows(rows) for moves, one in passes.items()}
    tried = Tried.merged(trials, own.nodes)
    case = _Case(own, rows, levels, plan, tried, losses, refiltering, projected, holdings, priced_at_spot)
    return Judged(doubts, *case.doubts())


@dataclass(frozen=True)
class _Case:
    figures: Figures
    rows: IntArray  # of its nodes, in the whole tree
    levels: list[float]
    plan: TrialPlan
    tried: Tried
    passes: dict[str, FloatArray]
    refiltering: Refiltering | None
    projected: Iterable[NodeLosses]
    holdings: Iterable[Holdings]
    priced_at_spot: bool

    def doubts(self) -> tuple[list[Finding], list[Doubt]]:
        hindsight, figures = self.plan.hindsight, self.figures
        if not hindsight:
            return [], self._approximations(np.zeros(len(figures.nodes), bool))
        tried, variances = self._losses(), self._variances()
        daily, curved = tried["daily"], tried["curved"] > 0
        filtered = tried.get("past_0", daily * np.sqrt(figures.horizon))
        plain = self.passes.get("past", tried.get("plain", filtered))
        if variances is None:
            beyond_delta = deviation(filtered) ** 2 / figures.horizon - deviation(daily) ** 2
            gamma_variance = np.where(curved, np.maximum(beyond_delta, 0), 0.0)
        else:
            gamma_variance = variances[1] / figures.horizon**2

        spans = np.ones(len(hindsight.dates), int)
        spans[[day for day, _ in hindsight.lengths]] = [length for _, length in hindsight.lengths]
        of_holes = list(verdict.of_holes(figures, daily, gamma_variance, spans, hindsight.dates))
        books = Books(daily, gamma_variance, self.passes, self.tried.exposures, self.priced_at_spot)
        weighing = Weighing(figures, books, hindsight.suspects)
        of_prices = self._influences(weighing, hindsight) if len(books.exposures) else []

        # A node whose history or approximation is in doubt has nothing sound left to compare.
        jumpy = [node for _, _, doubt in of_prices if doubt.kind == "jump" for node in doubt.nodes]
        sound = (tried["blind"] == 0) & ~np.isin(figures.nodes, jumpy)
        tainted = weighing.tainted(filtered) | weighing.tainted(plain)
        past = opinion.Past(sound, curved, tainted, daily, filtered, plain)
        by_node = self._approximations(sound & ~tainted)
        if variances is not None:
            by_node += opinion.failed_covariance(figures, past, variances)
        if hindsight.spans:
            doubted = np.isin(figures.nodes, [doubt.nodes[0] for doubt in by_node])
            by_node += opinion.far_from_history(figures, replace(past, seen=sound & ~doubted))
        return of_holes + of_prices, by_node

    def _losses(self) -> dict[str, FloatArray]:
        """Those of the trials, and a method's where it has spared them the full revaluation."""
        hindsight = self.plan.hindsight
        if not (hindsight and hindsight.revalued):
            return self.tried.values
        return self.tried.values | {"past_0": self.passes["filtered" if "filtered" in self.passes else "by node"]}

    def _variances(self) -> FloatArray | None:
        """(2, n_nodes) of the deltas and of the gammas, if a method has projected them under the run's covariance."""
        wanted = set(self.figures.nodes)
        by_node = {node: loss for batch in self.projected for node, loss in batch.by_node.items() if node in wanted}
        if not by_node:
            return None
        losses = [by_node[node] for node in self.figures.nodes]
        return np.array([[loss.delta_variance, loss.gamma_variance] for loss in losses]).T

    def _approximations(self, seen: BoolArray) -> list[Doubt]:
        tried, plan = self._losses(), self.plan

        def by_order(name: str) -> dict[int, FloatArray]:
            return {order: tried[f"{name}_{order}"] for order in [0, *plan.orders]}

        trials, usable, bent = [], [], tried["curved"] + tried["options"] > 0
        if drawing := plan.drawing:
            words = f"{drawing.paths:,} moves drawn from the {drawing.method} law"
            trials.append(opinion.Trial(words, by_order("drawn"), drawing.draws.weights, drawing.method))
            usable.append(bent)
        if plan.hindsight and plan.hindsight.spans:
            trials.append(opinion.Trial("its past moves at today's volatility", by_order("past")))
            usable.append(bent & seen)
        return list(opinion.failed_approximations(self.figures, trials, self.levels, usable, tried["expiring"] > 0))

    def _influences(self, weighing: Weighing, hindsight: Hindsight) -> list[Finding]:
        suspects, market = hindsight.suspects, hindsight.past.factors
        pasts = {"filtered": hindsight.past, "past": replace(hindsight.past, filtering=None)}

        def moves_of(which: IntArray) -> FloatArray:
            factors, rows = np.unique(suspects.factor[which], return_inverse=True)
            return hindsight.past.daily(factors)[rows]

        def revalue(node: IntArray, which: IntArray, moves: str) -> FloatArray:
            figures, losses, factor, daily = self.figures, self.passes[moves], suspects.factor[which], moves_of(which)
            mended = daily + suspects.rows(which, hindsight.past.days)
            if self.refiltering and moves not in pasts:
                return self.refiltering.changes(figures, self.rows, losses, node, factor, daily, mended)
            past, nodes = pasts[moves], [figures.nodes[at] for at in node]
            mended = past.made_of(mended, factor)
            changes = np.zeros_like(mended)
            for chunk in self.holdings:
                changes += changed_losses(chunk, nodes, factor, mended, past.block(0), self.plan.horizon)
            return tails(losses[node] + changes, figures.level) - tails(losses[node], figures.level)

        influences = weighing.singly(moves_of, revalue)
        influences += list(weighing.jointly(influences))
        if not influences:
            return []
        inverted = hindsight.inverted.take(np.arange(market.priced))
        wording = Wording(suspects, market.names, hindsight.dates, market.absolute, inverted)
        return list(verdict.of_influences(self.figures, influences, wording))
