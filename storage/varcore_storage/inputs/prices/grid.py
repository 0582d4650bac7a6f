"""Prices by factor and date, and the way that a file's cells come to be that."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.arrays import Columnar, FloatArray, IntArray


class PriceGrid(Protocol):
    def read(self, factors: slice, first: int, last: int) -> FloatArray:
        """(n_factors, n_days) from the `first` date to the `last`: NaN for no price, infinity for a faulty one."""

    def fault(self, factor: int, day: int) -> str:
        """Why a factor that has been read has a faulty price."""

    def where(self, factor: int, day: int) -> str:
        """The cell of a price that has been read, and is not above zero."""


@dataclass(frozen=True)
class Entries(Columnar):
    """Cells that are not empty, in the order of their files' rows."""

    factor: IntArray
    day: IntArray  # its place among all dates
    price: FloatArray
    member: IntArray  # the file's place in its folder
    line: IntArray


def scatter(prices: FloatArray, cells: IntArray, values: FloatArray, rule: str | None) -> tuple[IntArray, FloatArray]:
    """Add `values` to the `cells` of a flat array of prices. Without a `rule`, two for one cell make it faulty.

    Returns the places among the values of such clashes, and the prices that they met.
    """
    before = prices[cells]
    prices[cells] = values
    if np.isnan(before).all() and np.array_equal(prices[cells], values):
        return np.empty(0, int), np.empty(0)
    # Undo, and add them one layer at a time in the file's order.
    prices[cells] = before
    left, clashes, met = np.arange(len(cells)), [np.empty(0, int)], [np.empty(0)]
    while len(left):
        layer = np.unique(cells[left], return_index=True)[1]
        now, left = left[layer], np.delete(left, layer)
        old, new = prices[cells[now]], values[now]
        if rule:
            prices[cells[now]] = np.where(np.isnan(old) | (rule == "last"), new, old)
            continue
        clash = np.isfinite(old) & np.isfinite(new) & (old != new)
        prices[cells[now]] = np.where(clash, np.inf, np.fmax(old, new))
        clashes.append(now[clash])
        met.append(old[clash])
        left = left[~np.isinf(prices[cells[left]])]
    return np.concatenate(clashes), np.concatenate(met)
