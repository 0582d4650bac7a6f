"""The market's principal components, from a days × days Gram matrix that adds up over chunks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray

SLAB = 96  # series whose moves stay in the cache through several passes


def standardised(moves: FloatArray) -> FloatArray:
    """Each row less its mean and scaled to unit length, so that products of rows are correlations.

    A row that does not vary becomes zero.
    """
    scores = np.empty(moves.shape)
    for start in range(0, len(moves), SLAB):
        slab, centred = moves[start : start + SLAB], scores[start : start + SLAB]
        np.subtract(slab, slab.mean(axis=1, keepdims=True), out=centred)
        length = np.sqrt(np.einsum("ij,ij->i", centred, centred))
        varies = length > 1e-12 * np.abs(slab[:, 0])
        centred *= np.divide(1, length, out=np.zeros_like(length), where=varies)[:, None]
    return scores


@dataclass(frozen=True)
class Drivers:
    """The leading components of a correlation matrix."""

    eigenvalue: FloatArray
    drivers: FloatArray  # (n_days, n_drivers), orthonormal
    total: FloatArray  # (n_days,) the sum of the series' standardised moves
    open: BoolArray  # the days on which any moved


@dataclass(frozen=True)
class Scatter:
    """What the reduction needs of a set of series without gaps.

    While there are fewer series than days, their standardised moves are smaller than their Gram matrix and
    stand for it.
    """

    rows: FloatArray  # (n, n_days)
    gram: FloatArray  # (n_days, n_days) of all series that are not in `rows`; empty if there are none
    total: FloatArray  # (n_days,) the sum of standardised moves
    moving: FloatArray  # (n_days,) how many series moved

    @classmethod
    def of(cls, moves: FloatArray) -> Self:
        rows = standardised(moves)
        return cls(
            rows,
            np.empty((0, 0)),
            rows.sum(axis=0),
            (moves != 0).view(np.uint8).sum(axis=0, dtype=np.int32).astype(float),
        )._compact()

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        grams = [part.gram for part in parts if part.gram.size]
        return cls(
            np.vstack([part.rows for part in parts]),
            sum(grams[1:], grams[0]) if grams else np.empty((0, 0)),
            np.sum([part.total for part in parts], axis=0),
            np.sum([part.moving for part in parts], axis=0),
        )._compact()

    def _compact(self) -> Self:
        if len(self.rows) <= len(self.total) and not self.gram.size:
            return self
        gram = self.rows.T @ self.rows
        return type(self)(self.rows[:0], gram + self.gram if self.gram.size else gram, self.total, self.moving)

    def components(self, most: int) -> Drivers:
        from scipy.linalg import eigh

        matrix = self.gram if self.gram.size else self.rows @ self.rows.T
        wanted = max(len(matrix) - most, 0), len(matrix) - 1
        values, vectors = eigh(matrix, subset_by_index=wanted) if len(matrix) > 4 * most else np.linalg.eigh(matrix)
        leading = np.flatnonzero(values > 1e-12 * max(values.max(initial=0), 1))[::-1][:most]
        values, vectors = values[leading], vectors[:, leading]
        if not self.gram.size:
            vectors = self.rows.T @ vectors / np.sqrt(values)
        # LAPACK's choice of sign would make simulated paths depend on the chunks.
        signs = np.where(np.cos(np.arange(len(vectors))) @ vectors < 0, -1, 1)
        return Drivers(values, vectors * signs, self.total, self.moving > 0)
