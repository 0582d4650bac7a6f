"""Which series converts each currency into that of the results."""

import re

import numpy as np
import pyarrow.compute as pc

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.pairs import CODES, exchange_rate, is_exchange_rate
from varcore.words import quoted
from varcore_storage.inputs.columns import Columns, categories
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.universe import Universe

HOME = "home currency"  # a fact


def _code(name: str) -> str:
    return name if name == "GBp" else name.upper()  # GBp is pence


def currencies_in(columns: Columns) -> list[str]:
    return sorted(set(map(_code, columns.categories("currency")[1])) - {""})


def currency_in(header: list[str]) -> str:
    """The first that any names, as "Value in EUR" does."""
    codes = (code for name in header[:200] for code in re.findall(r"(?:\(| in )([A-Z]{3})\b", name))
    return next(filter(CODES.__contains__, codes), "")


def ask_for_currency(named: list[str], home: str, currency: str | None, file: str, problems: Problems) -> None:
    if currency is None and len(named) > 1:
        likely = home or named[-1]
        text = f'it names {", ".join(named)}. Say which the results are in: currency = "{likely}" in the run file.'
        problems.add(file, 0, f"{file}: {text}")
        problems.keys["currency"] = f'"{likely}"  # that of the results; above the first table'


def check_cash(columns: Columns, cash: BoolArray, currency: str | None) -> None:
    """Foreign cash that is named only as an underlying would pass for riskless."""
    if not cash.any():
        return
    codes, names = categories(pc.if_else(cash, columns.text("underlying"), ""))
    (own, currencies), named = columns.categories("currency"), np.array([name[:3].upper() for name in names])[codes]
    stated = np.array([name.upper() for name in currencies])[own]
    foreign = np.array([name.upper() in CODES or is_exchange_rate(name.upper()) for name in names], bool)[codes]
    columns.refuse(
        cash & foreign & (stated == "") & (named != (currency or "")),
        "underlying",
        lambda at: f'cash has no underlying. Put {named[at]} in a column "currency".',
    )


def currency_factors(columns: Columns, universe: Universe, currency: str | None) -> IntArray:
    """Each row's: −1 for the results' own currency, and −2 for one that has no series."""
    codes, written = columns.categories("currency")
    if currency is None:
        return np.full(len(columns), -1)
    return np.array([currency_factor(name, universe, currency) for name in map(_code, written)], int)[codes]


def currency_factor(name: str, universe: Universe, currency: str) -> int:
    if name in ("", currency):
        return -1
    inverse, found = universe.find(currency + name), universe.find(name + currency)
    if found < 0 and inverse >= 0 and universe.inverted[inverse]:
        found = inverse
    return found if 0 <= found < universe.priced and universe.modelled[found] else -2


def exchange_rates(
    columns: Columns, factor: IntArray, universe: Universe, currency: str | None, needed: BoolArray
) -> tuple[IntArray, FloatArray]:
    """The `currency_factors` that are needed, and today's rates."""
    codes, written = columns.categories("currency")
    names = list(map(_code, written))
    columns.refuse(
        (factor == -2) & needed & (not universe.unreadable),
        "currency",
        lambda at: (
            f"{quoted(written[codes[at]])} has no exchange rate. Add the series {names[codes[at]]}{currency} "
            f"({currency} for one {names[codes[at]]}) to the prices and the model. "
            "Its inverse will do, or two rates that it follows from, unless they are absolute."
        ),
    )
    factor = np.where(needed, np.maximum(factor, -1), -1)
    return factor, exchange_rate(factor, universe.spot, universe.inverted)
