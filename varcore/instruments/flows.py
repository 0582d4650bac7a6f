"""Dated amounts, netted by owner. Values and sensitivities are linear in them, so each is one sparse product."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from varcore.arrays import Columnar, FloatArray, IntArray
from varcore.market.curves import Curves
from varcore.portfolio.sensitivities import Sensitivities

CURRENCY = 4  # the place of the exchange rate among a date's factors


@dataclass(frozen=True)
class Dates(Columnar):
    """When an amount is due, on which curves, and in which currency."""

    time: FloatArray  # years from today
    curve: IntArray
    spread_curve: IntArray
    currency_factor: IntArray
    currency_scale: FloatArray

    def nearer(self, years: float) -> Self:
        return replace(self, time=np.maximum(self.time - years, 0))

    def exposures(self, curves: Curves) -> tuple[IntArray, FloatArray]:
        """(n, 5) factors, and the relative gain for a unit move of each: two of each curve, then the currency's."""
        (rates, falls), (spreads, more) = (curves.slopes(one, self.time) for one in (self.curve, self.spread_curve))
        factors = np.column_stack([rates, spreads, self.currency_factor])
        return factors, np.column_stack([-falls, -more, self.currency_scale]) * (factors >= 0)

    def carriers(self, curves: Curves) -> tuple[IntArray, FloatArray]:
        """(n, 2) the tenors to which what time alone does is put down, and their shares."""
        factors, slopes = curves.slopes(self.curve, np.maximum(self.time, 1e-9))
        return factors, slopes / slopes.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Flows:
    """Present values in the results' currency, (n_owners, n_dates)."""

    curves: Curves
    elapsed: float  # years
    owners: IntArray
    dates: Dates
    now: csr_array
    then: csr_array  # once that time has passed, on the same curves. It has the same entries

    @property
    def carry(self) -> csr_array:
        return csr_array((self.then.data - self.now.data, self.now.indices, self.now.indptr), self.now.shape)

    def summed(self, amounts: csr_array, keys: IntArray, units: np.ndarray) -> tuple[IntArray, IntArray, np.ndarray]:
        """Each date has some `keys`, and for each what a unit amount adds to it. Returns owners, keys and sums."""
        rows, places = np.nonzero(units)
        distinct, columns = np.unique(keys[rows, places], return_inverse=True)
        found = (amounts @ csr_array((units[rows, places], (rows, columns)), (len(keys), len(distinct)))).tocoo()
        return self.owners[found.row], distinct[found.col], found.data

    def sensitivities(self) -> Sensitivities:
        """Key-rate deltas and their cross-gammas, with the carry as theta."""
        factors, gains = self.dates.exposures(self.curves)
        one, other = np.triu_indices(factors.shape[1])
        low, high = np.minimum(factors[:, one], factors[:, other]), np.maximum(factors[:, one], factors[:, other])
        # Deltas and gammas go through the product together, as the two parts of complex numbers.
        units = gains[:, one] * ((one == other) + 1j * gains[:, other] * (one != CURRENCY))
        owner, pair, sums = self.summed(self.now, low << 32 | high, units)
        risks = Sensitivities(owner, pair >> 32, pair & 0xFFFFFFFF, sums.real, sums.imag, np.zeros(len(owner)))
        owner, tenor, theta = self.summed(self.carry, *self.dates.carriers(self.curves))
        return Sensitivities.joined([risks, Sensitivities(owner, tenor, tenor, 0 * theta, 0 * theta, theta)])
