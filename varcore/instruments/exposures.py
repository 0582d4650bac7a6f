"""The value and the greeks of holdings, in the results' currency."""

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import TRADING_DAYS
from varcore.portfolio.exposures import SUMS, Exposures

_POINT = 0.01  # of volatility


def exposures_of(holdings: Holdings) -> Exposures:
    sums = {name: np.zeros(len(holdings.books)) for name in SUMS}

    def add(owner: IntArray, delta: FloatArray, **others: FloatArray) -> None:
        own = {"positions": None, "long": np.maximum(delta, 0), "short": np.maximum(-delta, 0), **others}
        for name, amounts in own.items():
            sums[name] += np.bincount(owner, amounts, len(holdings.books))

    for table in holdings.live().tables:
        greeks, money = table.greeks(), table.money
        add(
            table.book,
            money * greeks.delta * np.abs(table.spot),
            value=money * greeks.value,
            gamma=money * greeks.gamma * np.where(table.absolute, 1.0, table.spot**2),
            vega=money * greeks.vega * _POINT,
            theta=money * greeks.theta / TRADING_DAYS,
            others=((table.has_underlying & (table.units < 0)) | (not table.outright)).astype(float),
        )
    given, unknown = holdings.given, np.full(len(holdings.given), np.nan)
    gamma = given.gamma * (given.first == given.second)
    add(given.owner, given.delta, value=unknown, gamma=gamma, theta=given.theta, others=np.ones(len(given)))
    return Exposures.of_books(holdings.books, sums)
