"""Curves of zero rates and spreads: continuously compounded, linear between tenors and flat outside."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray, runs

NIGHTS = 367  # as many as the longest period of a swap has
ANY_TENOR = "all"  # the name of the one series of a spread that has no tenors


def tenor_name(years: float) -> str:
    """Such as 1W, 1.5M, 18M and 10Y."""
    months, days = round(12 * years, 6), round(365 * years, 6)
    if not years:
        return ANY_TENOR
    if months % 0.5 and days.is_integer():
        return f"{days:g}D" if days % 7 else f"{days / 7:g}W"
    return f"{months:g}M" if months % 12 else f"{months / 12:g}Y"


def between(years: FloatArray, times: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """The tenors below and above each time, and the weight of the second."""
    place = np.interp(times, years, np.arange(len(years), dtype=float))
    below = place.astype(int)
    return below, np.minimum(below + 1, len(years) - 1), place - below


@dataclass(frozen=True)
class Curve:
    """On one day. Its `rates` are decimals, and there are none before its first quote."""

    name: str
    is_spread: bool
    years: list[float]  # rising
    factors: list[int]
    rates: list[float]
    day: int = 0  # of its last quote
    reach: tuple[float, float] = (0.0, 0.0)  # the shortest and the longest tenor that it then had
    nights: list[float] = field(default_factory=list)  # its shortest rate on each of the days before today

    def at(self, times: FloatArray) -> FloatArray:
        return np.interp(times, self.years, self.rates) if self.rates else np.zeros(len(times))


@dataclass(frozen=True)
class Curves:
    """All that a run has. They are numbered in this order, and −1 is none."""

    today: int = 0  # days since 1970
    each: list[Curve] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.each)

    @property
    def factors(self) -> list[int]:
        return [factor for curve in self.each for factor in curve.factors]

    @property
    def rate_factors(self) -> list[int]:
        """Those that are no spreads."""
        return [factor for curve in self.each if not curve.is_spread for factor in curve.factors]

    def first_factors(self, curve: IntArray) -> IntArray:
        return np.array([*(one.factors[0] for one in self.each), -1])[curve]

    def renumbered(self, new: Callable[[IntArray], IntArray]) -> Self:
        return replace(self, each=[replace(one, factors=new(np.array(one.factors)).tolist()) for one in self.each])

    def discounts(self, times: FloatArray, used: IntArray) -> FloatArray:
        """(n_curves + 1, n_times). The rows of curves that are not `used` are ones, like the last."""
        found = np.ones((len(self.each) + 1, len(times)))
        for curve in used[used >= 0].tolist():
            found[curve] = np.exp(-self.each[curve].at(times) * times)
        return found

    def slopes(self, curve: IntArray, times: FloatArray) -> tuple[IntArray, FloatArray]:
        """(n, 2) the two factors that each time's discount hangs on, and the fall of its logarithm for a unit move."""
        factors, slopes = np.full((len(times), 2), -1), np.zeros((len(times), 2))
        order, starts = runs(curve) if len(curve) else (curve, curve)
        for rows in np.split(order, starts[1:]) if len(curve) else []:
            if curve[rows[0]] >= 0:
                own = self.each[curve[rows[0]]]
                below, above, weight = between(np.array(own.years), times[rows])
                factors[rows] = np.array(own.factors)[np.column_stack([below, above])]
                slopes[rows] = np.column_stack([1 - weight, weight]) * times[rows, None]
        return factors, slopes


@dataclass(frozen=True)
class CurveHistory:
    """A curve on every day that it is quoted."""

    name: str
    is_spread: bool
    years: FloatArray
    days: IntArray
    rates: FloatArray  # (n_days, n_tenors). A tenor that a day lacks has the curve's rate there
    quoted: BoolArray  # the same shape
    levels: FloatArray  # the rates, less the steps that the start or the end of a tenor has made in them
    frozen: BoolArray  # par yields that stand still while their neighbours move. Their zero rates do not show that

    @property
    def names(self) -> list[str]:
        return [f"{self.name}:{tenor_name(years)}" for years in self.years.tolist()]

    def on(self, today: int, factors: list[int]) -> Curve:
        last, years = int(np.searchsorted(self.days, today, side="right")) - 1, self.years.tolist()
        if last < 0:
            return Curve(self.name, self.is_spread, years, factors, [])
        quotes = np.maximum(np.searchsorted(self.days, np.arange(today - NIGHTS, today), side="right") - 1, 0)
        nights, own = [] if self.is_spread else self.rates[quotes, 0].tolist(), self.years[self.quoted[last]].tolist()
        rates, day = self.rates[last].tolist(), int(self.days[last])
        return Curve(self.name, self.is_spread, years, factors, rates, day, (own[0], own[-1]), nights)


class Absence(NamedTuple):
    """Days for which a tenor has no quote of its own, nor a recent one, or one that is `frozen`."""

    tenor: int
    first: int
    last: int
    frozen: bool = False


def absences(history: CurveHistory) -> list[Absence]:
    found = []
    for frozen, flags in ((False, ~history.quoted), (True, history.frozen)):
        tenors, edges = np.nonzero(np.diff(flags.T, prepend=False, append=False))
        spans = zip(tenors[::2], history.days[edges[::2]], history.days[edges[1::2] - 1], strict=True)
        found += [Absence(int(tenor), int(first), int(last), frozen) for tenor, first, last in spans]
    return found
