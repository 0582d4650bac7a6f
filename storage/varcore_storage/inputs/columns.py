"""A table's columns by their meaning, with faults reported by row."""

import json
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from typing import Self, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.errors import InputError
from varcore.words import quoted, some
from varcore_storage.inputs.dates import NO_DATE, Dates
from varcore_storage.inputs.evidence import Evidence
from varcore_storage.inputs.numbers import Numerals, Parsed
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import Listing, Remark
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.vocabulary import Vocabulary

T = TypeVar("T")
_ANY = "ITS HEADER"


def clean_name(name: str) -> str:
    """A name without the spaces, Unicode variants and Excel's ="..." that make equal names differ."""
    name = name.strip()
    if name.startswith('="') and name.endswith('"'):
        name = name[2:-1]
    return name if name.isascii() else unicodedata.normalize("NFC", name).strip("\ufeff\u200b")


def as_text(cells: pa.Array) -> pa.Array:
    return cells.cast(pa.string()).fill_null("")


def categories(cells: pa.Array) -> tuple[IntArray, list[str]]:
    """Each cell's number in a list of cleaned names. Two entries of the list may be equal."""
    encoded = as_text(cells).dictionary_encode()
    return encoded.indices.to_numpy(), clean_names(encoded.dictionary.to_pylist())


def clean_names(names: list[str]) -> list[str]:
    joined = "".join(names)
    plain = joined.isascii() and joined.isprintable() and " " not in joined and "=" not in joined
    return names if plain else [clean_name(name) for name in names]


class Unclear(InputError):
    """A header that lacks columns. `meant` has the likeliest for each."""

    def __init__(self, problems: list[str], table: str, meant: dict[str, str]) -> None:
        meant = {column: name for column, name in meant.items() if name != _ANY}
        keys = {f"{table}.columns.{column}": json.dumps(name, ensure_ascii=False) for column, name in meant.items()}
        super().__init__(problems, keys=keys)
        self.meant = meant

    def __reduce__(self) -> tuple[type[InputError], tuple[object, ...]]:
        return InputError, (self.problems, self.count, self.keys)


class Understood(Struct, frozen=True):
    """How a file was read, for a user to confirm."""

    form: str
    decimal_comma: bool
    rows: int
    columns: str

    def __add__(self, other: Self) -> Self:
        return type(self)(self.form, self.decimal_comma or other.decimal_comma, self.rows + other.rows, self.columns)

    def __str__(self) -> str:
        return f"{self.form}{'; decimal comma' * self.decimal_comma}; {self.rows:,} rows; columns {self.columns}"


class Columns:
    """A table whose columns have fixed meanings, or a slice of one. A column that is not there reads as empty."""

    def __init__(
        self,
        table: Table,
        vocabulary: Vocabulary,
        problems: Problems,
        required: Sequence[str],
        numeric: Sequence[str],
        evidence: Evidence | None = None,
    ) -> None:
        self.source, self.problems, self.evidence, self._table = table.source, problems, evidence or Evidence(), table
        self._made: dict[tuple[str, str], object] = {}
        self._refused: dict[str, BoolArray] = {}
        self._supplied: dict[str, np.ndarray] = {}
        self._cells: dict[str, pa.Array] = {}
        self._at = vocabulary.match(table.header, table.source)
        self._check_header(vocabulary, required)
        self.rows = self._read()
        self._numerals = {column: Numerals(self._cells[column]) for column in numeric if column in self}
        self.evidence.proofs |= {column: numerals.proofs for column, numerals in self._numerals.items()}

    def _read(self) -> IntArray:
        """Fills in the cells, and returns their rows."""
        batch = self._table.read(list(self._at.values()))
        self._cells = dict(zip(self._at, batch.columns, strict=True))
        return batch.rows

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self._at or column in self._cells

    def supply(self, column: str, values: np.ndarray) -> None:
        """Numbers or days that other cells imply. They stand in for the column's own, where they are not blank."""
        self._supplied[column] = values

    def rewrite(self, column: str, rows: BoolArray, texts: Sequence[str]) -> None:
        """Of a column of text."""
        if rows.any():
            self._cells[column] = pc.replace_with_mask(self.text(column), pa.array(rows), pa.array(texts, pa.string()))
            self._made = {key: made for key, made in self._made.items() if key[1] != column}

    def suggest(self, key: str, value: str) -> None:
        """A line of the input's own table in the run file, which would settle a fault."""
        self.problems.keys.setdefault(f"{self.source.table}.{key}", value)

    @property
    def understood(self) -> Understood:
        names = [
            column if self.title(column) == column else f"{column} = {quoted(self.title(column))}"
            for column in self._at
        ]
        marks = [self.source.options.get("decimal"), *(self.evidence.answer(f"mark {one}") for one in self._numerals)]
        return Understood(self._table.description, "," in marks, len(self), ", ".join(names))

    def title(self, column: str) -> str:
        return self._table.header[self._at[column]] if column in self._at else column

    def unread(self) -> list[str]:
        """The headers that mean nothing here, unless the run file says to ignore them."""
        used = {*(self._table.header[at] for at in self._at.values()), *self.source.options.get("ignore", []), ""}
        return [title for title in self._table.header[:200] if title not in used]

    def cell(self, column: str, index: int) -> str:
        value = self._cells[column][index].as_py() if column in self else None
        return "" if value is None else str(value).strip().removesuffix("e0")

    def faulty(self, column: str) -> BoolArray:
        """The rows that have been refused for this column."""
        return self._refused.get(column, np.zeros(len(self), bool))

    def refuse(self, faulty: BoolArray, column: str, why: Callable[[int], str]) -> None:
        if not faulty.any():
            return
        self._refused[column] = self.faulty(column) | faulty
        title = quoted(self.title(column))
        self.problems.add_rows(self.source, self.rows, faulty, lambda index: f"column {title}: {why(index)}")

    def note(self, kind: str, text: str) -> None:
        """Of this file."""
        self.problems.notice(kind, f"{self.source.name}: {text}")

    def remark(self, kind: str, *parts: str | Listing) -> None:
        """Of some of the input's rows."""
        self.problems.remarks.append(Remark(kind, [f"{self.source.folder or self.source.name}: ", *parts]))

    def suspect(self, kind: str, *parts: str | Listing, stakes: dict[str, float | None] | None = None) -> None:
        """The same as a concern. Without `stakes`, the total may be off by any amount."""
        self.problems.remarks.append(
            Remark(kind, [f"{self.source.folder or self.source.name}: ", *parts], stakes or {})
        )

    def listed(self, wanted: BoolArray) -> Listing:
        return Listing.of_rows(self.rows[wanted])

    def _once(self, what: str, column: str, make: Callable[[], T]) -> T:
        if (what, column) not in self._made:
            self._made[what, column] = make()
        return cast(T, self._made[what, column])

    def _parsed(self, column: str) -> Parsed:
        return self._once(
            "numbers",
            column,
            lambda: self.evidence.numbers(column, self._numerals[column], self.source, self._table.separator),
        )

    def _dates(self, column: str) -> Dates:
        return self._once("dates", column, lambda: self.evidence.dates(column, self._cells[column], self.source))

    def peek(self, column: str) -> FloatArray:
        """A column's numbers without any complaint: NaN for what is empty or faulty."""
        values = np.full(len(self), np.nan)
        if column in self:
            values = np.nan_to_num(self._parsed(column).values, nan=np.nan, posinf=np.nan)
        supplied = self._supplied.get(column)
        return values if supplied is None else np.where(np.isnan(supplied), values, supplied)

    def peek_days(self, column: str) -> IntArray:
        return self._dates(column).days if column in self else np.full(len(self), NO_DATE)

    def text(self, column: str) -> pa.Array:
        if column not in self:
            return pa.repeat("", len(self))
        return self._once("text", column, lambda: self._table.trimmed(as_text(self._cells[column])))

    def categories(self, column: str) -> tuple[IntArray, list[str]]:
        if column not in self:
            return np.zeros(len(self), np.int32), [""]
        return self._once("categories", column, lambda: categories(self._cells[column]))

    def choices(self, column: str, words: Mapping[str, int], needed: BoolArray | bool, remedy: str) -> IntArray:
        """Each cell's number in `words`, whatever its case; −1, and a problem if `needed`, for any other."""
        codes, names = self.categories(column)
        found = np.array([words.get(name.lower(), -1) for name in names], int)[codes]
        self.refuse((found < 0) & needed, column, lambda at: f"{quoted(names[codes[at]])} is unknown. {remedy}")
        return found

    def numbers(self, column: str, needed: BoolArray | bool = True, default: float | None = None) -> FloatArray:
        """NaN where a cell is not `needed` or is faulty. An empty cell is `default`, or a fault without one."""
        if column not in self and default is not None and column not in self._supplied:
            return np.where(needed, default, np.full(len(self), np.nan))
        values, empty = np.full(len(self), np.nan), np.ones(len(self), bool)
        supplied = ~np.isnan(self._supplied[column]) & needed if column in self._supplied else np.zeros(len(self), bool)
        if column in self:
            parsed = self._parsed(column)
            self.refuse(faulty := np.isinf(parsed.values) & needed & ~supplied, column, parsed.fault)
            unclear = [cell for cell, reason in parsed.reasons.items() if "could be" in reason]
            if faulty.any() and unclear:  # three digits after a mark are likelier to be thousands
                self.suggest("decimal", '"."  # or ","' if "," in unclear[0] else '","  # or "."')
            values = np.where(np.isfinite(parsed.values) & needed, parsed.values, np.nan)
            empty = np.isnan(parsed.values)
            if self.is_percent(column):
                values = np.where(self.in_percent(column), values, values / 100)
        if supplied.any():
            values[supplied], empty[supplied] = self._supplied[column][supplied], False
        if default is None:
            self.require(empty & needed, column, "a number")
        else:
            values[empty & needed] = default
        return values

    def is_percent(self, column: str) -> bool:
        return column in self.source.options.get("percent", []) or "%" in self.title(column)

    def in_percent(self, column: str) -> BoolArray:
        return pc.match_substring(self.text(column), "%").to_numpy(zero_copy_only=False)

    def days(self, column: str, needed: BoolArray) -> IntArray:
        """Days since 1970 where `needed`; `NO_DATE` elsewhere, and where a cell is faulty."""
        days, faulty = np.full(len(self), NO_DATE), np.zeros(len(self), bool)
        supplied = self._supplied.get(column, days)
        if column in self:
            parsed = self._dates(column)
            days, faulty = np.where(needed, parsed.days, NO_DATE), parsed.faulty & (supplied == NO_DATE)
            self.refuse(faulty & needed, column, parsed.fault)
            if (faulty & needed).any() and (pattern := parsed.likely_format()):
                self.suggest("date_format", pattern)
        days = np.where((supplied != NO_DATE) & needed, supplied, days)
        self.require((days == NO_DATE) & ~faulty & needed, column, "a date")
        return days

    def require(self, empty: BoolArray, column: str, what: str) -> None:
        if column in self:
            self.refuse(empty, column, lambda index: f"it is empty. Give {what}.")
        elif empty.any():
            self._refused[column] = self.faulty(column) | empty
            key = self.source.setting(f'columns = {{ {column} = "ITS HEADER" }}')
            first = self.listed(empty).shown_as("first")
            self.remark("fault", f'there is no column "{column}", which row ', first, f" needs. Add it, or set {key}.")

    def _check_header(self, vocabulary: Vocabulary, required: Sequence[str], also_used: Sequence[int] = ()) -> None:
        header, source, faults, keys = self._table.header, self.source, [], dict[str, str]()
        used, ignored = {*self._at.values(), *also_used}, source.options.get("ignore", [])
        others = [name for at, name in enumerate(header) if name and at not in used and name not in ignored]
        absent = [column for column in vocabulary.columns if column not in self]
        # A misspelt "multiplier" must not quietly become the default.
        meant = {name: column for name in others[:200] if (column := vocabulary.misspelt(name, absent))}
        for name, column in meant.items():
            key = source.setting(f"ignore = [{quoted(name)}]")
            faults.append(f'the column {quoted(name)} is unknown. Did you mean "{column}"? Rename it, or set {key}.')
            keys[column] = name
        for column in required:
            if column not in self and column not in meant.values():
                likely, title = self._likely(column, [name for name in others if name not in keys.values()])
                keys[likely], key = title, source.setting(f"columns = {{ {likely} = {quoted(title)} }}")
                faults.append(f'there is no column "{column}" among {some(header, 12)}. Add it, or set {key}.')
        if faults:
            raise Unclear([f"{source.name}: {fault}" for fault in faults], source.table, keys)
        if others := [name for name in others if not name.startswith("__index_level_")]:
            self.note("reading", f"these columns are not used: {some(others)}.")

    def _likely(self, column: str, headers: list[str]) -> tuple[str, str]:
        """The column that is to be named, and its header."""
        return column, next(iter(get_close_matches(column, headers, n=1, cutoff=0.3)), _ANY)
