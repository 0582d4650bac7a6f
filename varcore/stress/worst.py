"""The window in which a book's historical VaR is largest, from one series of its losses."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from varcore.arrays import FloatArray
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.market.series import Witnessed
from varcore.market.witnesses import Witnesses
from varcore.portfolio.books import ROOT
from varcore.simulation.revaluation import Revaluation
from varcore.simulation.sample import rank_of
from varcore.simulation.scenarios import Past

_WINDOWS_AT_ONCE = 2000


@dataclass(frozen=True)
class Losses:
    loss: FloatArray  # (n_days,) of the total, over the horizon that ends on each


def roughly_filled(moves: FloatArray, sample: Witnessed) -> FloatArray:
    """Where a series has no move, it follows the market by its beta. That is enough to choose a window by."""
    scores = Witnesses.of(sample.factor, sample.moves).scores
    market, known = scores.sum(axis=0) / np.maximum(np.count_nonzero(scores, axis=0), 1), ~np.isnan(moves)
    filled, gappy = np.nan_to_num(moves), np.flatnonzero(~known.all(axis=1))
    beta = filled[gappy] @ market / (known[gappy] @ market**2 + 1e-300)
    filled[gappy] += np.outer(beta, market) * ~known[gappy]
    return filled


def total_losses(holdings: Holdings, past: Past, horizon: Horizon) -> Losses:
    books = replace(holdings, books=[ROOT] * len(holdings.books)).owned_among([ROOT])
    losses = np.zeros((1, past.paths))
    Revaluation.of(books, horizon).add_losses(past.block(0), losses)
    return Losses(losses[0])


def worst_end(losses: FloatArray, paths: int, level: float) -> int:
    """The last of the so many losses in a row whose VaR is largest. Among equals AVaR decides, then the variance."""
    windows, found = sliding_window_view(losses, min(paths, len(losses))), []
    for start in range(0, len(windows), _WINDOWS_AT_ONCE):
        some = windows[start : start + _WINDOWS_AT_ONCE]
        rank = rank_of(some.shape[1], level) - 1
        tail = np.sort(np.partition(some, rank, axis=1)[:, rank:], axis=1)
        found.append(np.array([np.einsum("ij,ij->i", some, some), tail.sum(axis=1), tail[:, 0]]))
    return int(np.lexsort(np.hstack(found))[-1]) + windows.shape[1] - 1
