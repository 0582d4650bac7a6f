"""Which series converts each currency into that of the results."""

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.market.pairs import CODES, exchange_rate
from varcore.words import quoted
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.universe import Universe


def check_cash(columns: Columns, cash: BoolArray, currency: str | None) -> None:
    """Foreign cash that is named only as an underlying would pass for riskless."""
    if not cash.any():
        return
    (codes, names), (own, currencies) = columns.categories("underlying"), columns.categories("currency")
    named = np.array([name[:3].upper() for name in names])[codes]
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
    names = [name if name == "GBp" else name.upper() for name in written]  # GBp is pence
    if currency is None:
        if len(named := sorted(set(names) - {""})) > 1:
            text = (
                f'it names {", ".join(named)}. Say which the results are in: currency = "{named[-1]}" in the run file.'
            )
            columns.problems.add(columns.source.name, 0, f"{columns.source.name}: {text}")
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
