"""One chunk's holdings, arranged to be revalued under any scenarios."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.positions import TRADING_DAYS, Kind, Positions, unit_greeks
from varcore.portfolio.sensitivities import Sensitivities
from varcore.simulation import kernels
from varcore.simulation.tables import FEWEST_OPTIONS, REACH, tabulate

_SLAB = 128  # underlyings whose moves are in memory at once

# Moves over the horizon, (n_factors, n_paths), of some sorted factors.
Scenarios = Callable[[IntArray], FloatArray]


class Horizon(NamedTuple):
    """The time that passes."""

    days: int  # trading days, each 1/252 of a year
    spanned: int  # calendar days to its last weekday; an option that expires by then has no life left


def _slabs(sorted_factors: IntArray) -> Iterator[slice]:
    starts = np.unique(sorted_factors, return_index=True)[1][::_SLAB].tolist()
    return map(slice, starts, [*starts[1:], None])


def _local(factors: IntArray) -> tuple[IntArray, IntArray]:
    """The distinct factors, and each one's place among them; −1 stays."""
    distinct = np.unique(factors[factors >= 0])
    return distinct, np.where(factors >= 0, np.searchsorted(distinct, factors), -1)


@dataclass(frozen=True)
class Revaluation:
    """Positions in full, and sensitivities by their quadratic."""

    groups: list[tuple[IntArray, kernels.Groups]]  # slabs, each with the factors that it needs
    terms: FloatArray
    cubics: FloatArray
    entries: list[tuple[IntArray, IntArray, FloatArray]]
    errors: list[tuple[int, float]]  # an owner, and the error of one of its tables

    @classmethod
    def of(
        cls,
        positions: Positions | None,
        entries: Sensitivities,
        horizon: Horizon,
        deviations: Callable[[IntArray], FloatArray] | None = None,
    ) -> Self:
        """A position's owner is its `book`. With the `deviations` of factors' moves, options may be tabulated."""
        quadratic = []
        entries = entries.take(np.argsort(entries.first, kind="stable"))
        for slab in map(entries.take, _slabs(entries.first)):
            factors, rows = _local(np.array([slab.first, slab.second]))
            gamma = slab.gamma * np.where(slab.first == slab.second, 0.5, 1)
            quadratic.append(
                (factors, np.vstack([slab.owner, rows]), np.array([slab.delta, gamma, slab.theta * horizon.days]))
            )
        if positions is None or not len(held := positions.take((positions.units != 0) & (positions.factor >= 0))):
            return cls([], np.empty((0, 8)), np.empty((0, 4)), quadratic, [])
        groups, terms, cubics, errors = _grouped(held, horizon, deviations)
        slabs = []
        for part in _slabs(groups.rows[:, 0]):
            factors, rows = _local(groups.rows[part])
            slabs.append((factors, kernels.Groups._make(column[part] for column in groups)._replace(rows=rows)))
        return cls(slabs, terms, cubics, quadratic, errors)

    @property
    def nbytes(self) -> int:
        slabs = [*(groups for _, groups in self.groups), *self.entries, (self.terms, self.cubics)]
        return sum(array.nbytes for slab in slabs for array in slab)

    def add_losses(self, scenarios: Scenarios, losses: FloatArray) -> None:
        """Add to `losses`, (n_owners, n_paths)."""
        for factors, groups in self.groups:
            kernels.add_losses(groups, self.terms, self.cubics, _plain(scenarios(factors)), losses)
        for factors, indices, greeks in self.entries:
            kernels.add_quadratic_losses(indices, greeks, _plain(scenarios(factors)), losses)


def _plain(moves: FloatArray) -> FloatArray:
    """Numba compiles anew for each layout of array."""
    return np.require(moves, np.float64, ["C", "W"])


def _grouped(
    held: Positions, horizon: Horizon, deviations: Callable[[IntArray], FloatArray] | None
) -> tuple[kernels.Groups, FloatArray, FloatArray, list[tuple[int, float]]]:
    elapsed = np.where(held.expires_within(horizon.spanned), np.inf, horizon.days / TRADING_DAYS)
    deviation = np.zeros(len(held))
    if deviations:
        factors, rows = _local(held.factor)
        deviation = deviations(factors)[rows]
    # Near expiry an option's kink is too sharp for a table; with a moving volatility one price is not enough.
    spread = held.volatility * np.sqrt(np.maximum(held.time_to_expiry - elapsed, 0))
    smooth = held.is_option & (deviation > 0) & (spread > deviation) & (held.volatility_factor < 0) & ~held.inverted
    keys = np.array(
        [held.book, held.currency_factor, held.volatility_factor, held.kind == Kind.CASH, held.factor], np.int64
    )
    order = np.lexsort([smooth, *(key for key in keys if key.min() < key.max())])
    held, keys, smooth, deviation = held.take(order), keys[:, order], smooth[order], deviation[order]
    starts = np.flatnonzero(np.r_[True, np.diff(keys).any(axis=0)])
    lead, option = held.take(starts), held.is_option

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts)

    units, counts = held.units, total(option.astype(np.int64))
    ends, in_table = np.cumsum(counts), total(smooth.astype(np.int64))
    bounds = np.column_stack([ends - counts, ends, ends])
    terms = held.take(option).terms(elapsed[order][option])
    table, reach = np.zeros((len(starts), 2), np.int64), np.zeros((len(starts), 2))
    cubics, errors, cells = [np.empty((0, 4))], [], 0
    for group in np.flatnonzero(in_table >= FEWEST_OPTIONS):
        spot, absolute, first = lead.spot[group], lead.absolute[group], ends[group] - in_table[group]
        width = REACH * deviation[starts[group]] * (1 if absolute else spot)
        if found := tabulate(
            terms[first : ends[group]], spot - width if absolute else max(spot - width, 0.1 * spot), spot + width
        ):
            bounds[group, 1], table[group], reach[group] = first, (cells, len(found.cubics)), (found.low, found.density)
            cubics.append(found.cubics)
            errors.append((int(lead.book[group]), found.error * lead.exchange_rate[group]))
            cells += len(found.cubics)

    futures = total(units * (held.kind == Kind.FUTURE))
    groups = kernels.Groups(
        owner=lead.book.astype(np.int64),
        rows=np.column_stack([lead.factor, lead.volatility_factor, lead.currency_factor]).astype(np.int64),
        spot=lead.spot,
        kind=(lead.absolute + 2 * lead.inverted).astype(np.int64),
        scales=np.column_stack([lead.volatility_scale, lead.currency_scale]),
        exchange_rate=lead.exchange_rate,
        before=lead.exchange_rate * total(units * unit_greeks(held).value),
        constant=total(units * (held.kind == Kind.CASH)) - futures * lead.spot,
        linear=futures + total(units * (held.kind == Kind.STOCK)),
        bounds=bounds,
        table=table,
        reach=reach,
    )
    return groups, terms, np.vstack(cubics), errors
