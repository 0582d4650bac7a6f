"""The data that tail laws are fitted to.

With more factors than days, in-sample Mahalanobis distances are all alike and say nothing of tails. The evidence
is therefore the few leading drivers, each day measured against the volatility forecast of the day before.
"""

from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.errors import InputError
from varcore.parameters import FEWEST_DAYS

TAIL_DRIVERS = 10
_BLOCK = 32


@dataclass(frozen=True)
class Evidence:
    """Squared lengths of standardised moves in `dimension` drivers, and how much each counts."""

    distances: FloatArray
    dimension: int
    weights: FloatArray | None = None

    def mean(self, values: FloatArray) -> float:
        return float(values.mean() if self.weights is None else values @ self.weights / self.weights.sum())

    def total(self, values: FloatArray) -> float:
        return float(values.sum() if self.weights is None else values @ self.weights)


@dataclass(frozen=True)
class Scores:
    """The leading drivers' standardised moves, (n_days, n), and each driver's share of their variance."""

    values: FloatArray
    shares: FloatArray

    def jointly(self) -> Evidence:
        return Evidence(np.maximum((self.values**2).sum(axis=1), 1e-12), len(self.shares))

    def singly(self) -> Evidence:
        """Each driver alone, counted by its share, for a law whose margins have its own parameters.

        A book's loss is one direction, and the market's is fatter-tailed than ten drivers are together.
        """
        return Evidence(np.maximum(self.values.ravel() ** 2, 1e-12), 1, np.tile(self.shares, len(self.values)))


@dataclass(frozen=True)
class Fit:
    """A law's fitted parameters, and why not to trust them if there is a reason."""

    parameters: dict[str, float]
    log_likelihood: float
    doubt: str | None = None


def forecast_variance(series: FloatArray, decay: float) -> FloatArray:
    """EWMA variances of (n, n_days) series: column t uses the days before t, and an extra one is tomorrow's.

    The recursion starts from the mean square of the first thirty days, or of all if those were still. It advances
    a block of days at a time, as one matrix product.
    """
    squares, variance = series**2, np.empty((len(series), series.shape[1] + 1))
    start = squares[:, :FEWEST_DAYS].mean(axis=1)
    variance[:, 0] = np.where(start > 0, start, squares.mean(axis=1))
    ages = np.arange(_BLOCK) - np.arange(_BLOCK)[:, None]
    news, memory = np.triu((1 - decay) * decay ** np.maximum(ages, 0)), decay ** np.arange(1, _BLOCK + 1)
    for day in range(0, series.shape[1], _BLOCK):
        size = min(_BLOCK, series.shape[1] - day)
        variance[:, day + 1 : day + size + 1] = (
            squares[:, day : day + size] @ news[:size, :size] + variance[:, day, None] * memory[:size]
        )
    return variance


def standard_scores(drivers: FloatArray, eigenvalues: FloatArray, open_days: BoolArray, decay: float | None) -> Scores:
    """Standardise `drivers` (n_days, n) by their EWMA forecast, or by their whole variance if `decay` is None.

    Days on which nothing moved are left out: they would let a likelihood grow without bound.
    """
    series = drivers[open_days, :TAIL_DRIVERS]
    if len(series) < FEWEST_DAYS or not series.size:
        raise InputError(
            f"Prices move on {len(series)} days of the window, and fitting tails takes {FEWEST_DAYS}. "
            "Give more history, or the method's parameters in its [method] table."
        )
    overall = (series**2).mean(axis=0)
    variance = overall if decay is None else np.maximum(forecast_variance(series.T, decay).T[:-1], 1e-4 * overall)
    return Scores(series / np.sqrt(variance), eigenvalues[:TAIL_DRIVERS] / eigenvalues[:TAIL_DRIVERS].sum())
