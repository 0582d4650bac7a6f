"""Shares under a law that is inverted: each entry's expected loss, given that the node's is VaR or beyond."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from varcore.attribution.shares import NodeRows, Shares
from varcore.errors import InputError
from varcore.inversion.contributions import TailEvents
from varcore.market.model import Model
from varcore.projection.parts import Projector
from varcore.projection.summary import Summary

_MOST_PROMOTED = 4000


def untied(model: Model, chunks: Iterable[NodeRows], node: str) -> Model:
    """With drivers made of the node's private noises that are tied to each other or to another chunk."""
    tied = [model.hubs]
    for entries in (rows.entries for rows in chunks):
        tied += [entries.tied(model.hubs), np.intersect1d([entries.first, entries.second], model.deferred)]
    hubs = np.unique(np.concatenate(tied))
    if len(hubs) > _MOST_PROMOTED:
        raise InputError(
            f"Cross-gammas tie {len(hubs):,} factors of {node}; the limit is {_MOST_PROMOTED:,}. Explain its books."
        )
    return replace(model, hubs=hubs)


def summary_of(rows: NodeRows, projector: Projector) -> Summary:
    return Summary.of(next(projector.exposures([rows.entries.pooled()])), projector.keep)


def exact_shares(rows: NodeRows, projector: Projector, events: TailEvents) -> Shares:
    entries, horizon = rows.entries, projector.horizon
    exposure = next(projector.exposures([entries.pooled()]))
    _, firsts, places = np.unique(entries.pair, return_index=True, return_inverse=True)
    linear, square = events.moments(exposure, entries.first[firsts], entries.second[firsts])
    by_delta = (entries.delta * np.sqrt(horizon))[:, None] * linear[places]
    by_gamma = (entries.weighted_gamma * horizon)[:, None] * square[places]
    gains = entries.theta[:, None] * horizon + by_delta + by_gamma
    return rows.shares(entries.owner, entries.first, entries.second, -gains)
