"""One node's sensitivities beside the loadings of the factors that it holds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.loadings import Loadings
from varcore.portfolio.sensitivities import Sensitivities
from varcore.projection.quadratic import QuadraticLoss


@dataclass(frozen=True)
class Exposure:
    """The P&L θ + δᵀR + ½RᵀΓR over the horizon, where R has the `loadings` and Γ is sparse."""

    factors: IntArray  # (n,) sorted
    loadings: Loadings
    theta: float
    delta: FloatArray  # (n,)
    gamma: FloatArray  # (n,) the diagonal
    pairs: IntArray  # (2, n_pairs) rows of this table, each pair once
    cross: FloatArray  # (n_pairs,)

    @classmethod
    def of(cls, entries: Sensitivities, places: IntArray, loadings: Loadings, horizon: float) -> Self:
        """From one owner's netted entries and one-day `loadings`, in which each factor has its row at `places`.

        The horizon goes into the sensitivities: scaling them is the same as scaling the covariance.
        """
        own = entries.first == entries.second
        factors = entries.first if own.all() else np.union1d(entries.first, entries.second)
        rows = slice(None) if own.all() else np.searchsorted(factors, entries.first[own])
        delta, gamma = np.zeros((2, len(factors)))
        delta[rows], gamma[rows] = entries.delta[own] * np.sqrt(horizon), entries.gamma[own] * horizon
        tied = ~own & (entries.gamma != 0)
        return cls(
            factors,
            loadings if len(factors) == len(loadings.private) else loadings.take(places[factors]),
            float(entries.theta.sum()) * horizon,
            delta,
            gamma,
            np.searchsorted(factors, np.array([entries.first[tied], entries.second[tied]])),
            entries.gamma[tied] * horizon,
        )

    @property
    def curved(self) -> BoolArray:
        """Which factors have any gamma."""
        curved = self.gamma != 0
        curved[self.pairs.ravel()] = True
        return curved

    def gamma_times(self, matrix: FloatArray) -> FloatArray:
        """Γ @ matrix."""
        product = self.gamma[:, None] * matrix
        if len(self.cross):
            from scipy.sparse import csr_array

            half = csr_array((self.cross, tuple(self.pairs)), shape=(len(self.factors),) * 2)
            product += half @ matrix + half.T @ matrix
        return product

    def diagonalised(self) -> QuadraticLoss:
        """The exact loss, worked out on the side of the factors that have gamma: quick while those are few."""
        common, private, curved = self.loadings.common, self.loadings.private, self.curved
        count = int(curved.sum())
        noisy = np.diag(private[curved])[private[curved] > 0]
        # Columns: each curved factor's move, then the P&L of all deltas, in terms of independent unit noises.
        columns = np.zeros((self.loadings.drivers + len(noisy) + 1, count + 1))
        columns[:-1, :count] = np.vstack([common[curved].T, noisy])
        columns[:-1, count] = np.concatenate([self.delta @ common, noisy @ self.delta[curved]])
        columns[-1, count] = np.linalg.norm((private * self.delta)[~curved])
        # QR rather than a root of the covariance, whose rounding would leave 1e-8 of a perfect hedge.
        triangle = np.asarray(np.linalg.qr(columns, mode="r"))
        moves = np.zeros((len(curved), len(triangle))) if len(self.cross) else triangle[:, :count].T
        if len(self.cross):
            moves[curved] = triangle[:, :count].T
            hessian = moves.T @ self.gamma_times(moves)
        else:
            hessian = moves.T @ (self.gamma[curved, None] * moves)
        return QuadraticLoss.of_profit(self.theta, triangle[:, count], hessian)
