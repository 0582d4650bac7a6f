"""The factors that positions may name."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.pairs import find_pairs, plain_pair
from varcore.market.series import Factors, Spots
from varcore.words import quoted, some
from varcore_storage.inputs.columns import Columns, categories
from varcore_storage.inputs.lookup import Lookup


class Named(NamedTuple):
    """The factors in a column."""

    column: str
    factor: IntArray  # −1 for one that is unknown
    given: BoolArray  # whether the cell has any name
    name: Callable[[int], str]  # by row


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

    @property
    def nbytes(self) -> int:
        return 120 * len(self.names)

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(pa.array(self.names, pa.string()))

    @cached_property
    def _pairs(self) -> dict[str, int]:
        return find_pairs(self.names)

    def numbers(self, names: Sequence[str]) -> IntArray:
        """Of the factors with just these names, or −1."""
        return self._lookup.places(pa.array(names, pa.string()))

    def __contains__(self, name: str) -> bool:
        return bool(self.numbers([name])[0] >= 0)

    def find(self, name: str) -> int:
        """A factor's number, or −1. An exchange rate is found under any of its spellings."""
        return int(self._found([name])[0])

    def _found(self, names: list[str]) -> IntArray:
        found = self.numbers(names)
        for at in np.flatnonzero(found < 0).tolist():
            if pair := plain_pair(names[at]):
                found[at] = self._pairs.get(pair, -1)
        return found

    def scale(self, factor: IntArray) -> FloatArray:
        """The relative change of each factor's level for a unit move; zero for no factor."""
        with np.errstate(divide="ignore"):
            return np.append(np.where(self.absolute, 1 / self.spot, 1.0), 0.0)[factor]

    def named_in(self, columns: Columns, column: str, rename: Callable[[str], str] = str) -> Named:
        """A name that is no factor's as it stands is cleaned, and then given to `rename`."""
        if column not in columns:
            return Named(column, np.full(len(columns), -1, np.int32), np.zeros(len(columns), bool), lambda at: "")
        cells = columns.text(column)
        factor = self._lookup.places(cells)
        given, missed = factor >= 0, np.flatnonzero(factor < 0)
        codes, names = categories(cells.take(missed))
        names = [name if known else rename(name) for name, known in zip(names, self.numbers(names) >= 0, strict=True)]
        factor[missed], given[missed] = self._found(names)[codes], np.array(list(map(bool, names)), bool)[codes]

        def name(row: int) -> str:
            at = np.searchsorted(missed, row)
            return names[codes[at]] if at < len(missed) and missed[at] == row else self.names[factor[row]]

        return Named(column, factor, given, name)

    def locate(self, columns: Columns, named: Named, needed: BoolArray, spot: bool = False) -> IntArray:
        """Each row's factor, or −1. One that is `needed` must be in the model, and have prices if `spot` is set."""
        factor = named.factor
        columns.require(~named.given & needed, named.column, "a factor")
        if self.unreadable or not named.given.any():
            return factor
        spot = spot or self.needs_history
        unpriced = ((factor < 0) | (factor >= self.priced)) & spot
        unmodelled = ~np.append(self.modelled, False)[factor] & ~unpriced
        if self.sparse and not spot:
            return np.where(unmodelled, -1, factor)
        for faulty, file in ((unpriced, self.price_file), (unmodelled, self.model_file)):
            columns.refuse(faulty & needed & named.given, named.column, partial(self._absent, named, file))
        return factor

    def _absent(self, named: Named, file: str, row: int) -> str:
        return f"{quoted(named.name(row))} is not in {file}. {self._remedy(named.name(row))}"

    @cached_property
    def _alike(self) -> tuple[dict[str, str], dict[str, list[str]]]:
        """The names by their plainest spelling, and by their first letter."""
        by_letter = defaultdict(list)
        for name in self.names:
            by_letter[name[:1].lower()].append(name)
        return {name.lower().lstrip("0"): name for name in reversed(self.names)}, by_letter

    def _remedy(self, name: str) -> str:
        if name in self:
            return "Add it there."
        same, rivals = self._alike[0].get(name.lower().lstrip("0")), self._alike[1].get(name[:1].lower(), [])
        if near := [same] if same else get_close_matches(name, rivals[:3000], n=1, cutoff=0.7):
            return f"Did you mean {quoted(near[0])}? Correct the name, or add the series."
        return "Correct the name, or add the series." + (f" It has {some(self.names)}." if len(self.names) < 9 else "")
