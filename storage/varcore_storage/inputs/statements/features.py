"""Signs in a row's cells that it is no plain bond, swap or forward."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varcore.arrays import BoolArray, IntArray
from varcore_storage.inputs.numbers import Numerals
from varcore_storage.inputs.statements import words
from varcore_storage.inputs.statements.other_rows import matching
from varcore_storage.inputs.statements.statement import Statement
from varcore_storage.inputs.vocabulary import plain


class _Feature(NamedTuple):
    """By the words in any cell, or by the header of a column that has something to say."""

    what: str
    cells: str
    headers: str
    types: tuple[int, ...] = (words.BOND, words.SWAP, words.FORWARD)
    yields: tuple[str, str] | None = None  # the plain headers of a yield that it lowers, and of one that it does not


_FEATURES = [
    _Feature(
        "can be called or put",
        r"callable|put+able|cancel+able|extend[ia]ble|\bnc ?\d",
        r"(next|first)?(call|put)(date|dt|price|schedule|type|flag|feature)?|(is)?(callable|put+able)|yieldtocall|ytc",
        yields=("yieldtoworst ytw", "ytm yieldtomaturity"),
    ),
    _Feature(
        "have floating or changing coupons",
        r"\b(frn|fltg?|flt|float(ing|ers?)?|variable|var rate|step[- ]?up|fix(ed)?[- ]to[- ]\w+|pik)\b|\b(sofr|"
        r"libor|euribor|sonia) ?\+",
        r"(is)?float(ing|er)?(index|rate|margin|spread)?|(reference|reset)(rate|index|date|frequency)|nextreset(date)?|quotedmargin",
        (words.BOND,),
    ),
    _Feature(
        "have a term rate or a margin on their floating leg",
        r"libor|euribor|\b\w?\wibor\b|term sofr|\bbbsw\b|\bcms\b|\bbasis swap|cross[- ]currency|xccy",
        r"(float(ing)?(leg)?)?(margin|spread)(bps?)?",
        (words.SWAP,),
    ),
    _Feature(
        "are linked to inflation",
        r"\btips\b|\btii\b|inflation|\binfl\b|index[- ]linked|\blinkers?\b|\bi/l\b|\b(cpi|rpi|hicp)\b|\boat[e€]?i\b",
        r"(index|inflation)(ratio|factor|linked)|inflationindex|base(cpi|index)",
        yields=("realytm realyield", "yieldtoworst ytw ytm yieldtomaturity"),
    ),
    _Feature(
        "are in default",
        r"^(in )?default(ed)?$|\bdefaulted\b|\bescrow\b",
        r"(is|in)?default(ed)?(date|flag)?",
        (words.BOND,),
    ),
    _Feature(
        "have an option on a rate or a price",
        r"swaption|\b(rate (cap|floor)|capped|floored|convertible|cv|coco|knock[- ]?(in|out)|barrier)\b",
        r"(cap|floor)(rate|strike)?|(is)?convertible|conversion(ratio|price)|barrier",
    ),
    _Feature(
        "repay their face in parts, or never",
        r"amorti[sz]|\b(sink(ing fund|able)|perp(etual)?|mbs|cmo|abs|clo|pass[- ]?thr(ough|u)|tba)\b|\bpool\b",
        r"(is)?(amorti[sz](ing|ation)|sink(able|ingfund)|perpetual)|(pool|current)factor",
    ),
]
_NOTHING = r"(?i)^(|-+|—|–|n|no|none|false|f|n/?a|#n/?a.*|nan|null|0*[.,]?0*%?|non[- ]?call(able)?|nc|bullet)$"
_DENIAL = r"(?i)\b(non|not)[- ]?(callable|convertible|amorti[sz]ing)"


def features(columns: Statement, live: BoolArray, types: IntArray) -> Iterator[tuple[BoolArray, str]]:
    """The rows that show each."""
    ignored = {*columns.source.options.get("ignore", []), columns.title("book"), columns.title("id")}
    kept = {title: cells.dictionary_encode() for title, cells in columns.kept.items() if title not in ignored}
    headers = {plain(title): title for title in columns.unused()}
    for feature in _FEATURES:
        rows = _is_lower(columns, headers, feature.yields or ("", ""))
        for title, cells in kept.items():
            found = matching(cells.dictionary, f"(?i){feature.cells}") & ~matching(cells.dictionary, _DENIAL)
            if title in headers.values() and re.fullmatch(feature.headers, plain(title)):
                found |= ~matching(cells.dictionary, _NOTHING)
            rows |= found[cells.indices.to_numpy()]
        yield rows & live & np.isin(types, feature.types), feature.what
    yield live & (types != words.FORWARD) & (columns.peek("strike") > 0), "have a strike, as an option has"


def _is_lower(columns: Statement, headers: dict[str, str], yields: tuple[str, str]) -> BoolArray:
    titles = [next((headers[word] for word in own.split() if word in headers), "") for own in yields]
    if not all(titles):
        return np.zeros(len(columns), bool)
    both = (Numerals(columns.kept[title]) for title in titles)
    one, other = (cells.read(cells.proofs.mark or ".", columns.source, ",").values for cells in both)
    return np.isfinite(one) & np.isfinite(other) & (one < other * 0.998)
