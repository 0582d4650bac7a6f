"""The factors that positions may name."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.curves import Curves, tenor_name
from varcore.market.pairs import find_pairs, is_exchange_rate, plain_pair
from varcore.market.series import Factors, Spots
from varcore.words import quoted, some
from varcore_storage.inputs.columns import Columns, categories
from varcore_storage.inputs.lookup import Lookup, hashes, mixed
from varcore_storage.inputs.tenors import tenor_of


class Named(NamedTuple):
    """The factors in a column."""

    column: str
    factor: IntArray  # −1 for one that is unknown
    given: BoolArray  # whether the cell has any name
    name: Callable[[int], str]  # by row
    inexact: IntArray  # the rows whose cell is not just a factor's name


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
    curves: Curves = field(default_factory=Curves)

    @classmethod
    def of(cls, factors: Factors | None, chunks: Sequence[Spots], needs_history: bool, curves: Curves) -> Self:
        """`factors` is None if the market's files are faulty."""
        if factors is None:
            flags, numbers = np.zeros(0, bool), np.zeros(0)
            return cls([], 0, flags, flags, flags, numbers, numbers, "", "", unreadable=True)
        unpriced = np.full(len(factors.names) - factors.priced, np.nan)
        inverted = np.concatenate([*(chunk.inverted for chunk in chunks), unpriced > 0])
        spot = np.concatenate([*(chunk.spot for chunk in chunks), unpriced])
        volatility = np.concatenate([*(chunk.volatility for chunk in chunks), unpriced])
        known = factors.names, factors.priced, factors.modelled, factors.absolute, inverted, spot, volatility
        return cls(*known, factors.price_file, factors.model_file, needs_history, factors.sparse, curves=curves)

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

    def has(self, cells: pa.Array) -> BoolArray:
        return self._lookup.places(cells) >= 0

    def __contains__(self, name: str) -> bool:
        return bool(self.numbers([name])[0] >= 0)

    def find(self, name: str) -> int:
        """A factor's number, or −1. An exchange rate or a tenor is found under any of its spellings."""
        return int(self._found([name])[0])

    def _found(self, names: list[str]) -> IntArray:
        found = self.numbers(names)
        for at in np.flatnonzero(found < 0).tolist():
            if pair := plain_pair(names[at]):
                found[at] = self._pairs.get(pair, -1)
            elif self.curves and (parts := names[at].rpartition(":"))[0] and (tenor := tenor_of(parts[2])):
                found[at] = self.numbers([f"{parts[0]}:{tenor_name(tenor.years)}"])[0]
        return found

    def scale(self, factor: IntArray) -> FloatArray:
        """The relative change of each factor's level for a unit move; zero for no factor."""
        with np.errstate(divide="ignore"):
            return np.append(np.where(self.absolute, 1 / self.spot, 1.0), 0.0)[factor]

    def named_in(
        self,
        columns: Columns,
        column: str,
        aliases: Mapping[str, str],
        rename: Callable[[str], str] = str,
    ) -> Named:
        """A name that is no alias, and no factor's as it stands, is cleaned and then given to `rename`."""
        if column not in columns:
            none = np.zeros(len(columns), bool)
            return Named(column, np.full(len(columns), -1, np.int32), none, lambda at: "", np.empty(0, int))
        cells = columns.text(column)
        factor = self._lookup.places(cells)
        if aliases:
            factor[pc.is_in(cells, pa.array(list(aliases), pa.string())).to_numpy(False)] = -1
        given, missed = factor >= 0, np.flatnonzero(factor < 0)
        codes, names = categories(cells.take(missed))
        names = [aliases.get(name, name) for name in names]
        names = [name if known else rename(name) for name, known in zip(names, self.numbers(names) >= 0, strict=True)]
        factor[missed], given[missed] = self._found(names)[codes], np.array(list(map(bool, names)), bool)[codes]

        def name(row: int) -> str:
            at = np.searchsorted(missed, row)
            return names[codes[at]] if at < len(missed) and missed[at] == row else self.names[factor[row]]

        return Named(column, factor, given, name, missed)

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
    def _by_key(self) -> dict[str, str | None]:
        """None where several fit."""
        found: dict[str, str | None] = {}
        for name in self.names:
            key = ticker_key(name)
            found[key] = None if key in found else name
        return found

    def respelt(self, name: str) -> str:
        """As the one series has it that differs only in case, padding or punctuation."""
        return (ticker_key(name) and self._by_key.get(ticker_key(name))) or name

    @cached_property
    def _by_letter(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in self.names:
            found[name[:1].lower()].append(name)
        return found

    def nearest(self, name: str) -> str | None:
        if (same := self.respelt(name)) != name:
            return same
        rivals = self._by_letter.get(name[:1].lower(), [])[:3000]
        fitting = [rival for rival in rivals if ticker_key(rival) == ticker_key(name)]
        # Among very many short names, one is always close by chance.
        cutoff = 0.7 if len(self.names) < 200 else 0.9
        return next(iter(fitting or get_close_matches(name, rivals, n=1, cutoff=cutoff)), None)

    def _remedy(self, name: str) -> str:
        if name in self:
            return "Add it there."
        if near := self.nearest(name):
            return f"Did you mean {quoted(near)}? Correct the name, or add the series."
        return "Correct the name, or add the series." + (f" It has {some(self.names)}." if len(self.names) < 9 else "")

    @cached_property
    def _typical(self) -> IntArray:
        """The middle half by volatility of the series that could be a stock's."""
        usable = (self.spot > 0) & (self.volatility > 0) & self.modelled & ~self.absolute
        usable[[series for pair, series in self._pairs.items() if is_exchange_rate(pair)]] = False
        ordered = np.flatnonzero(usable)[np.argsort(self.volatility[usable], kind="stable")]
        return ordered[len(ordered) // 4 : len(ordered) - len(ordered) // 4]

    def stand_ins(self, names: Sequence[str]) -> IntArray:
        """For each name a typical series, or −1. Hashes pair them, so a name keeps its own while that stays typical."""
        if not len(self._typical):
            return np.full(len(names), -1)
        rivals = hashes(self._lookup.names.take(self._typical))
        return self._typical[[mixed(rivals ^ own).argmax() for own in hashes(pa.array(names, pa.string()))]]


def ticker_key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold()).lstrip("0")
