"""Why VaR changed: one run's positions on another's market, and the parts that follow."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray, runs
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.positions import Positions, Quotes

PARTS = ("prices", "volatility", "trades")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Passage:
    """From one run's market to a later one's."""

    in_old: Quotes  # the later prices by the earlier factors, and the earlier ones where there are none
    in_new: Quotes
    number: IntArray  # each earlier factor's among the later ones, or −1

    @property
    def nbytes(self) -> int:
        return 4 * (self.number.nbytes + self.in_new.spot.nbytes)

    def renumbered(self, factor: IntArray) -> IntArray:
        return np.append(self.number, -1)[factor]

    def carried(self, table: Positions) -> tuple[Positions, BoolArray]:
        """On the later factors and prices, and the rows that have all that they need there."""
        moved = table.renumbered(self.renumbered).later(self.in_new)
        roles = [*table.roles, *(table.curve_roles if isinstance(table, CashFlows) else ())]
        return moved, np.all([(getattr(table, role) < 0) | (getattr(moved, role) >= 0) for role in roles], axis=0)


class Labelled(NamedTuple):
    """Positions with each one's id, which may be empty, and the name of its book."""

    table: Positions
    ids: np.ndarray
    books: np.ndarray


def marks_from(old: Labelled, new: Sequence[Labelled]) -> dict[str, np.ndarray]:
    """For each old row, the marks of the new one with its terms: by its id, else in its book, else anywhere."""
    table, both, count = old.table, [old, *new], len(old.table)
    if not new or not table.marks:
        return {}
    others = ("row", "book", "units", "curves", *table.marks, *table.quoted)
    columns = (
        np.concatenate([getattr(one.table, term.name) for one in both])
        for term in fields(table)
        if term.name not in others
    )
    terms = _codes(
        *(
            np.unique(column.astype(np.float32) if column.dtype.kind == "f" else column, return_inverse=True)[1]
            for column in columns
        )
    )
    match, free = np.full(count, -1), np.ones(len(terms), bool)
    for texts in (np.concatenate([one.ids for one in both]), np.concatenate([one.books for one in both])):
        if len(rows := np.flatnonzero(free & (texts != ""))):
            key = _codes(terms[rows], np.unique(texts[rows], return_inverse=True)[1])
            # Rows that are alike pair off in their order.
            order, starts = runs(key, (rows >= count).astype(int))
            turn = np.empty(len(rows), int)
            turn[order] = np.arange(len(rows)) - np.repeat(starts, np.diff(starts, append=len(rows)))
            olds, news = _paired(_codes(key, turn), rows, count)
            match[olds], free[olds], free[news] = news, False, False
    rows = np.r_[np.flatnonzero(match < 0), count : len(terms)]
    olds, news = _paired(terms[rows], rows, count)
    match[olds] = news
    source = np.where(match < 0, np.arange(count), match)
    return {mark: np.concatenate([getattr(one.table, mark) for one in both])[source] for mark in table.marks}


def _codes(*keys: IntArray) -> IntArray:
    """One number for each distinct row of keys."""
    (order, starts), codes = runs(*keys), np.empty(len(keys[0]), int)
    codes[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    return codes


def _paired(key: IntArray, rows: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """Those of the `rows` below `count` that share their key with a later one, and that."""
    partner, is_new = np.full(key.max(initial=0) + 1, -1), rows >= count
    partner[key[is_new]] = rows[is_new]
    found = partner[key[~is_new]]
    return rows[~is_new][found >= 0], found[found >= 0]


def parts_of(
    before: FloatArray, repriced: FloatArray, kept: FloatArray, moved: FloatArray, after: FloatArray
) -> FloatArray:
    """(3, ...) from VaR as it was, at the new prices, of the rows that can be `kept`, and of those with new moves."""
    parts = np.array([repriced - before, moved - kept, (after - moved) + (kept - repriced)])
    parts[np.abs(parts) <= _ROUNDING * np.fmax(np.abs(before), np.abs(after))] = 0
    largest = np.nan_to_num(np.abs(parts)).argmax(axis=0)
    is_largest = (np.arange(3).reshape(-1, *[1] * before.ndim) == largest) & (parts != 0)
    return parts + is_largest * (after - before - parts.sum(axis=0))
