"""How far each factor's moves are from normal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray

STATISTICS = ("volatility", "skewness", "kurtosis", "jarque_bera", "jarque_bera_p", "coverage")
_SLAB = 128


@dataclass(frozen=True)
class Description:
    statistics: FloatArray  # a row for each of `STATISTICS`


@dataclass(frozen=True)
class Statistics:
    """Of every series in the prices."""

    names: list[str]
    held: BoolArray
    values: dict[str, FloatArray]

    @classmethod
    def of(cls, names: list[str], held: IntArray, chunks: Sequence[Description]) -> Self:
        table = np.hstack([chunk.statistics for chunk in chunks])
        return cls(names, np.isin(np.arange(len(names)), held), dict(zip(STATISTICS, table, strict=True)))


def describe(moves: FloatArray, bridged: IntArray) -> Description:
    """Over the days that each factor has (not NaN).

    Volatility is daily, a normal's kurtosis is 3, and coverage is the share of days with a price of their own.
    """
    sums = np.empty((4, len(moves)))
    for start in range(0, len(moves), _SLAB):
        slab = moves[start : start + _SLAB]
        known = ~np.isnan(slab)
        days = known.sum(axis=1)
        if known.all():
            centred = slab - slab.mean(axis=1, keepdims=True)
        else:
            centred = np.nan_to_num(slab - (np.nansum(slab, axis=1) / np.maximum(days, 1))[:, None])
        squares = centred * centred
        pairs = (centred, centred), (squares, centred), (squares, squares)
        sums[:, start : start + _SLAB] = days, *(np.einsum("ij,ij->i", *pair) for pair in pairs)
    days = sums[0]
    with np.errstate(all="ignore"):
        variance, third, fourth = sums[1:] / days
        skewness, kurtosis = third / variance**1.5, fourth / variance**2
        statistic = days / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)
        volatility = np.sqrt(variance * days / (days - 1))
    coverage = (days - bridged) / moves.shape[1]
    return Description(np.array([volatility, skewness, kurtosis, statistic, np.exp(-statistic / 2), coverage]))
