"""Calls and puts: European or American by Black-Scholes-Merton, and by Bachelier on an absolute series."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.instruments.bachelier import bachelier
from varcore.instruments.black_scholes import Greeks, black_scholes
from varcore.instruments.derivative import Derivative
from varcore.instruments.positions import Fault, Horizon, Quotes, Replica
from varcore.instruments.terms import STRIKE, Word

_STYLES = dict.fromkeys(["", "european", "e", "eu"], False) | dict.fromkeys(["american", "a", "am"], True)
_STYLE = Word("american", "style", _STYLES, "Write european or american.", "exercise exercise_style exercise_type")


@dataclass(frozen=True)
class Option(Derivative):
    terms = (STRIKE, _STYLE, *Derivative.terms)

    sign: FloatArray  # 1 for a call, −1 for a put
    strike: FloatArray
    american: BoolArray

    def faults(self) -> Iterator[Fault]:
        negative = (self.strike < 0) & ~self.absolute
        yield Fault(negative, "strike", lambda at: f"{self.strike[at]:g} is negative. Give the strike price.")
        unpriced = self.american & self.absolute
        yield Fault(unpriced, "style", lambda at: "options on an absolute series can only be european.")

    def greeks(self) -> Greeks:
        found = np.zeros((len(fields(Greeks)), len(self)))
        terms = self.sign, self.spot, self.strike, self.time_to_expiry, self.volatility, self.rate, self.dividend_yield
        for formula, priced in ((black_scholes, ~self.absolute), (bachelier, self.absolute)):
            rows = slice(None) if priced.all() else np.flatnonzero(priced)
            greeks = formula(*(column[rows] for column in terms))
            found[:, rows] = [getattr(greeks, field.name) for field in fields(Greeks)]
        if len(early := np.flatnonzero(self.american)):
            from varcore.instruments.american import american_corrections

            corrections = american_corrections(self._kernel_terms(self.time_to_expiry)[early], self.spot[early])
            found[:, early] += corrections[:-1]
            exercised = early[corrections[-1] == 1]
            found[:, exercised] = 0
            found[:2, exercised] = (self.sign * (self.spot - self.strike))[exercised], self.sign[exercised]
        return Greeks(*found)

    def later(self, quotes: Quotes) -> Self:
        return replace(super().later(quotes), strike=self.strike / quotes.split[self.factor])

    def replica(self, horizon: Horizon) -> Replica:
        return Replica(options=self._kernel_terms(self.time_left(horizon)))

    def _kernel_terms(self, time: FloatArray) -> FloatArray:
        model = self.absolute + 2.0 * self.american
        columns = self.sign, self.strike, time, self.volatility, self.rate, self.dividend_yield, self.units
        return np.column_stack([model, *columns])
