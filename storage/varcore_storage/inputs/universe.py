"""The factors that positions may name."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.pairs import find_pairs, plain_pair
from varcore.market.series import Factors, Spots
from varcore.words import quoted, some
from varcore_storage.inputs.columns import Columns


@dataclass
class Universe:
    """All factors, in the order that numbers them: those with prices, then those that only a given model has."""

    names: list[str]
    priced: int
    modelled: BoolArray  # whether the source of the covariance knows each factor
    absolute: BoolArray
    inverted: BoolArray  # exchange rates whose moves are those of their inverse
    spot: FloatArray  # as quoted; NaN without prices
    volatility: FloatArray  # of a day's move
    price_file: str
    model_file: str
    needs_history: bool = False  # whether every held factor must have prices
    sparse: bool = False  # whether a factor that the model lacks is riskless, with a warning
    unreadable: bool = False  # a market file is faulty, so names cannot be checked
    riskless: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, factors: Factors | None, chunks: Sequence[Spots], needs_history: bool) -> Self:
        """`factors` is None if the market's files are faulty."""
        if factors is None:
            flags, numbers = np.zeros(0, bool), np.zeros(0)
            return cls([], 0, flags, flags, flags, numbers, numbers, "", "", unreadable=True)
        unpriced = np.full(len(factors.names) - factors.priced, np.nan)
        inverted = np.concatenate([*(chunk.inverted for chunk in chunks), unpriced > 0])
        spot = np.concatenate([*(chunk.spot for chunk in chunks), unpriced])
        volatility = np.concatenate([*(chunk.volatility for chunk in chunks), unpriced])
        known = factors.names, factors.priced, factors.modelled, factors.absolute, inverted, spot, volatility
        return cls(*known, factors.price_file, factors.model_file, needs_history, factors.sparse)

    @cached_property
    def number(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def _pairs(self) -> dict[str, int]:
        return find_pairs(self.names)

    def find(self, name: str) -> int:
        """A factor's number, or −1. An exchange rate is found under any of its spellings."""
        if name in self.number:
            return self.number[name]
        return self._pairs.get(pair, -1) if (pair := plain_pair(name)) else -1

    def scale(self, factor: IntArray) -> FloatArray:
        """The relative change of each factor's level for a unit move; zero for no factor."""
        with np.errstate(divide="ignore"):
            return np.append(np.where(self.absolute, 1 / self.spot, 1.0), 0.0)[factor]

    def locate(
        self, columns: Columns, column: str, codes: IntArray, names: list[str], needed: BoolArray, spot: bool = False
    ) -> IntArray:
        """Each row's factor, or −1. One that is `needed` must be in the model, and have prices if `spot` is set."""
        factor = np.array([self.find(name) for name in names], int)[codes]
        blank = np.array([not name for name in names], bool)[codes]
        columns.require(blank & needed, column, "a factor")
        if self.unreadable:
            return factor
        spot = spot or self.needs_history
        unpriced = ((factor < 0) | (factor >= self.priced)) & spot
        unmodelled = ~np.append(self.modelled, False)[factor] & ~unpriced
        if self.sparse and not spot:
            self.riskless.update(names[code] for code in np.unique(codes[unmodelled & needed & ~blank]))
            return np.where(unmodelled, -1, factor)
        for faulty, file in ((unpriced, self.price_file), (unmodelled, self.model_file)):
            columns.refuse(
                faulty & needed & ~blank,
                column,
                lambda at, file=file: f"{quoted(names[codes[at]])} is not in {file}. {self._remedy(names[codes[at]])}",  # type: ignore[misc]
            )
        return factor

    def _remedy(self, name: str) -> str:
        if name in self.number:
            return "Add it there."
        rivals = [other for other in self.names if other[:1].lower() == name[:1].lower()][:3000]
        same = [other for other in self.names if other.lower().lstrip("0") == name.lower().lstrip("0")]
        if near := same or get_close_matches(name, rivals, n=1, cutoff=0.7):
            return f"Did you mean {quoted(near[0])}? Correct the name, or add the series."
        return "Correct the name, or add the series." + (f" It has {some(self.names)}." if len(self.names) < 9 else "")
