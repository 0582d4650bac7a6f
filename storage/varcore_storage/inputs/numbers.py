"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from varcore.arrays import FloatArray, IntArray
from varcore.words import quoted
from varcore_storage.inputs import limits
from varcore_storage.inputs.lookup import text_bytes
from varcore_storage.inputs.source import Source

MISSING = frozenset(
    ["", ".", "-", "--", "—", "–", "n/a", "#n/a", "#n/a n/a", "na", "n.a.", "nan", "null", "none", "nd"]
)
_USUAL_MISSING = sorted({form for word in MISSING for form in (word, word.upper())})
_ENOUGH = 1000  # proofs of a decimal mark, beyond which they are not counted
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺]|[A-Z]{3}|kr\.?|zł|元)?"
_DRESSED = re.compile(
    rf"{_CURRENCY} ?(?P<open>\()?(?P<sign>[-+])? ?{_CURRENCY} ?(?P<late_sign>[-+])?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<exponent>[eE][-+]?\d+)?"
    rf" ?(?P<percent>%)? ?{_CURRENCY}(?P<minus>-)?(?P<close>\))? ?{_CURRENCY}",
    re.ASCII,
)
_GROUPED = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def readings(cell: str) -> dict[str, float]:
    """What a cell means under each decimal mark for which it is a well-formed number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").replace("’", "'")
    match = _DRESSED.fullmatch(cell.strip()) if len(cell) < 400 else None
    if not match or bool(match["open"]) != bool(match["close"]) or not match["digits"].strip(".,"):
        return {}
    signs = [sign for sign in match.group("open", "sign", "late_sign", "minus") if sign]
    if len(signs) > 1:
        return {}
    sign, digits = "-" if signs and signs[0] != "+" else "", match["digits"]
    power = int((match["exponent"] or "e0")[1:]) - 2 * bool(match["percent"])
    if match["exponent"] and re.fullmatch(r"\d*[.,]?\d*", digits):  # never grouped, so it fits either mark
        return dict.fromkeys(".,", float(f"{sign}{digits.replace(',', '.')}e{power}"))
    return {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + f"e{power}")
        for mark, pattern in _GROUPED.items()
        if pattern.fullmatch(digits)
    }


class Proofs(Struct, frozen=True, array_like=True):
    """How many cells are a number only with a decimal point, and only with a comma."""

    points: int = 0
    commas: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(min(self.points + other.points, _ENOUGH), min(self.commas + other.commas, _ENOUGH))

    @property
    def mark(self) -> str:
        return "," if self.commas > self.points else "." * bool(self.points)


@dataclass(frozen=True)
class Parsed:
    """A column of numbers: NaN where a cell is empty, and infinity where it is faulty."""

    values: FloatArray
    cells: pa.Array
    reasons: dict[str, str] = field(default_factory=dict)

    def fault(self, index: int) -> str:
        cell = str(self.cells[index].as_py())
        return f"{quoted(cell)} " + self.reasons.get(cell, f"is not a finite number below {limits.MAGNITUDE:g}.")


class Numerals:
    """Cells of numbers whose decimal mark is yet to be settled: 1,234 may mean two things."""

    def __init__(self, cells: pa.Array) -> None:
        cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
        self._cells, self._plain, self.marks = cells, None, ""
        if is_numeric(cells.type):
            self._plain = _floats(cells)
            return
        self._cells = cells.cast(pa.string())
        text = bytes(text_bytes(self._cells))
        # Fullwidth marks are not ASCII.
        self.marks = "".join(mark for mark in ".," if mark.encode() in text or not text.isascii())
        if len(self.marks) < 2:
            self._plain = _plain(self._cells, self.marks)

    @cached_property
    def proofs(self) -> Proofs:
        if not self.marks:
            return Proofs()
        if self._plain is None:
            codes, _, meanings = self._distinct
            counts = np.bincount(codes, minlength=len(meanings))
            points, commas = (int(counts[[list(one) == [mark] for one in meanings]].sum()) for mark in ".,")
            return Proofs() + Proofs(points, commas)
        count, either = 0, rf"^[-+]?[1-9]\d{{0,2}}[{self.marks}]\d{{3}}$|[eEaA]|^\.$"
        for start in range(0, len(self._cells), 4 * _ENOUGH):
            cells = self._cells[start : start + 4 * _ENOUGH]
            count += pc.and_not(
                pc.match_substring(cells, self.marks), pc.match_substring_regex(cells, either)
            ).true_count
            if count >= _ENOUGH:
                break
        return Proofs() + (Proofs(count, 0) if self.marks == "." else Proofs(0, count))

    def read(self, mark: str, source: Source, separator: str) -> Parsed:
        """`mark` is empty if nothing proves one."""
        usual = mark or "." * (separator != ";")
        if self._plain is not None and self.marks in ("", usual):
            return Parsed(self._plain, self._cells)
        (codes, distinct, meanings), key = self._distinct, source.setting('decimal = "." or ","')
        values, reasons = np.full(len(distinct), np.inf), {}
        for index, (cell, meaning) in enumerate(zip(distinct, meanings, strict=True)):
            if cell.strip().lower() in MISSING:
                values[index] = np.nan
            elif not meaning:
                reasons[cell] = "is not a number. Write one such as 1234.5."
            elif mark in meaning:
                values[index] = meaning[mark]
            elif mark:
                reasons[cell] = f'does not fit the decimal mark "{mark}". Correct it, or set {key}.'
            elif len(set(meaning.values())) == 1 or ("." in cell and usual):
                values[index] = next(iter(meaning.values()))
            else:
                reasons[cell] = f"could be {meaning['.']:g} or {meaning[',']:g}. Set {key}."
        values[np.abs(values) > limits.MAGNITUDE] = np.inf
        return Parsed(values[codes], self._cells, reasons)

    @cached_property
    def _distinct(self) -> tuple[IntArray, list[str], list[dict[str, float]]]:
        encoded = self._cells.fill_null("").dictionary_encode()
        distinct = encoded.dictionary.to_pylist()
        return encoded.indices.to_numpy(), distinct, [readings(cell) for cell in distinct]


def read_numbers(cells: pa.Array, source: Source, separator: str, others: Proofs) -> Parsed:
    """Of a file that is read whole. Where these cells prove no decimal mark, its `others` may."""
    numerals = Numerals(cells)
    return numerals.read(source.options.get("decimal") or numerals.proofs.mark or others.mark, source, separator)


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _plain(cells: pa.Array, mark: str) -> FloatArray | None:
    """The numbers, if Arrow can read them all."""
    cells = pc.if_else(pc.is_in(cells, pa.array(_USUAL_MISSING)), None, cells)
    try:
        values = (pc.replace_substring(cells, ",", ".") if mark == "," else cells).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return _floats(values) if pc.is_finite(values).false_count == 0 else None


def _floats(cells: pa.Array) -> FloatArray:
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    huge = np.abs(values) > limits.MAGNITUDE
    return np.where(huge, np.inf, values) if huge.any() else values
