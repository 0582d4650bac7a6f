"""Sensitivities to series that look like yields or spreads, and that move by returns."""

import re

import numpy as np

from varcore.portfolio.sensitivities import Ledger
from varcore.portfolio.tree import by_book
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.remarks import Listing
from varcore_storage.inputs.universe import Universe

_TENOR = r"(?<![\d.])\d{1,2} ?(?:y|yrs?|years?|mo?|months?|w)(?![a-z])"
_YIELD = re.compile(
    rf"{_TENOR}|yield|yld|(?<![a-z])(?:rates?|swap|ois|zero|ust|tsy|bund|gilt|jgb|sofr|sonia|estr|eonia|effr)(?![a-z])"
    r"|ibor|fedfunds|^(?:dgs|dtb|dfii|dswp|gs|usgg|gdbr|y)\d|^(?:dff|t10y|daaa|dbaa)|^\^?(?:tnx|tyx|fvx|irx)$",
    re.IGNORECASE,
)
_SPREAD = re.compile(r"spread|sprd|(?<![a-z])(?:oas|cds|cdx|itraxx|bps?)(?![a-z])|^baml", re.IGNORECASE)
_PER_POINT = re.compile(r"[dp]v01|cs01|bpv", re.IGNORECASE)
_HIGHEST_YIELD, _HIGHEST_SPREAD = 25, 3000  # in percent, and in basis points


def check_yields(columns: Columns, ledger: Ledger, universe: Universe) -> None:
    """A delta for each point of such a series would be taken for one for each 100% of its level."""
    entries, by_point = ledger.entries, bool(_PER_POINT.search(columns.title("delta")))
    if universe.unreadable:
        return
    held = np.unique(entries.first[entries.delta != 0])
    held = held[~universe.absolute[held] & (universe.spot[held] < _HIGHEST_SPREAD)]
    odd = [
        factor
        for factor, spot in zip(held.tolist(), universe.spot[held].tolist(), strict=True)
        if by_point or _SPREAD.search(name := universe.names[factor]) or (spot < _HIGHEST_YIELD and _YIELD.search(name))
    ]
    if not odd:
        return
    own = entries.take(np.isin(entries.first, odd) & (entries.delta != 0))
    stakes = np.abs(own.delta * (universe.spot[own.first] - 1)) * universe.volatility[own.first]
    names = Listing.of_distinct([(0, f'"{universe.names[factor]}"') for factor in odd], 200, 10_000)
    start = (
        "some series look like yields or spreads, and move by returns, so a delta counts for each 100% of the level. "
        "If it is for each unit of the series, set absolute = ["
    )
    columns.suspect("yield", start, names, "] under [factors].", stakes={**by_book(own.owner, stakes, ledger.owners)})
