"""The tenor that a label names, as people, the US Treasury, the Federal Reserve, the ECB and Bloomberg write it."""

import re
from typing import NamedTuple

_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_UNIT = r"(d(?:ays?)?|w(?:k|ks|eeks?)?|m(?:o|os|th|ths|onths?)?|y(?:r|rs|ears?)?)"
_SPAN = re.compile(rf"(?<![\d.]){_NUMBER}[ _-]?{_UNIT}(?:[ _-]?(\d\d?)[ _-]?m(?:o|onths?)?)?(?![a-z])")
_CODES = {
    r"(?:dgs|gs|dfii|dswp|dtb|svenp?y|hqmcb)0?(\d+)": "y",
    r"riflgfcy(\d+)_n\.\w+": "y",
    r"riflgfcm(\d+)_n\.\w+": "m",
    r"y_?(\d+)": "y",
    r"m_?(\d+)": "m",
    _NUMBER: "y",
}
_OVERNIGHT = re.compile(r"o/?n|overnight|dff|effr|sofr|estr|sonia")
# What a publisher's label says of its quotes.
_QUOTES = {
    "other": r"\bt\d+y(?:\d+[ym]|ie|ifr|ff)|\bif_\d|\bsvenf|forward|display|\bminus\b|breakeven",
    "real": r"\bdfii|\btc_\d|inflation|\breal\b",
    "zero": r"\bsr_\d|spot rate|\bsveny|\bzero",
    "par": r"\bdgs\d|\bbc_\d|\bpy_\d|\bpar\b|\bsvenpy|\briflgfc|\busgg|constant maturity|^[\d.]+ (?:mo|yr)$",
}


class Tenor(NamedTuple):
    years: float
    quotes: str  # par, zero, real, or empty if the label does not say


def tenor_of(label: str) -> Tenor | None:
    text = re.sub(r"(?<=bc_\d)_(?=\d)", ".", label.strip().lower())
    quotes = next((name for name, pattern in _QUOTES.items() if re.search(pattern, text)), "")
    years = 1 / 365 if _OVERNIGHT.fullmatch(text) else 0.0
    for pattern, unit in _CODES.items():
        if found := re.fullmatch(pattern, text):
            years = float(found[1].replace(",", ".")) * _YEARS["m" if text in ("dtb3", "dtb6") else unit]
    if spans := _SPAN.findall(text):
        number, unit, months = spans[-1]
        years = float(number.replace(",", ".")) * _YEARS[unit[0]] + int(months or 0) / 12
    if abs(12 * years - round(12 * years)) < 0.005:  # as in 0.0833
        years = round(12 * years) / 12
    return Tenor(years, quotes) if 0 < years <= 100 and quotes != "other" else None
