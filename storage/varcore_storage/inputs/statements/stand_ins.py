"""Which rows have no series, and which series stands in for each."""

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.words import quoted
from varcore_storage.inputs.statements.kinds import Kinds
from varcore_storage.inputs.statements.statement import Statement
from varcore_storage.inputs.statements.words import FUTURE, STOCK
from varcore_storage.inputs.universe import Universe


def without_series(columns: Statement, kinds: Kinds, universe: Universe) -> BoolArray:
    """The rows that have no series. Unless such are refused, neither has a series that is faulty or has no spot."""
    factor = kinds.named.factor
    lacking = (factor < 0) | (factor >= universe.priced) | kinds.unmodelled
    if columns.source.options.get("missing", "refuse") != "refuse":
        lacking |= np.isnan(np.append(universe.spot, 1.0)[factor])
    return lacking & kinds.named.given & (not universe.unreadable)


def with_stand_ins(
    columns: Statement, kinds: Kinds, lacking: BoolArray, worth: FloatArray, universe: Universe
) -> tuple[IntArray, BoolArray, dict[str, str]]:
    """Each row's factor, the rows that have a stand-in, and the stand-in of each name. Only stocks and futures can."""
    factor = np.where(lacking, -1, kinds.named.factor)
    if columns.source.options.get("missing") != "proxy":
        return factor, np.zeros(len(columns), bool), {}
    rows = lacking & ~kinds.unmodelled & ((kinds.types == STOCK) | (kinds.types == FUTURE))
    why = 'has no series, and no value that a stand-in could take. Give its value or its price, or choose "skip".'
    columns.refuse(rows & np.isnan(worth), "underlying", lambda at: f"{quoted(kinds.named.name(at))} {why}")
    rows &= ~np.isnan(worth)
    names, places = np.unique([kinds.named.name(at) for at in np.flatnonzero(rows).tolist()], return_inverse=True)
    series = universe.stand_ins(names.tolist())
    factor[rows] = series[places]
    pairs = zip(names.tolist(), series.tolist(), strict=True)
    return factor, rows & (factor >= 0), {name: universe.names[one] for name, one in pairs if one >= 0}
