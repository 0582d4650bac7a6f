"""What followed a forecast. Prices are (n_series, n_days), and NaN where there is none."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.market.moves import LONGEST_BRIDGE, carried, faulty_prices, move_between
from varcore.market.series import Factors, Moves, SeriesChunk, Traits
from varcore.portfolio.sensitivities import Ledger
from varcore.portfolio.tree import Tree, add_to_parents, places
from varcore.simulation.past import over_horizon
from varcore.stress.shocks import losses_under


def stopped(prices: FloatArray, today: int, horizon: int) -> BoolArray:
    """The series that have no price for longer than a holiday, up to the column `today` or from it on."""
    before = prices[:, max(today - LONGEST_BRIDGE, 0) : today + 1]
    after = prices[:, today + 1 : today + 1 + max(horizon, LONGEST_BRIDGE + 1)]
    return np.asarray(np.isnan(before).all(axis=1) | (np.isnan(after).all(axis=1) & bool(after.size)))


def last_moves(prices: FloatArray, traits: Traits, lengths: IntArray) -> FloatArray:
    """Over the last days, which have these `lengths`: between last known prices, and scaled if days are absent.

    NaN for a series that has no new price.
    """
    horizon = len(lengths)
    recent = prices[:, -horizon - LONGEST_BRIDGE - 1 :]
    recent = np.where(faulty_prices(recent, traits.absolute[:, None]), np.nan, recent)
    recent[traits.inverted] **= -1
    last = carried(recent)
    moves = move_between(last[:, -horizon - 1], last[:, -1], traits.absolute)
    moves[np.isnan(recent[:, -horizon:]).all(axis=1)] = np.nan
    return moves / np.sqrt(lengths.mean())


def unobserved(priced: Iterable[Ledger], quoted: BoolArray) -> list[str]:
    """The nodes that have risk, and no price for any of it. Their loss of nothing would pass any test."""
    at_risk, seen = set[str](), set[str]()
    for ledger in priced:
        risky = ledger.entries.take(ledger.entries.is_risky)
        at_risk.update(ledger.owners[owner] for owner in np.unique(risky.owner).tolist())
        seen.update(
            ledger.owners[owner]
            for owner in np.unique(risky.owner[quoted[risky.first] | quoted[risky.second]]).tolist()
        )
    return sorted(at_risk - seen)


def moves_over(history: Iterable[SeriesChunk], days: tuple[int, int], theirs: Factors, ours: Factors) -> Moves:
    """Of `ours`, in one column, over some days of another run's window. NaN for a series without a price on those."""
    found = [np.empty(0)]
    for chunk in history:
        daily = chunk.moves[:, slice(*days)]
        whole = over_horizon(np.nan_to_num(daily), chunk.absolute, daily.shape[1])[:, 0]
        found.append(np.where(np.isnan(daily).all(axis=1), np.nan, whole))
    number = places(ours.names, theirs.names[: theirs.priced])
    moves = np.append(np.concatenate(found), np.nan)[number]
    return Moves(np.where(ours.absolute == theirs.absolute[number], moves, np.nan)[:, None])


@dataclass(frozen=True)
class Followed:
    """By node. It adds up over chunks."""

    loss: FloatArray
    seen: FloatArray  # counts of positions that had a price, and of those that had none
    unseen: FloatArray


def followed(holdings: Holdings, tree: Tree, moves: Moves, horizon: Horizon) -> Followed:
    """A series without a move stands still."""
    own, quoted, counts = (
        holdings.live().owned_among(tree.nodes),
        ~np.isnan(moves.moves[:, 0]),
        np.zeros((2, len(tree.nodes))),
    )
    risky = own.given.take(own.given.is_risky)
    for owner, factor in [*((table.book, table.factor) for table in own.tables), (risky.owner, risky.first)]:
        for count, wanted in zip(counts, (quoted[factor], ~quoted[factor]), strict=True):
            count += np.bincount(owner[wanted & (factor >= 0)], minlength=len(count))
    loss = losses_under(holdings, tree, Moves(np.nan_to_num(moves.moves)), horizon).loss[:, 0]
    return Followed(loss, *(add_to_parents(count, tree.nodes) for count in counts))
