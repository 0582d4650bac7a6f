"""The one form that every covariance takes, and the way there from a dense matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, Columnar, FloatArray, IntArray
from varcore.errors import InputError

# A correlation that is wrong by this much is taken for rounding: about four printed digits.
ROUNDING = 5e-4


@dataclass(frozen=True)
class Loadings(Columnar):
    """Moves R = Bz + σ∘e, where all of z and e are uncorrelated and have unit variance."""

    common: FloatArray  # B: (n_factors, n_drivers)
    private: FloatArray  # σ: (n_factors,)

    @property
    def drivers(self) -> int:
        return self.common.shape[1]

    def only(self, moving: BoolArray) -> "Loadings":
        """The other factors never move."""
        return Loadings(self.common * moving[:, None], self.private * moving)

    def summed(self, weights: Sequence[float]) -> Self:
        """One factor that moves by this sum of the others' moves. Its private noise is as large, but its own."""
        return type(self)((np.array(weights) @ self.common)[None], np.array([np.linalg.norm(self.private * weights)]))

    def promoted(self, factors: IntArray, hubs: IntArray) -> Self:
        """The same model with one more driver for each of the sorted `hubs`, in place of its private noise.

        `factors` names this table's rows.
        """
        rows = np.flatnonzero(np.isin(factors, hubs))
        added, private = np.zeros((len(factors), len(hubs))), self.private.copy()
        added[rows, np.searchsorted(hubs, factors[rows])] = private[rows]
        private[rows] = 0
        return type(self)(np.hstack([self.common, added]), private)


def square_root(covariance: FloatArray, names: Sequence[str] | None = None) -> tuple[FloatArray, str | None]:
    """A matrix B with BBᵀ = covariance, and a description of the repair if one was needed.

    The work is done on correlations, so that factors in small units count as much as any. A rounding-sized
    fault is repaired and keeps every variance; a larger one is refused.
    """

    def name(index: int) -> str:
        return names[index] if names is not None else f"factor {index}"

    variance = covariance.diagonal()
    if variance.min(initial=0) < 0:
        worst = int(variance.argmin())
        raise InputError(f"the variance of {name(worst)} is {variance[worst]:g}. A variance cannot be negative.")
    volatility = np.sqrt(variance)
    # A riskless factor has no unit of its own; any covariance that it has must still show as a fault.
    unit = np.where(volatility > 0, volatility, volatility[volatility > 0].min(initial=1.0))
    correlation = covariance / unit / unit[:, None]
    repairs = []
    if not np.array_equal(covariance, covariance.T):
        skew = np.abs(correlation - correlation.T)
        row, column = divmod(int(skew.argmax()), len(skew))
        if skew[row, column] > 2 * ROUNDING:
            raise InputError(
                f"the covariance of {name(row)} and {name(column)} is {covariance[row, column]:g} one way and "
                f"{covariance[column, row]:g} the other. Give a symmetric matrix."
            )
        if skew[row, column] > 1e-12:
            repairs.append("was not quite symmetric, and its two halves were averaged")
        correlation = (correlation + correlation.T) / 2

    root = _cholesky(correlation)
    if root is None:
        values, vectors = np.linalg.eigh(correlation)
        # Independent errors of size ε move an eigenvalue by up to about ε√n.
        if values[0] < -ROUNDING * np.sqrt(len(values)):
            culprits = ", ".join(name(int(index)) for index in np.argsort(-np.abs(vectors[:, 0]))[:3])
            raise InputError(
                f"the covariance is not positive semidefinite: its correlations have an eigenvalue of {values[0]:.3g}, "
                f"too large for rounding, mostly in {culprits}. Estimate all of it from the same days, or give prices."
            )
        noise = 8 * np.finfo(float).eps * len(values) ** 0.5 * values[-1]
        root = vectors[:, values > noise] * np.sqrt(values[values > noise])
        if values[0] < -max(noise, 1e-12):
            root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-300)
            repairs.append(
                f"was not positive semidefinite (its correlations had an eigenvalue of {values[0]:.2g}), and was "
                "repaired: negative eigenvalues were set to zero and the variances kept"
            )
    return root * volatility[:, None], f"the covariance {'; it '.join(repairs)}." if repairs else None


def _cholesky(correlation: FloatArray) -> FloatArray | None:
    """The quick root, unless the matrix is so near singular that a perfect hedge would keep a rounding's risk."""
    try:
        root = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return None
    return np.asarray(root, float) if root.diagonal().min(initial=1) > 1e-5 else None
