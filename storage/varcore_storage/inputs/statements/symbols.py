"""Listed options and futures, as the OCC and the brokers write them."""

import re
from dataclasses import dataclass

from varcore_storage.inputs import dates

_ROOT = r"(?P<root>[$^]?[A-Z][A-Z0-9]{0,5}(?:[./][A-Z]{1,2})?)"
_RIGHT = r"(?P<right>C|P|CALL|PUT)"
_STRIKE = r"\$?(?P<strike>\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d*)?|\.\d+)"
_MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*"
_YEAR = r"(?:\d{4}|\d\d)"
_DATE = (
    rf"(?P<date>\d\d?/\d\d?/{_YEAR}|\d{{4}}-\d\d-\d\d|{_MONTH}[- ]?(?:\d\d?)?,?(?: ?'|[- ]){_YEAR}"
    rf"|\d\d?[- ]?{_MONTH}[- ]?{_YEAR})"
)
_BETWEEN = r"(?P<between>(?: (?:[A-Z]{2,6}|100|\([^()]{1,12}\))){0,2}?)"  # a market, a class or "FOP"
_VENUE = r"(?: @(?P<venue>\w+)| EQUITY| INDEX)?"
_OPTIONS = [
    re.compile(pattern)
    for pattern in (
        rf"(?:O:)?{_ROOT} ?(?P<packed>\d{{6}}){_RIGHT}(?P<thousandths>\d{{8}})",
        rf"[-+.]? ?{_ROOT} ?(?P<packed>\d{{6}}){_RIGHT}{_STRIKE}",
        rf"{_ROOT}_(?P<american>\d{{6}}){_RIGHT}{_STRIKE}",
        rf"{_ROOT}{_BETWEEN} {_DATE} {_STRIKE} ?{_RIGHT}{_VENUE}",
        rf"{_ROOT}{_BETWEEN} {_DATE} {_RIGHT} ?{_STRIKE}{_VENUE}",
        rf"{_ROOT} {_STRIKE} ?{_RIGHT} (?:EXP )?{_DATE}",
        rf"{_RIGHT} {_ROOT} {_DATE} {_STRIKE}",
    )
]
_FUTURE = re.compile(rf"{_ROOT} {_DATE} @\w+")
_INDEX_ROOTS = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}


@dataclass(frozen=True)
class Contract:
    root: str
    right: str = ""  # C or P; none for a future
    strike: float = float("nan")
    expiry: int = dates.NO_DATE  # none, if only its month is written
    on_future: bool = False
    standard: bool = False  # an option on 100 units


def contract_of(symbol: str) -> Contract | None:
    text = " ".join(symbol[:100].upper().split())
    for match in filter(None, (pattern.fullmatch(text) for pattern in _OPTIONS)):
        parts = {name: part for name, part in match.groupdict().items() if part}
        if (expiry := _expiry(parts)) is None:
            continue
        strike = int(parts["thousandths"]) / 1000 if "thousandths" in parts else float(parts["strike"].replace(",", ""))
        root, on_future = _INDEX_ROOTS.get(parts["root"], parts["root"]), "FOP" in parts.get("between", "")
        standard = not on_future and "venue" not in parts and expiry != dates.NO_DATE
        return Contract(root, parts["right"][0], strike, expiry, on_future, standard)
    return Contract(future["root"]) if (future := _FUTURE.fullmatch(text)) else None


def _expiry(parts: dict[str, str]) -> int | None:
    """None for a day that does not exist. Symbols put the month before the day."""
    if digits := parts.get("packed") or parts.get("american", "")[4:] + parts.get("american", "")[:4]:
        return dates.readings(f"20{digits}").get("any")
    if re.fullmatch(r"[A-Z]+(?: ?'|[- ])\d+", parts["date"]):
        return dates.NO_DATE
    found = dates.readings(" ".join(re.findall(r"[A-Z]+|\d+", parts["date"])))
    return found.get("any", found.get("mdy", found.get("dmy")))
