"""A price file as the run file makes it: with its corrections, and with the exchange rates that follow from others."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.catalog import Choice
from varcore.errors import InputError, Notice
from varcore.market.pairs import crosses, find_pairs, inverses, is_exchange_rate
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.prices.grid import PriceGrid
from varcore_storage.runfile import Settings


@dataclass(frozen=True)
class PriceRules:
    """What the run file says about prices. Nothing after `as_of` counts, not even a correction."""

    as_of: str | None
    currency: str | None
    absolute: list[str]
    weekends: str
    corrections: list[dict[str, Any]]

    @classmethod
    def of(cls, settings: Settings, as_of: str | None) -> Self:
        return cls(as_of, settings.currency, settings.absolute, settings.weekends, settings.correction)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Traits:
    """What kind each series is."""

    absolute: BoolArray
    inverted: BoolArray  # an exchange rate whose moves are those of its inverse
    currency: BoolArray
    derived: BoolArray  # a cross of two others, which adds nothing to the market's drivers

    @classmethod
    def of(cls, names: list[str], absolute: BoolArray, currency: str | None, crosses: int) -> Self:
        """The last so many names are `crosses`."""
        numbers, own = np.arange(len(names)), len(names) - crosses
        pairs = find_pairs(names[:own])
        rates = np.isin(numbers, [series for pair, series in pairs.items() if is_exchange_rate(pair)])
        return cls(
            absolute, np.isin(numbers, inverses(pairs, currency)) & ~absolute, rates | (numbers >= own), numbers >= own
        )

    def take(self, rows: Any) -> Self:
        return type(self)(self.absolute[rows], self.inverted[rows], self.currency[rows], self.derived[rows])


class AdjustedGrid(PriceGrid):
    """The file's series, and then the crosses."""

    def __init__(self, file: PriceGrid, rules: PriceRules) -> None:
        super().__init__()
        self.source, self.description, self.days, self.rules = file.source, file.description, file.days, rules
        self._file, self._own, by_difference = file, len(file.factors), set(rules.absolute)
        pairs = find_pairs(file.factors)
        relative = {pair: series for pair, series in pairs.items() if file.factors[series] not in by_difference}
        self.crosses = {name: legs for name, legs in crosses(relative, rules.currency).items() if name not in pairs}
        self.factors = [*file.factors, *self.crosses]
        absolute = np.array([name in by_difference for name in self.factors], bool)
        self.traits = Traits.of(self.factors, absolute, rules.currency, len(self.crosses))
        self._corrections = self._located(rules, pairs)

    def _located(self, rules: PriceRules, pairs: dict[str, int]) -> list[tuple[int, int, dict[str, Any]]]:
        """The corrections that apply, each with its series and its place among the dates."""
        number = {**pairs, **{name: index for index, name in enumerate(self.factors)}} if rules.corrections else {}
        found, problems = [], []
        for correction in rules.corrections:
            name, day = correction["factor"], day_number(correction["date"])
            place, entry = int(np.searchsorted(self.days, day)), f"[[correction]] of {name} on {correction['date']}"
            if name not in number:
                remedy = (Choice(tuple(self._file.factors[:5000])).fault(name) or "")[:200]
                problems.append(f'{entry}: "{name}" is not in {self.source.name}. {remedy}')
            elif place == len(self.days) or day < self.days[0] or correction["date"] > (rules.as_of or "9"):
                continue
            elif self.days[place] != day and "split" not in correction:
                problems.append(f"{entry}: {self.source.name} has no row for that date. Give that of the bad price.")
            else:
                found.append((number[name], place, correction))
        if problems:
            raise InputError(problems)
        return found

    def notices(self, factors: slice, since: int) -> list[tuple[int, Notice]]:
        """What was done to these series from a day on, each with its number."""
        found = []
        for series, place, correction in self._corrections:
            if self.days[place] >= since:
                done = (
                    f"its prices before {correction['date']} are divided by {correction['split']:g}, for a split"
                    if "split" in correction
                    else f"its price of {correction['date']} is dropped"
                )
                found.append((series, Notice("correction", f"{self.factors[series]} is corrected: {done}.")))
        for series, (name, legs) in enumerate(self.crosses.items(), self._own):
            one, other = (self.factors[leg.series] for leg in legs)
            found.append((series, Notice("cross", f"{name} is not in the prices, and follows from {one} and {other}.")))
        return [(series, notice) for series, notice in found if factors.start <= series < factors.stop]

    def splits(self) -> list[tuple[int, str, float]]:
        """Each split's series, date and ratio."""
        return [(series, one["date"], one["split"]) for series, _, one in self._corrections if "split" in one]

    def fault(self, factor: int, day: int) -> str:
        if factor < self._own:
            return self._file.fault(factor, day)
        one, other = (self.factors[leg.series] for leg in self.crosses[self.factors[factor]])
        return f"{self.where(factor, day)}: it follows from {one} and {other}, of which one is no positive number."

    def where(self, factor: int, day: int) -> str:
        return self._file.where(factor, day) if factor < self._own else super().where(factor, day)

    def _read(self, factors: slice, first: int, last: int) -> FloatArray:
        start, stop, _ = factors.indices(len(self.factors))
        own = [self._corrected(start, min(stop, self._own), first, last)] if start < self._own else []
        derived = [self._corrected(series, series + 1, first, last) for series in range(max(start, self._own), stop)]
        return np.vstack(own + derived) if derived else own[0]

    def _corrected(self, start: int, stop: int, first: int, last: int) -> FloatArray:
        """Of some of the file's series, or of one cross."""
        own = start < self._own
        prices = (
            self._file.read(slice(start, stop), first, last) if own else self._cross(self.factors[start], first, last)
        )
        for series, place, correction in self._corrections:
            if start <= series < stop and "split" in correction:
                prices[series - start, : max(place - first, 0)] /= correction["split"]
            elif start <= series < stop and first <= place < last:
                prices[series - start, place - first] = np.nan
        return prices

    def _cross(self, name: str, first: int, last: int) -> FloatArray:
        legs = self.crosses[name]
        rates = np.vstack([self._corrected(leg.series, leg.series + 1, first, last) for leg in legs])
        faulty = (rates <= 0) | np.isinf(rates)
        product = (np.where(faulty, 1, rates) ** np.array([[float(leg.power)] for leg in legs])).prod(axis=0)
        return np.where(faulty.any(axis=0), np.inf, product)[None]
