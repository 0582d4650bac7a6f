"""Full revaluation with one series' moves replaced, for many pairs of a node and a series at once."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.portfolio.books import lineage
from varcore.simulation.discounting import Discounting
from varcore.simulation.revaluation import Revaluation, Scenarios

_FIRST_STAND_IN = 2**40  # the number of the factor that stands in for the first pair's series


def changed_losses(
    holdings: Holdings, nodes: list[str], factor: IntArray, mended: FloatArray, scenarios: Scenarios, horizon: Horizon
) -> FloatArray:
    """How each of the `nodes` loses otherwise if its `factor` makes the `mended` moves, (n_pairs, n_paths)."""
    pairs = defaultdict(list)
    for pair, key in enumerate(zip(nodes, factor.tolist(), strict=True)):
        pairs[key].append(pair)
    lines = [lineage(book) for book in holdings.books]

    def copies(owner: IntArray, *factors: IntArray) -> tuple[IntArray, IntArray]:
        """Each row once for each of its pairs, and those pairs."""
        touched = np.flatnonzero(np.isin(factors, factor).any(axis=0))
        kinds, kind_of = np.unique(np.column_stack([owner, *factors])[touched], axis=0, return_inverse=True)
        by_kind = [
            [pair for node in lines[book] for one in set(series) for pair in pairs.get((node, one), [])]
            for book, *series in kinds.tolist()
        ]
        matches = [by_kind[kind] for kind in kind_of.tolist()]
        rows = np.repeat(touched, np.array([len(own) for own in matches], int))
        return rows, np.array([pair for own in matches for pair in own], np.int64)

    def swapped(series: IntArray, pair: IntArray) -> IntArray:
        return np.where(series == factor[pair], _FIRST_STAND_IN + pair, series.astype(np.int64))

    def moves(factors: IntArray) -> FloatArray:
        real = int(np.searchsorted(factors, _FIRST_STAND_IN))
        stand_ins = mended[factors[real:].astype(np.int64) - _FIRST_STAND_IN]
        return np.vstack([scenarios(factors[:real]), stand_ins]) if real else stand_ins

    # The copies are owned by their pairs.
    tables, stand_ins = [], []
    for table in holdings.on_underlyings.tables:
        rows, pair_of = copies(table.book, *table.factors.values())
        tables.append(own := replace(table.take(rows), book=pair_of))
        stand_ins.append(own.changed(**{role: swapped(series, pair_of) for role, series in own.factors.items()}))
    rows, pair_of = copies(holdings.given.owner, holdings.given.first, holdings.given.second)
    given = replace(holdings.given.take(rows), owner=pair_of)
    otherwise = replace(given, first=swapped(given.first, pair_of), second=swapped(given.second, pair_of))

    before, after = np.zeros_like(mended), np.zeros_like(mended)
    Revaluation.of(Holdings(nodes, tables, given), horizon).add_losses(moves, before)
    Revaluation.of(Holdings(nodes, stand_ins, otherwise), horizon).add_losses(moves, after)
    for table in holdings.live().cash_flows:
        if len(touched := np.flatnonzero(np.isin(factor, table.held()))):
            flows = Discounting.of(table.flows(horizon.days))
            inside = _rows_by_node([lines[book] for book in flows.owners.tolist()])
            real = scenarios(flows.factors)
            gains = flows.gains(real)
            for pair in (pair for pair in touched.tolist() if nodes[pair] in inside):
                changed = np.where((flows.factors == factor[pair])[:, None], mended[pair], real)
                after[pair] += flows.amounts[inside[nodes[pair]]].sum(axis=0) @ (gains - flows.gains(changed))
    return after - before


def _rows_by_node(lines: list[list[str]]) -> dict[str, list[int]]:
    found = defaultdict(list)
    for row, line in enumerate(lines):
        for node in line:
            found[node].append(row)
    return found
