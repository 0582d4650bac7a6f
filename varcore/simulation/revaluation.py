"""One chunk's holdings, arranged to be revalued under any scenarios."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, IntArray, runs
from varcore.compiling import plain
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon, Positions, Replica
from varcore.simulation import kernels
from varcore.simulation.discounting import Discounting
from varcore.simulation.tables import FEWEST_OPTIONS, REACH, tabulate

_SLAB = 128  # underlyings whose moves are in memory at once
REPRICED_AT_ONCE = 2**18  # positions × paths

# Moves over the horizon, (n_factors, n_paths), of some sorted factors.
Scenarios = Callable[[IntArray], FloatArray]
Deviations = Callable[[IntArray], FloatArray]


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

    horizon: Horizon
    entries: list[tuple[IntArray, IntArray, FloatArray]]  # slabs, each with the factors that it needs
    repriced: list[Positions]  # the tables that have no replica
    discounted: list[Discounting]
    groups: list[tuple[IntArray, kernels.Groups]]
    terms: FloatArray
    cubics: FloatArray
    errors: list[tuple[int, float]]  # an owner, and the error of one of its tables

    @classmethod
    def of(cls, holdings: Holdings, horizon: Horizon, deviations: Deviations | None = None) -> Self:
        """With the `deviations` of factors' moves, options may be tabulated."""
        entries, quadratic = holdings.given.take(np.argsort(holdings.given.first, kind="stable")), []
        for slab in map(entries.take, _slabs(entries.first)):
            factors, rows = _local(np.array([slab.first, slab.second]))
            greeks = np.array([slab.delta, slab.weighted_gamma, slab.theta * horizon.days])
            quadratic.append((factors, np.vstack([slab.owner, rows]), greeks))

        risky = holdings.where(lambda table: (table.units != 0) & (table.factor >= 0))
        discounted = [Discounting.of(table.flows(horizon.days)) for table in risky.cash_flows]
        replicas = [(table, table.replica(horizon)) for table in risky.on_underlyings.tables]
        repriced = [table for table, replica in replicas if not replica]
        compiled = [(table, replica) for table, replica in replicas if replica]
        if not compiled:
            return cls(horizon, quadratic, repriced, discounted, [], np.empty((0, 8)), np.empty((0, 4)), [])
        groups, terms, cubics, errors = _grouped(compiled, deviations)
        slabs = []
        for part in _slabs(groups.rows[:, 0]):
            factors, rows = _local(groups.rows[part])
            slabs.append((factors, kernels.Groups._make(column[part] for column in groups)._replace(rows=rows)))
        return cls(horizon, quadratic, repriced, discounted, slabs, terms, cubics, errors)

    @property
    def nbytes(self) -> int:
        slabs = [*(groups for _, groups in self.groups), *self.entries, *map(astuple, self.repriced)]
        whole = self.terms.nbytes + self.cubics.nbytes + sum(flows.nbytes for flows in self.discounted)
        return whole + sum(array.nbytes for slab in slabs for array in slab)

    def add_losses(self, scenarios: Scenarios, losses: FloatArray) -> None:
        """Add to `losses`, (n_owners, n_paths)."""
        for factors, groups in self.groups:
            kernels.add_losses(groups, self.terms, self.cubics, plain(scenarios(factors)), losses)
        for factors, indices, greeks in self.entries:
            kernels.add_quadratic_losses(indices, greeks, plain(scenarios(factors)), losses)
        for flows in self.discounted:
            flows.add_losses(scenarios(flows.factors), losses)
        step = REPRICED_AT_ONCE // losses.shape[1] + 1
        for table in self.repriced:
            for start in range(0, len(table), step):
                slab = table.take(slice(start, start + step))
                np.add.at(losses, slab.book, repriced_losses(slab, scenarios, self.horizon))


def repriced_losses(positions: Positions, scenarios: Scenarios, horizon: Horizon) -> FloatArray:
    """(n_positions, n_paths) from an instrument's own formula, with a copy of each position for each path."""
    factors, rows = _local(np.array(list(positions.factors.values())))
    moves = np.pad(scenarios(factors), ((0, 1), (0, 0)))  # the last row is for no factor
    copies = positions.take(np.repeat(np.arange(len(positions)), moves.shape[1]))
    moved = copies.after({role: moves[own].ravel() for role, own in zip(positions.roles, rows, strict=True)}, horizon)
    before, after = (table.money * table.greeks().value for table in (positions, moved))
    return before[:, None] - after.reshape(len(positions), -1)


def _grouped(
    tables: Sequence[tuple[Positions, Replica]], deviations: Deviations | None
) -> tuple[kernels.Groups, FloatArray, FloatArray, list[tuple[int, float]]]:
    def joined(values: Callable[[Positions, Replica], np.ndarray | float]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(values(*pair), len(pair[0])) for pair in tables])

    def column(name: str, blank: float = 0.0) -> np.ndarray:
        return joined(lambda table, _: getattr(table, name, blank))

    book, spot, absolute, inverted, rate = map(column, ["book", "spot", "absolute", "inverted", "exchange_rate"])
    factor, volatility, currency = column("factor"), column("volatility_factor", -1), column("currency_factor")
    cash, linear = joined(lambda _, replica: replica.cash), joined(lambda _, replica: replica.underlying)
    option = joined(lambda _, replica: replica.options is not None)
    terms = np.vstack([np.empty((0, 8)), *(replica.options for _, replica in tables if replica.options is not None)])

    # Near expiry an option's kink is too sharp for a table; with a moving volatility one price is not enough.
    deviation, smooth = np.zeros(len(book)), np.zeros(len(book), bool)
    if deviations:
        factors, rows = _local(factor)
        deviation = deviations(factors)[rows]
        smooth[option] = terms[:, 4] * np.sqrt(terms[:, 3]) > deviation[option]
        smooth &= (deviation > 0) & (volatility < 0) & ~inverted
    only_cash = ~option & (linear == 0)
    keys = [factor, only_cash.view(np.int8), volatility.astype(np.int64), currency, book]
    order, starts = runs(*keys)
    if smooth.any():
        order = runs(*keys, smooth.view(np.int8))[0]
    lead, terms = order[starts], terms.take((np.cumsum(option) - 1)[order[option[order]]], axis=0)
    group = np.empty(len(order), int)
    group[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values)

    counts, in_table = total(option).astype(np.int64), total(smooth).astype(np.int64)
    ends = np.cumsum(counts)
    groups = kernels.Groups(
        owner=book[lead].astype(np.int64),
        rows=np.column_stack([factor[lead], volatility[lead], currency[lead]]).astype(np.int64),
        spot=spot[lead],
        kind=(absolute[lead] + 2 * inverted[lead]).astype(np.int64),
        scales=np.column_stack([column("volatility_scale")[lead], column("currency_scale")[lead]]),
        exchange_rate=rate[lead],
        before=rate[lead] * total(joined(lambda table, _: table.units * table.greeks().value)),
        constant=total(cash),
        linear=total(linear),
        bounds=np.column_stack([ends - counts, ends, ends]),
        table=np.zeros((len(lead), 2), np.int64),
        reach=np.zeros((len(lead), 2)),
    )
    return groups, terms, *_tabulated(groups, terms, in_table, deviation[lead])


def _tabulated(
    groups: kernels.Groups, terms: FloatArray, counts: IntArray, deviation: FloatArray
) -> tuple[FloatArray, list[tuple[int, float]]]:
    """Put the last so many options of each group in a table, where that pays. Returns the cubics and the errors."""
    cubics, errors, cells = [np.empty((0, 4))], [], 0
    for group in np.flatnonzero(counts >= FEWEST_OPTIONS):
        spot, absolute, end = groups.spot[group], groups.kind[group] == 1, groups.bounds[group, 2]
        width = REACH * deviation[group] * (1 if absolute else spot)
        low = spot - width if absolute else max(spot - width, 0.1 * spot)
        if found := tabulate(terms[end - counts[group] : end], low, spot + width):
            groups.bounds[group, 1] = end - counts[group]
            groups.table[group], groups.reach[group] = (cells, len(found.cubics)), (found.low, found.density)
            cubics.append(found.cubics)
            errors.append((int(groups.owner[group]), found.error * groups.exchange_rate[group]))
            cells += len(found.cubics)
    return np.vstack(cubics), errors
