"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import FloatArray
from varcore.words import quoted
from varcore_storage.inputs import limits
from varcore_storage.inputs.source import Source

MISSING = frozenset(
    ["", ".", "-", "--", "—", "–", "n/a", "#n/a", "#n/a n/a", "na", "n.a.", "nan", "null", "none", "nd"]
)
_USUAL_MISSING = pa.array(sorted({form for word in MISSING for form in (word, word.upper())}))
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺]|[A-Z]{3}|kr\.?|zł|元)?"
_DRESSED = re.compile(
    rf"{_CURRENCY} ?(?P<open>\()?(?P<sign>[-+])? ?{_CURRENCY} ?(?P<late_sign>[-+])?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<exponent>[eE][-+]?\d{1,3})?"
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


def _proven_mark(meanings: Iterable[dict[str, float]]) -> str | None:
    """The decimal mark that most cells prove, if any do."""
    proofs = [next(iter(meaning)) for meaning in meanings if len(meaning) == 1]
    return max(".,", key=proofs.count) if proofs else None


@dataclass(frozen=True)
class Parsed:
    """A column of numbers: NaN where a cell is empty, and infinity where it is faulty."""

    values: FloatArray
    cells: pa.Array
    reasons: dict[str, str] = field(default_factory=dict)

    def fault(self, index: int) -> str:
        cell = str(self.cells[index].as_py())
        return f"{quoted(cell)} " + self.reasons.get(cell, f"is not a finite number below {limits.MAGNITUDE:g}.")


class NumberReader:
    """Reads one file's numbers. A cell such as 1,234 is settled by its column, else by `witnesses`.

    `witnesses` gives other numeric cells of the file.
    """

    def __init__(self, source: Source, separator: str, witnesses: Callable[[], Iterable[str]]) -> None:
        self._source, self._separator, self._witnesses = source, separator, witnesses
        self._given: str | None = source.options.get("decimal")
        self.marks: set[str] = set()  # the decimal marks used so far

    @cached_property
    def _file_mark(self) -> str | None:
        return _proven_mark(readings(cell) for cell in self._witnesses() if "." in cell or "," in cell)

    def parse(self, cells: pa.Array) -> Parsed:
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        kind = cells.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            return Parsed(_floats(cells), cells)
        cells = cells.cast(pa.string())
        if self._given == "." or (self._given is None and (self._separator == "," or self._file_mark == ".")):
            try:
                values = _floats(pc.if_else(pc.is_in(cells, _USUAL_MISSING), None, cells))
            except pa.ArrowInvalid:
                pass
            else:
                if self._given or self._file_mark != ",":
                    self.marks.add(".")
                    return Parsed(values, cells)
        return self._parse_each(cells)

    def _parse_each(self, cells: pa.Array) -> Parsed:
        encoded = cells.fill_null("").dictionary_encode()
        distinct = encoded.dictionary.to_pylist()
        meanings = [readings(cell) for cell in distinct]
        mark = self._given or _proven_mark(meanings) or self._file_mark
        self.marks.update(mark or "")
        values, reasons = np.full(len(distinct), np.inf), {}
        for index, (cell, meaning) in enumerate(zip(distinct, meanings, strict=True)):
            if cell.strip().lower() in MISSING:
                values[index] = np.nan
            elif not meaning:
                reasons[cell] = "is not a number. Write one such as 1234.5."
            elif mark in meaning:
                values[index] = meaning[mark or "."]
            elif mark:
                reasons[cell] = f'does not fit the decimal mark "{mark}". Correct it, or set {self._key}.'
            elif meaning["."] == meaning[","] or ("." in cell and self._separator != ";"):
                values[index] = meaning["."]
            else:
                reasons[cell] = f"could be {meaning['.']:g} or {meaning[',']:g}. Set {self._key}."
        values[np.abs(values) > limits.MAGNITUDE] = np.inf
        return Parsed(values[encoded.indices.to_numpy()], cells, reasons)

    @property
    def _key(self) -> str:
        return self._source.setting('decimal = "." or ","')


def _floats(cells: pa.Array) -> FloatArray:
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.where(np.abs(values) > limits.MAGNITUDE, np.inf, values)
