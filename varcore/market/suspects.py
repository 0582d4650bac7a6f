"""Moves that may not be what happened, each with what would stand in their place.

A suspect changes no figure. It becomes a doubt only if a node's figure hangs on it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray


class Look(IntEnum):
    """What a suspect looks like. The numbers are stored."""

    JUMP = 0  # alone in the market, and otherwise like news
    SPLIT = 1
    TICK = 2  # it is undone within days
    CATCH_UP = 3  # it ends a run of unchanged prices
    BREAK = 4  # it ends a spell of next to no movement
    FROZEN = 5
    GAPS = 6
    FILLED = 7
    UNQUOTED = 8  # the last prices are missing
    SHIFT = 9
    STILL = 10  # unchanged on its last days, too few for a freeze, while the market moves


@dataclass(frozen=True)
class Suspects:
    """One entry a suspect. The entries of `change` say what to add to its series' moves to be rid of it."""

    factor: IntArray
    look: IntArray
    first: IntArray  # days of the window
    last: IntArray
    size: FloatArray  # the move of a jump; the days of a stretch; the days by which a shifted series is early
    surprise: FloatArray  # a jump in the deviations that were to be expected; zero for the others
    counts: IntArray  # how many entries of the next two are each suspect's
    day: IntArray
    change: FloatArray

    def __len__(self) -> int:
        return len(self.factor)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        kinds = [np.int64] * 4 + [np.float64] * 2 + [np.int64] * 2 + [np.float64]
        return cls(
            *(
                np.concatenate([np.empty(0, kind), *(getattr(part, field.name) for part in parts)])
                for field, kind in zip(fields(cls), kinds, strict=True)
            )
        )

    @classmethod
    def stretches(cls, factor: IntArray, look: Look, changes: FloatArray, size: FloatArray | None = None) -> Self:
        """From a dense row of `changes` for each. Their size is by default the number of days that change."""
        changed = changes != 0
        counts, (rows, day) = changed.sum(axis=1), np.nonzero(changed)
        first, last = changed.argmax(axis=1), changes.shape[1] - 1 - changed[:, ::-1].argmax(axis=1)
        looks, sizes = np.full(len(factor), int(look)), counts.astype(float) if size is None else size
        return cls(factor, looks, first, last, sizes, np.zeros(len(factor)), counts, day, changes[rows, day])

    def take(self, wanted: BoolArray) -> Self:
        entries = np.repeat(wanted, self.counts)
        return type(self)(
            *(
                getattr(self, field.name)[entries if field.name in ("day", "change") else wanted]
                for field in fields(self)
            )
        )

    @property
    def owner(self) -> IntArray:
        """The suspect of each entry of `change`."""
        return np.repeat(np.arange(len(self)), self.counts)

    def rows(self, which: IntArray, days: int) -> FloatArray:
        """These suspects' changes, (n, days)."""
        counts, dense = self.counts[which], np.zeros((len(which), days))
        entries = np.arange(counts.sum()) + np.repeat(np.cumsum(self.counts)[which] - np.cumsum(counts), counts)
        dense[np.repeat(np.arange(len(which)), counts), self.day[entries]] = self.change[entries]
        return dense


def slabs(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))
