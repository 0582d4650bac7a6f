"""A price file as the run file makes it: with its corrections, and with the exchange rates that follow from others."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Self

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.errors import InputError, Notice
from varcore.market.curves import Absence
from varcore.market.pairs import cross_prices, crosses, find_pairs
from varcore.market.series import Traits
from varcore.words import did_you_mean, some
from varcore_storage.inputs.dates import day_number, iso
from varcore_storage.inputs.prices.grid import PriceGrid
from varcore_storage.settings import Correction, Settings

_SHORTEST_FREEZE, _RECENT = 11, 90  # calendar days


@dataclass(frozen=True)
class PriceRules:
    """What the run file says about prices. Nothing after `as_of` counts, not even a correction."""

    as_of: str | None
    currency: str | None
    absolute: list[str]
    weekends: str
    corrections: list[Correction]
    has_returns: bool = False

    @classmethod
    def of(cls, settings: Settings, as_of: str | None) -> Self:
        return cls(
            as_of, settings.currency, settings.absolute, settings.weekends, settings.correction, settings.has_returns
        )

    def known(self, days: IntArray) -> int:
        """How many of these rising dates are not after `as_of`."""
        return int(np.searchsorted(days, day_number(self.as_of), side="right")) if self.as_of else len(days)


class Catalogue:
    """An input's series, and then the crosses. `days` are distinct and rising, since 1970."""

    def __init__(
        self, name: str, series: list[str], days: IntArray, rules: PriceRules, tenors: dict[int, list[Absence]]
    ) -> None:
        self.name, self.days, self.rules, self.tenors = name, days, rules, tenors
        self.own, pairs = len(series), find_pairs(series)
        by_difference = {*rules.absolute, *(series[tenor] for tenor in tenors)}
        relative = {pair: number for pair, number in pairs.items() if series[number] not in by_difference}
        self.crosses = {name: legs for name, legs in crosses(relative, rules.currency).items() if name not in pairs}
        self.factors = [*series, *self.crosses]
        absolute = np.array([name in by_difference for name in self.factors], bool)
        self.traits = Traits.of(self.factors, absolute, rules.currency, len(self.crosses), list(tenors))
        self.corrections = self._located(rules, pairs)

    def _located(self, rules: PriceRules, pairs: dict[str, int]) -> list[tuple[int, int, Correction]]:
        """The corrections that apply, each with its series and its place among the dates."""
        number = {**pairs, **{name: index for index, name in enumerate(self.factors)}} if rules.corrections else {}
        found, problems = [], []
        for correction in rules.corrections:
            name, day = correction["factor"], day_number(correction["date"])
            place, entry = int(np.searchsorted(self.days, day)), f"[[correction]] of {name} on {correction['date']}"
            if name not in number:
                remedy = did_you_mean(name, self.factors[: self.own])
                problems.append(f'{entry}: "{name}" is not in {self.name}. {remedy}')
            elif number[name] in self.tenors and "split" in correction:
                problems.append(f"{entry}: a rate has no splits. Set drop = true for a bad quote.")
            elif place == len(self.days) or day < self.days[0] or correction["date"] > (rules.as_of or "9"):
                continue
            elif self.days[place] != day and "split" not in correction:
                problems.append(f"{entry}: {self.name} has no row for that date. Give that of the bad price.")
            else:
                found.append((number[name], place, correction))
        if problems:
            raise InputError(problems)
        return found

    def notices(self, factors: slice, since: int, until: int) -> list[tuple[int, Notice]]:
        """What was done to these series for some days, each with its number."""
        found = []
        for series, place, correction in self.corrections:
            if self.days[place] >= since:
                done = (
                    f"its prices before {correction['date']} are divided by {correction['split']:g}, for a split"
                    if "split" in correction
                    else f"its price of {correction['date']} is dropped"
                )
                found.append((series, Notice("correction", f"{self.factors[series]} is corrected: {done}.")))
        for series, gaps in self.tenors.items():
            found += [(series, notice) for notice in _of_tenor(self.factors[series], gaps, since, until)]
        for series, (name, legs) in enumerate(self.crosses.items(), self.own):
            one, other = (self.factors[leg.series] for leg in legs)
            found.append((series, Notice("cross", f"{name} is not in the prices, and follows from {one} and {other}.")))
        return [(series, notice) for series, notice in found if factors.start <= series < factors.stop]

    def splits(self) -> list[tuple[int, str, float]]:
        """Each split's series, date and ratio."""
        return [(series, one["date"], one["split"]) for series, _, one in self.corrections if "split" in one]


def _of_tenor(name: str, gaps: list[Absence], since: int, until: int) -> Iterator[Notice]:
    spans = [(max(one.first, since), min(one.last, until), one.frozen) for one in gaps]
    spans = [(first, last, frozen) for first, last, frozen in spans if last - first >= _SHORTEST_FREEZE * frozen]
    if absent := [f"{iso(first)} to {iso(last)}" for first, last, frozen in spans if not frozen]:
        yield Notice("tenor", f"{name} is not quoted from {some(absent, 3)}. It then follows from the other tenors.")
    for first, last, _ in filter(itemgetter(2), spans):
        matters = last > until - _RECENT or last - first > (until - since) / 20
        text = (
            f"{name} looks frozen: its par yield does not change from {iso(first)} to {iso(last)}, while "
            "its neighbours "
            "move, so its risk is understated. Correct those quotes, or empty them."
        )
        yield Notice("frozen quote" if matters else "tenor", text)


class AdjustedGrid:
    """The prices of a catalogue's series."""

    def __init__(self, catalogue: Catalogue, file: PriceGrid) -> None:
        self.catalogue, self.days, self._file = catalogue, catalogue.days, file

    def fault(self, factor: int, day: int) -> str:
        known = self.catalogue
        if factor < known.own:
            return self._file.fault(factor, day)
        one, other = (known.factors[leg.series] for leg in known.crosses[known.factors[factor]])
        return f"{self.where(factor, day)}: it follows from {one} and {other}, of which one is no positive number."

    def where(self, factor: int, day: int) -> str:
        known = self.catalogue
        return (
            self._file.where(factor, day)
            if factor < known.own
            else f"{known.name}, {known.factors[factor]} on {iso(day)}"
        )

    def read(self, factors: slice, first: int, last: int) -> FloatArray:
        (start, stop, _), count = factors.indices(len(self.catalogue.factors)), self.catalogue.own
        own = [self._corrected(start, min(stop, count), first, last)] if start < count else []
        derived = [self._corrected(series, series + 1, first, last) for series in range(max(start, count), stop)]
        return np.vstack(own + derived) if derived else own[0]

    def _corrected(self, start: int, stop: int, first: int, last: int) -> FloatArray:
        """Of some of the file's series, or of one cross."""
        own = start < self.catalogue.own
        prices = self._file.read(slice(start, stop), first, last) if own else self._cross(start, first, last)
        for series, place, correction in self.catalogue.corrections:
            if start <= series < stop and "split" in correction:
                prices[series - start, : max(place - first, 0)] /= correction["split"]
            elif start <= series < stop and first <= place < last and series not in self.catalogue.tenors:
                # A curve has lost that quote before it was bootstrapped.
                prices[series - start, place - first] = np.nan
        return prices

    def _cross(self, series: int, first: int, last: int) -> FloatArray:
        legs = self.catalogue.crosses[self.catalogue.factors[series]]
        rates = np.vstack([self._corrected(leg.series, leg.series + 1, first, last) for leg in legs])
        return cross_prices(rates, legs)[None]
