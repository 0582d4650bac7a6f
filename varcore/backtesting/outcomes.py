"""What followed a forecast. Prices are (n_series, n_days), and NaN where there is none."""

from collections.abc import Iterable

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.moves import LONGEST_BRIDGE, carried, faulty_prices, move_between
from varcore.market.series import Traits
from varcore.portfolio.sensitivities import Ledger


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
