"""The market's series, and what is known of a chunk of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, Columnar, FloatArray, IntArray
from varcore.market.moves import History, carried, faulty_prices, history
from varcore.market.pairs import Leg, find_pairs, inverses, is_exchange_rate


@dataclass(frozen=True)
class Traits(Columnar):
    """What kind each series is."""

    absolute: BoolArray
    inverted: BoolArray  # an exchange rate whose moves are those of its inverse
    currency: BoolArray
    derived: BoolArray  # a cross of two others, which adds nothing to the market's drivers
    tenor: BoolArray  # of a curve

    @classmethod
    def of(
        cls, names: list[str], absolute: BoolArray, currency: str | None, crosses: int, tenors: Sequence[int] = ()
    ) -> Self:
        """The last so many names are `crosses`."""
        numbers, own = np.arange(len(names)), len(names) - crosses
        pairs, derived = find_pairs(names[:own]), numbers >= own
        rates = np.isin(numbers, [series for pair, series in pairs.items() if is_exchange_rate(pair)])
        inverted = np.isin(numbers, inverses(pairs, currency)) & ~absolute
        return cls(absolute, inverted, rates | derived, derived, np.isin(numbers, tenors))

    def history(self, prices: FloatArray, days: int, lengths: IntArray) -> History:
        """Of these series' `prices`, which it changes. An inverted one keeps its spot as quoted."""
        prices[self.inverted] = 1 / prices[self.inverted]
        found = history(prices, self.absolute, days, lengths, self.currency)
        found.spot[self.inverted] = 1 / found.spot[self.inverted]
        return found


@dataclass(frozen=True)
class Factors:
    """All factors, in the order that numbers them: those with prices, then those that only a given model has."""

    names: list[str]
    absolute: BoolArray
    modelled: BoolArray  # whether the source of the covariance knows each factor
    priced: int
    price_file: str = ""  # these two are for messages
    model_file: str = ""
    sparse: bool = False  # whether a factor that the model lacks is riskless, with a warning
    crosses: list[tuple[Leg, Leg]] = field(default_factory=list)  # of each of the last priced factors
    tenors: list[int] = field(default_factory=list)  # the factors that are of curves

    def traits(self, currency: str | None) -> Traits:
        """Of those that have prices."""
        return Traits.of(
            self.names[: self.priced], self.absolute[: self.priced], currency, len(self.crosses), self.tenors
        )


@dataclass(frozen=True)
class Moves:
    moves: FloatArray  # (n_factors, n_days), oldest first


@dataclass(frozen=True)
class Filled(Moves):
    """With a move in place of every missing one."""

    guessed: FloatArray  # for each of those, the part that neither the market nor a twin explains


@dataclass(frozen=True)
class Witnessed(Moves):
    """A chunk's share of the series that stand for the market."""

    factor: IntArray

    @classmethod
    def joined(cls, shares: Sequence[Self], days: int) -> Self:
        moves, factor = [np.empty((0, days)), *(one.moves for one in shares)], (one.factor for one in shares)
        return cls(np.vstack(moves), np.concatenate([np.empty(0, int), *factor]))


@dataclass(frozen=True)
class Spots:
    """What reading positions needs to know of the series."""

    spot: FloatArray  # as quoted; NaN for a series that is faulty
    volatility: FloatArray  # of a day's move
    inverted: BoolArray

    @staticmethod
    def joined(chunks: "Iterable[Spots]") -> "Spots":
        columns = zip(*((chunk.spot, chunk.volatility, chunk.inverted) for chunk in chunks), strict=True)
        return Spots(*map(np.concatenate, columns))

    @staticmethod
    def after(prices: FloatArray, traits: Traits, splits: Sequence[tuple[int, float]]) -> "Spots":
        """On the last day of the `prices`, which are adjusted for `splits` (series and ratio) that are yet to come."""
        spot = carried(prices)[:, -1]
        spot[faulty_prices(spot, traits.absolute)] = np.nan
        for series, ratio in splits:
            spot[series] *= ratio
        with np.errstate(all="ignore"):
            moves = np.diff(prices) / np.where(traits.absolute[:, None], 1, prices[:, :-1])
            return Spots(spot, _volatility(moves), traits.inverted)


@dataclass(frozen=True)
class SeriesChunk(Moves, Spots):
    """The window of some series. A move is NaN where there is no history."""

    names: list[str]
    absolute: BoolArray
    currency: BoolArray
    derived: BoolArray
    bridged: IntArray  # days on which the last price was carried over a short gap

    @classmethod
    def of(cls, names: list[str], history: History, traits: Traits) -> Self:
        spots = history.spot, _volatility(history.moves), traits.inverted
        kinds = traits.absolute, traits.currency, traits.derived
        return cls(*spots, history.moves, names, *kinds, history.bridged.astype(np.int32))

    @property
    def gappy(self) -> BoolArray:
        return np.isnan(self.moves.sum(axis=1))


def _volatility(moves: FloatArray) -> FloatArray:
    """The root of each row's mean square, over the days that it has."""
    squares, days = np.einsum("ij,ij->i", moves, moves), np.full(len(moves), moves.shape[1])
    gappy = np.isnan(squares)
    squares[gappy] = np.nansum(moves[gappy] ** 2, axis=1)
    days[gappy] = (~np.isnan(moves[gappy])).sum(axis=1)
    return np.sqrt(squares / np.where(days, days, np.nan))
