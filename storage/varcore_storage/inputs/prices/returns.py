"""Daily returns, as the prices that they compound to. Those start from 100 on the day before a series' first."""

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.market.series import Traits
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.prices.grid import PriceGrid

_START = 100.0


def day_before(day: int) -> int:
    """The weekday."""
    return int(np.busday_offset(np.datetime64(day, "D"), -1, roll="forward").astype(int))


class Compounded:
    """A `PriceGrid`. For a series that is `absolute`, the file has differences. Curves are as they are."""

    def __init__(self, file: PriceGrid, name: str, series: list[str], days: IntArray, traits: Traits) -> None:
        self._file, self._name, self._series, self._days, self._traits = file, name, series, days, traits
        self._faults: dict[int, str] = {}

    def read(self, factors: slice, first: int, last: int) -> FloatArray:
        returns, absolute = self._file.read(factors, 0, last), self._traits.absolute[factors, None]
        known = np.isfinite(returns)
        ruinous = known & (returns <= -1) & ~absolute
        levels = (2 * (returns > 0.5).sum(axis=1) > known.sum(axis=1)) & ~absolute[:, 0]
        for row in np.flatnonzero(ruinous.any(axis=1) & ~levels).tolist():
            at = int(np.flatnonzero(ruinous[row])[-1])
            text = f"a return of {returns[row, at]:g} is a loss of all or more. Write -0.02 for a fall of 2%"
            self._faults[factors.start + row] = f"on {iso(self._days[at])}: {text}"
        for row in np.flatnonzero(levels).tolist():
            self._faults[factors.start + row] = "looks like prices, and not like returns. Write 0.02 for a rise of 2%"
        faulty = np.isinf(returns) | ruinous | (levels[:, None] & known)
        steps = np.where(known & ~faulty, returns, 0.0)
        prices = np.where(absolute, np.cumsum(steps, axis=1), np.cumprod(1 + steps * ~absolute, axis=1) * _START)
        begun = np.logical_or.accumulate(known, axis=1)
        known[:, :-1] |= begun[:, 1:] & ~begun[:, :-1]
        prices = np.where(faulty, np.inf, np.where(known, prices, np.nan))
        return np.where(self._traits.tenor[factors, None], returns, prices)[:, first:].copy()

    def fault(self, factor: int, day: int) -> str:
        if factor in self._faults:
            return f"{self._name}: {self._series[factor]} {self._faults[factor]}."
        return self._file.fault(factor, day)

    def where(self, factor: int, day: int) -> str:
        return self._file.where(factor, day)
