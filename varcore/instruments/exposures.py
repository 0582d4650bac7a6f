"""The value and the greeks of holdings, in the results' currency."""

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.cash_flows import BASIS_POINT, CashFlows
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import TRADING_DAYS
from varcore.market.curves import Curves
from varcore.portfolio.exposures import SUMS, Exposures

_POINT = 0.01  # of volatility


def exposures_of(holdings: Holdings, curves: Curves) -> Exposures:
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
            dv01=table.units * table.worth.dv01 if isinstance(table, CashFlows) else np.zeros(len(table)),
            others=((table.has_underlying & (table.units < 0)) | (not table.outright)).astype(float),
        )
    given, unknown = holdings.given, np.full(len(holdings.given), np.nan)
    of_prices = ~np.isin(given.first, curves.factors)
    add(
        given.owner,
        given.delta * of_prices,
        value=unknown,
        gamma=given.gamma * (given.first == given.second) * of_prices,
        theta=given.theta,
        dv01=-BASIS_POINT * given.delta * np.isin(given.first, curves.rate_factors),
        others=np.ones(len(given)),
    )
    return Exposures.of_books(holdings.books, sums)
