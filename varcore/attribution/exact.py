"""Shares under a law that is inverted: each entry's expected loss, given that the node's is VaR or beyond."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from varcore.attribution.shares import NodeRows, Shares
from varcore.errors import InputError
from varcore.inversion.contributions import TailEvents
from varcore.laws.law import Law
from varcore.market.model import Model
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.projection.parts import Part, Projector
from varcore.projection.summary import Summary

_MOST_PROMOTED = 4000


def entries_of(priced: Iterable[Ledger], node: str) -> Sensitivities:
    return Sensitivities.joined([ledger.among([node]) for ledger in priced])


def tied_factors(entries: Sensitivities, model: Model) -> list[int]:
    """Those whose private noise is tied to another's, or to another chunk."""
    return np.union1d(
        entries.tied(model.hubs), np.intersect1d([entries.first, entries.second], model.deferred)
    ).tolist()


def untied(model: Model, tied: list[int], node: str) -> Model:
    """With drivers made of these factors' private noises."""
    hubs = np.union1d(model.hubs, np.array(tied, int))
    if len(hubs) > _MOST_PROMOTED:
        raise InputError(
            f"Cross-gammas tie {len(hubs):,} factors of {node}; the limit is {_MOST_PROMOTED:,}. Explain its books."
        )
    return replace(model, hubs=hubs)


def summary_of(entries: Sensitivities, projector: Projector) -> Part:
    """As the part of one nameless node."""
    summary = Summary.of(next(projector.exposures([entries])), projector.keep)
    return Part([""], Sensitivities.joined([]), {"": summary})


def events_of(parts: Iterable[Part], keep: int, law: Law, level: float) -> TailEvents:
    return TailEvents.of(Part.merged(parts, [""], keep).summaries[""], law, level)


def exact_shares(rows: NodeRows, netted: Sensitivities, projector: Projector, events: TailEvents) -> Iterable[Shares]:
    """`netted` is all that the node holds in the chunk of these rows."""
    return (_of_slab(slab, netted, projector, events) for slab in rows.slabs())


def _of_slab(rows: NodeRows, netted: Sensitivities, projector: Projector, events: TailEvents) -> Shares:
    entries, horizon = rows.entries, projector.horizon
    unweighted = replace(entries, delta=0 * entries.delta, gamma=0 * entries.gamma)  # expired rows need loadings too
    exposure = next(projector.exposures([Sensitivities.joined([netted, unweighted]).pooled()]))
    _, firsts, places = np.unique(entries.pair, return_index=True, return_inverse=True)
    linear, square = events.moments(exposure, entries.first[firsts], entries.second[firsts])
    by_delta = (entries.delta * np.sqrt(horizon))[:, None] * linear[places]
    by_gamma = (entries.weighted_gamma * horizon)[:, None] * square[places]
    gains = entries.theta[:, None] * horizon + by_delta + by_gamma
    return rows.shares(entries.owner, entries.first, entries.second, -gains)
