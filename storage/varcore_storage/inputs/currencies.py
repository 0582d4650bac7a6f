"""Which series converts each currency into that of the results."""

import numpy as np
import pyarrow.compute as pc

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.pairs import CODES, exchange_rate
from varcore.words import quoted
from varcore_storage.inputs.columns import Columns, categories
from varcore_storage.inputs.universe import Universe


def _code(name: str) -> str:
    return name if name == "GBp" else name.upper()  # GBp is pence


def currencies_in(columns: Columns) -> list[str]:
    return sorted(set(map(_code, columns.categories("currency")[1])) - {""})


def check_cash(columns: Columns, cash: BoolArray, currency: str | None) -> None:
    """Foreign cash that is named only as an underlying would pass for riskless."""
    if not cash.any():
        return
    codes, names = categories(pc.if_else(cash, columns.text("underlying"), ""))
    (own, currencies), named = columns.categories("currency"), np.array([name[:3].upper() for name in names])[codes]
    stated = np.array([name.upper() for name in currencies])[own]
    foreign = np.array([len(name) in (3, 6) and name[:3].upper() in CODES for name in names], bool)[codes]
    columns.refuse(
        cash & foreign & (stated == "") & (named != (currency or "")),
        "underlying",
        lambda at: f'cash has no underlying. Put {named[at]} in a column "currency".',
    )


def exchange_rates(
    columns: Columns, universe: Universe, currency: str | None, needed: BoolArray
) -> tuple[IntArray, FloatArray]:
    """Each row's currency factor, −1 for the results' own currency, and today's rate."""
    codes, written = columns.categories("currency")
    names = list(map(_code, written))
    if currency is None:
        return np.full(len(columns), -1), np.ones(len(columns))

    def series(name: str) -> int:
        inverse = universe.find(currency + name)
        found = universe.find(name + currency)
        if found < 0 and inverse >= 0 and universe.inverted[inverse]:
            found = inverse
        return found if 0 <= found < universe.priced and universe.modelled[found] else -2

    factor = np.array([-1 if name in ("", currency) else series(name) for name in names], int)[codes]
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
