"""A node's loss after some trades: their factors are taken out of its summary, and put back with the trades."""

from collections.abc import Iterable

import numpy as np

from varcore.arrays import IntArray
from varcore.market.model import Model
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.projection.parts import Part, Projector
from varcore.projection.quadratic import QuadraticLoss
from varcore.projection.reduction import Probe, reduce
from varcore.projection.summary import Summary


class NoShortcut(Exception):
    """Patching would not give a full run's numbers."""


def touched_by(added: Sensitivities, model: Model) -> IntArray:
    """The factors whose private noise the trades act on."""
    return np.setdiff1d([added.first, added.second], model.hubs) if model.private else np.empty(0, int)


def held_on(touched: IntArray, priced: Iterable[Ledger], nodes: list[str]) -> Sensitivities:
    """The nodes' entries on these factors."""
    tables = [ledger.among(nodes) for ledger in priced]
    own = [table.take(np.isin(table.first, touched) | np.isin(table.second, touched)) for table in tables]
    return Sensitivities.joined(own).netted()


def check_untied(entries: Sensitivities, touched: IntArray, model: Model) -> None:
    """A private noise that is tied to another cannot be taken out alone."""
    if model.private and (len(entries.tied(model.hubs)) or np.isin(touched, model.deferred).any()):
        raise NoShortcut


def patched_loss(
    projector: Projector,
    tolerance: float,
    probe: Probe,
    summary: Summary | None,
    raw: Sensitivities,
    old: Sensitivities,
    added: Sensitivities,
) -> QuadraticLoss:
    """The node's P&L was its `summary` and its `raw` entries. `old` is all that it held on the touched factors."""

    def pooled(*tables: Sensitivities) -> Sensitivities:
        return Sensitivities.joined(tables).pooled()

    if summary is None:
        ((_, found),) = Part([""], pooled(raw, added)).finished(projector, tolerance, probe)
    else:
        condensed = old.take(~np.isin(old.pair, raw.pair))
        leaving, coming = projector.exposures([pooled(condensed), pooled(raw, condensed, added)])
        summary = summary.without(leaving)
        # Only so many noises are certainly the largest, unless none with gamma was ever pooled.
        sure = len(summary.kept) if summary.pool and summary.pool.powers[0] else projector.keep
        if summary.pool and sure < projector.keep // 2 + 1:
            raise NoShortcut
        found = reduce(Summary.merged([summary, Summary.of(coming, projector.keep)], sure), tolerance, probe)
        if sure < projector.keep and found.kept == sure:
            raise NoShortcut
    if found.relative_error > tolerance:
        raise NoShortcut
    return found.loss
