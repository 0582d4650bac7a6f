"""Full revaluation with one series' moves replaced, for many pairs of a node and a series at once."""

from dataclasses import replace

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.instruments.positions import Positions
from varcore.portfolio.sensitivities import Sensitivities
from varcore.simulation.revaluation import Horizon, Revaluation, Scenarios

_FIRST_STAND_IN = 2**40  # the number of the factor that stands in for the first pair's series


def changed_losses(
    table: Positions | Sensitivities,
    lines: list[list[int]],
    node: IntArray,
    factor: IntArray,
    mended: FloatArray,
    scenarios: Scenarios,
    horizon: Horizon,
) -> FloatArray:
    """How each pair's `node` loses otherwise if its `factor` makes the `mended` moves, (n_pairs, n_paths).

    `lines` gives the nodes that hold each of the table's books.
    """
    held = isinstance(table, Positions)
    owner, *roles = ("book", "factor", "volatility_factor", "currency_factor") if held else ("owner", "first", "second")
    touched = np.flatnonzero(np.any([np.isin(getattr(table, role), factor) for role in roles], axis=0))
    pairs: dict[tuple[int, int], list[int]] = {}
    for pair, key in enumerate(zip(node.tolist(), factor.tolist(), strict=True)):
        pairs.setdefault(key, []).append(pair)
    columns = np.column_stack([getattr(table, name)[touched] for name in (owner, *roles)])
    kinds, kind_of = np.unique(columns, axis=0, return_inverse=True)
    matches = [
        [pair for holder in lines[book] for one in set(factors) for pair in pairs.get((holder, one), [])]
        for book, *factors in kinds.tolist()
    ]
    pair_of = np.array([pair for kind in kind_of.tolist() for pair in matches[kind]], np.int64)
    changes = np.zeros_like(mended)
    if not len(pair_of):
        return changes

    # Each row is copied for each of its pairs, and owned by it.
    copies = table.take(np.repeat(touched, [len(matches[kind]) for kind in kind_of.tolist()]))
    own = {role: getattr(copies, role).astype(np.int64) for role in roles}
    swapped = {
        role: np.where(series == factor[pair_of], _FIRST_STAND_IN + pair_of, series) for role, series in own.items()
    }

    def moves(factors: IntArray) -> FloatArray:
        real = int(np.searchsorted(factors, _FIRST_STAND_IN))
        return np.vstack([scenarios(factors[:real]) if real else mended[:0], mended[factors[real:] - _FIRST_STAND_IN]])

    for sign, factors in ((-1, own), (1, swapped)):
        rows, losses = replace(copies, **{owner: pair_of}, **factors), np.zeros_like(mended)  # type: ignore[arg-type]
        if isinstance(rows, Positions):
            Revaluation.of(rows, Sensitivities.joined([]), horizon).add_losses(moves, losses)
        else:
            Revaluation.of(None, rows, horizon).add_losses(moves, losses)
        changes += sign * losses
    return changes
