"""Netted cash flows under many moves: one exponential for each date and path, and one product."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.sparse import csr_array
from scipy.special import exprel

from varcore.arrays import FloatArray, IntArray, runs
from varcore.instruments.flows import CURRENCY, Dates, Flows
from varcore.market.curves import Curves

_NUMBERS_AT_ONCE = 2**20  # dates × paths
_NODES, _LONGEST_SPAN = 16, 10.0  # of a polynomial, and the years that one may cover
_COST_OF_A_DATE = 8  # in products


@dataclass(frozen=True)
class Discounting:
    """A date's value grows by exp(`slopes` · moves), and with its currency."""

    owners: IntArray
    carry: FloatArray  # by owner: the gain if nothing moves
    amounts: csr_array  # (n_owners, n_dates) values at the horizon
    factors: IntArray  # sorted
    places: IntArray  # (n_dates, 5) among those, as `Dates.exposures` has them
    slopes: FloatArray

    @classmethod
    def of(cls, flows: Flows, condense: bool = True) -> Self:
        dates, amounts = flows.dates.nearer(flows.elapsed), flows.then
        if condense and len(dates.time):
            nodes, weights = _on_nodes(dates, flows.curves)
            if len(nodes.time) * (len(flows.owners) + _COST_OF_A_DATE) < amounts.nnz + _COST_OF_A_DATE * len(
                dates.time
            ):
                dates, amounts = nodes, amounts @ weights
        factors, slopes = dates.exposures(flows.curves)
        distinct = np.unique(factors[factors >= 0])
        return cls(flows.owners, flows.carry.sum(axis=1), amounts, distinct, np.searchsorted(distinct, factors), slopes)

    @property
    def nbytes(self) -> int:
        return 12 * self.amounts.nnz + self.places.nbytes + self.slopes.nbytes

    def pooled(self, held: csr_array) -> Iterator[Self]:
        """For each row of `held`, (n, n_owners), that has any: its owners' amounts together, on only their dates."""
        amounts, carry = held @ self.amounts, held @ self.carry
        for row in np.flatnonzero(np.diff(held.indptr)).tolist():
            own = slice(*amounts.indptr[row : row + 2])
            dates = amounts.indices[own]
            alone = np.array([row]), carry[[row]], csr_array(amounts.data[None, own])
            yield type(self)(*alone, self.factors, self.places[dates], self.slopes[dates])

    def gains(self, moves: FloatArray) -> FloatArray:
        """(n_dates, n_paths) of a unit, under the moves of the `factors`."""
        gains = np.expm1(self._rates @ moves)
        foreign = np.flatnonzero(self.slopes[:, CURRENCY])
        gains[foreign] += (1 + gains[foreign]) * self._exchanged(moves, foreign)
        return gains

    def add_losses(self, moves: FloatArray, losses: FloatArray) -> None:
        step = _NUMBERS_AT_ONCE // max(self.amounts.shape) + 1
        for paths in (slice(start, start + step) for start in range(0, moves.shape[1], step)):
            losses[self.owners, paths] -= self.carry[:, None] + self._weights @ self.gains(moves[:, paths])

    def gains_by_factor(self, moves: FloatArray, weights: FloatArray) -> FloatArray:
        """(n_dates, 5, n) parts of a unit's gain, summed over the paths with each column of `weights`.

        Tenors share by what each adds to the exponent. What they and the currency only do together is halved.
        """
        found, step = np.zeros((*self.places.shape, weights.shape[1])), _NUMBERS_AT_ONCE // len(self.places) + 1
        for paths in (slice(start, start + step) for start in range(0, moves.shape[1], step)):
            own = moves[:, paths]
            exponent, exchanged = self._rates @ own, self._exchanged(own, slice(None))
            each = exprel(exponent) * (1 + exchanged / 2)
            for place in range(CURRENCY):
                found[:, place] += self.slopes[:, [place]] * ((own[self.places[:, place]] * each) @ weights[paths])
            found[:, CURRENCY] += (exchanged * (1 + np.expm1(exponent) / 2)) @ weights[paths]
        return found

    @cached_property
    def _rates(self) -> csr_array:
        rows, places = np.nonzero(self.slopes[:, :CURRENCY])
        shape = len(self.places), len(self.factors)
        return csr_array((self.slopes[rows, places], (rows, self.places[rows, places])), shape)

    @cached_property
    def _weights(self) -> csr_array | FloatArray:
        return self.amounts.toarray() if 8 * self.amounts.nnz > math.prod(self.amounts.shape) else self.amounts

    def _exchanged(self, moves: FloatArray, dates: IntArray | slice) -> FloatArray:
        return np.maximum(self.slopes[dates, CURRENCY, None] * moves[self.places[dates, CURRENCY]], -1)


def _on_nodes(dates: Dates, curves: Curves) -> tuple[Dates, csr_array]:
    """A few dates that stand for all, and the (n_dates, n_nodes) weights that move amounts to them.

    Between two tenors the exponent is a parabola in time. Chebyshev's polynomial through `_NODES` of its dates has the
    growth to within rounding, for moves of up to ten percentage points.
    """
    tenors = [years for curve in curves.each for years in curve.years]
    knots = np.unique([*tenors, *np.arange(0, dates.time.max() + 2 * _LONGEST_SPAN, _LONGEST_SPAN)])
    span = np.searchsorted(knots, dates.time, side="right") - 1
    order, starts = runs(dates.curve, dates.spread_curve, dates.currency_factor, span)
    cell = np.empty(len(order), int)
    cell[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    points, low, width = chebpts1(_NODES), knots[span], np.diff(knots)[span]
    weights = chebvander(2 * (dates.time - low) / width - 1, _NODES - 1) @ np.linalg.inv(chebvander(points, _NODES - 1))
    leads = np.repeat(order[starts], _NODES)
    nodes = replace(dates.take(leads), time=low[leads] + width[leads] * np.tile(points + 1, len(starts)) / 2)
    columns, rows = (_NODES * cell[:, None] + np.arange(_NODES)).ravel(), _NODES * np.arange(len(cell) + 1)
    return nodes, csr_array((weights.ravel(), columns, rows), (len(cell), len(leads)))
