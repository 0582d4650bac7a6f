"""A table of positions, without the rows that are none: totals, headings, and its header again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import BoolArray, IntArray
from varcore.errors import InputError
from varcore.market.pairs import CODES
from varcore.portfolio.books import ROOT
from varcore.words import quoted, some
from varcore_storage.inputs import numbers
from varcore_storage.inputs.columns import Columns, as_text, categories
from varcore_storage.inputs.evidence import Evidence
from varcore_storage.inputs.lookup import text_bytes
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import Listing, marked
from varcore_storage.inputs.statements import words
from varcore_storage.inputs.statements.headers import NAMING, NUMERIC, POSITIONS
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tables.text import TextTable
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import Vocabulary, plain
from varcore_storage.settings import SIZES

STACKED = "stacked"  # the fact that the header comes again
_UNNAMED = re.compile(r"|0|None|index|Unnamed: \d+|__index_level_0__")
_DASHES = pa.array(["-", "--", "—", "–"])
_WORDED = (*NAMING, "type", "asset_class", "option_type", "side", "currency")
_MOST_KEPT = 200  # columns


@dataclass(frozen=True)
class Place:
    """What a slice must be told of its file."""

    is_small: bool = True  # so that every column is kept, and not only those that may name a group
    heading: str = ""  # the last one before it


def matching(cells: pa.Array, pattern: str) -> BoolArray:
    return pc.match_substring_regex(cells, pattern).to_numpy(False)


def filled(cells: pa.Array) -> BoolArray:
    return pc.binary_length(cells).to_numpy() > 0


class Statement(Columns):
    size: str  # the column that sizes go by
    is_guessed: bool  # whether that has no name
    kept: dict[str, pa.Array]  # by header: the cells as they are written
    notes: list[str]  # the text of rows that are remarks
    heading: str  # the last

    def __init__(self, table: Table, universe: Universe, place: Place, problems: Problems, evidence: Evidence) -> None:
        self._universe, self._place = universe, place
        super().__init__(table, POSITIONS, problems, [], NUMERIC, evidence)

    @property
    def titles(self) -> list[str]:
        return [" ".join(filter(None, row)) for row in self._table.preamble if any(row)]

    def _check_header(self, vocabulary: Vocabulary, required: Sequence[str], also_used: Sequence[int] = ()) -> None:
        self._find_unnamed()
        self._levels = self._book_columns()
        wished, present = self.source.options.get("size"), [size for size in SIZES if size in self]
        usable = [*present, *["market_value"] * ("quantity" in self and "price" in self)]
        self.size = wished if wished and (wished in usable or not self.source.one_of_many) else [*present, SIZES[0]][0]
        is_typed = any(column in self for column in ("type", "asset_class", "option_type"))
        required = [*["underlying"] * (not is_typed), *[self.size] * (self.size not in usable)]
        super()._check_header(vocabulary, required, self._levels)

    def _find_unnamed(self) -> None:
        """As pandas saves an index, and a Series."""
        table, header = self._table, self._table.header
        free = [at for at, name in enumerate(header) if at not in self._at.values() and _UNNAMED.fullmatch(name)]
        self.is_guessed = len(header) == 2 and self._at.keys().isdisjoint(SIZES)
        if self.is_guessed and isinstance(table, TextTable) and header[1] != "0" and numbers.readings(header[1]):
            table.use_header_as_data()
            self._at = {"underlying": 0, "weight": 1}
            return
        index = next((at for at in free if (at == 0 and header[at] != "0") or header[at].startswith("__")), None)
        if index is not None and "underlying" not in self:
            self._at["underlying"] = free.pop(free.index(index))
        if self.is_guessed and free and (free[-1] == 1 or "underlying" in self):
            self._at["weight"] = free[-1]
            self._at.setdefault("underlying", 0)
            if isinstance(table, TextTable):
                table.name_all_columns()
        self.is_guessed &= "weight" in self

    def _book_columns(self) -> list[int]:
        header, wanted = list(map(plain, self._table.header)), self.source.options.get("book", [])
        if lacking := [name for name in wanted if plain(name) not in header]:
            if self.source.one_of_many and not self.source.folder:  # trades may name their books outright
                return []
            text = f"[read.positions] book names a column {quoted(lacking[0])}, and there is none."
            raise InputError(f"{self.source.name}: {text} The columns are: {some(self._table.header, 20)}.")
        titles = self._table.header
        return [titles.index(name) if name in titles else header.index(plain(name)) for name in wanted]

    def _likely(self, column: str, headers: list[str]) -> str:
        """By what the first rows hold."""
        places = [self._table.header.index(name) for name in headers[:_MOST_KEPT]]
        batch = next(self._table.batches(places), None) if places else None
        scores = []
        for cells in (as_text(cells[:10]).to_pylist() for cells in (batch.columns if batch else [])):
            if column == "underlying":
                scores.append(sum(self._universe.respelt(cell) in self._universe for cell in cells))
            else:
                scores.append(2 * sum(bool(numbers.readings(cell)) for cell in cells) > len(cells))
        likely = [name for name, score in zip(headers, scores, strict=False) if score and score == max(scores)]
        near = super()._likely(column, likely or headers)
        return near if near in likely or not likely else likely[0]

    def _read(self) -> IntArray:
        header, meanings = self._table.header, {at: column for column, at in self._at.items()}
        skipped = () if self._place.is_small else (*NUMERIC, "id", "book", "underlying", "expiry")
        kept = [at for at, name in enumerate(header[:_MOST_KEPT]) if name and meanings.get(at) not in skipped]
        beside = [
            at + 1 for at in [self._at.get("market_value", -1)] if 0 <= at < len(header) - 1 and not header[at + 1]
        ]
        used = {*self._at.values(), *self._levels, *beside}
        batch = self._table.read(places := sorted({*used, *kept}), used)
        self.rows, raw = batch.rows, dict(zip(places, batch.columns, strict=True))
        self._cells = {column: raw[at] for column, at in self._at.items()}
        self.kept = {header[at]: text for at in reversed(kept) if (text := self._as_written(raw[at])) is not None}
        self._tidy(raw[beside[0]] if beside else None)
        if self._levels:
            self._at["book"], self._cells["book"] = self._levels[0], self._path([raw[at] for at in self._levels])
        return self._without_others(self._as_written(raw[places[0]]))

    def _as_written(self, cells: pa.Array) -> pa.Array | None:
        try:
            return self._table.trimmed(as_text(cells))
        except pa.ArrowException:  # such as bytes
            return None

    def _plain(self, column: str) -> pa.Array:
        return self._table.trimmed(as_text(self._cells[column])) if column in self else pa.repeat("", len(self))

    def _tidy(self, beside_value: pa.Array | None) -> None:
        for column in filter(self.__contains__, _WORDED):
            dashes = pc.is_in(cells := self._plain(column), _DASHES)
            self._cells[column] = pc.if_else(dashes, "", cells) if dashes.true_count else cells
        if "price" in self and pa.types.is_string((price := self._cells["price"]).type):
            marks = {ord("C"), ord("H")}  # for a close, and for a halt
            if any(mark in bytes(text_bytes(price)) for mark in marks):
                self._cells["price"] = pc.replace_substring_regex(price, r"^[CH]([\d.])", r"\1")
        if beside_value is not None:  # its currency under the header, and the amount in the next cell
            coded = pc.is_in(value := self._plain("market_value"), pa.array(sorted(CODES)))
            self._cells["market_value"] = pc.if_else(coded, as_text(beside_value), value)
            self._cells["currency"] = pc.if_else(coded, value, self._plain("currency"))
        if plain(self.title("type")) == "product" and "name" not in self:
            known = (words.meaning(cell) for cell in categories(self._cells["type"])[1])
            self.evidence.saw("typed", any(one not in (words.UNKNOWN, words.SILENT, words.MONEY) for one in known))
            if not self.evidence.first("typed"):
                self._at["name"], self._cells["name"] = self._at.pop("type"), self._cells.pop("type")

    def _path(self, levels: list[pa.Array]) -> pa.Array:
        """Only a column of books is a path itself."""
        parts = []
        for at, cells in zip(self._levels, map(self._as_written, levels), strict=True):
            is_path = POSITIONS.meaning(self._table.header[at]) == "book"
            named = pc.if_else(pc.equal(cells, ""), "(blank)", cells)
            parts.append(named if is_path else pc.replace_substring(named, "/", "-"))
        return pc.binary_join_element_wise(*parts, "/")

    def _without_others(self, first: pa.Array | None) -> IntArray:
        odd = np.flatnonzero(~self._universe.has(self._plain("underlying")))
        cells = {column: self._table.trimmed(as_text(own.take(odd))) for column, own in self._cells.items()}
        again, totals, notes, texts = self._others(cells, pa.repeat("", len(odd)) if first is None else first.take(odd))
        for rows, what in ((totals, "totals"), (notes, "headings or remarks")):
            lines, own = self.rows[odd[rows]], texts.filter(rows)
            listed = Listing.of(lines, lambda at, lines=lines, own=own: f"{marked(lines[at])} ({quoted(own[at])})", 20)  # type: ignore[misc]
            self.remark("reading", f"these rows were taken for {what}: ", listed, ".")
        self.remark(
            "reading", "the header comes again in ", Listing.of_rows(self.rows[odd[again]]).shown_as("rows"), "."
        )

        remarks = list(zip(odd[notes].tolist(), texts.filter(notes).to_pylist(), strict=True))
        self.notes = [*(text for _, text in remarks), *self._table.footers]
        self._head([(at, text) for at, text in remarks if text and words.meaning(text) == words.UNKNOWN])
        wanted = np.ones(len(self), bool)
        wanted[odd[again | totals | notes]] = False
        if not wanted.all():
            self._cells = {column: cells.filter(wanted) for column, cells in self._cells.items()}
            self.kept = {title: cells.filter(wanted) for title, cells in self.kept.items()}
        return self.rows[wanted]

    def _others(self, cells: dict[str, pa.Array], first: pa.Array) -> tuple[BoolArray, BoolArray, BoolArray, pa.Array]:
        """Of rows that name no series: the header again, totals and remarks, and what each says first."""
        none, blank = np.zeros(len(first), bool), pa.repeat("", len(first))

        def has(*columns: str, pattern: str = ".") -> BoolArray:
            return np.any([none, *(matching(cells[one], pattern) for one in columns if one in cells)], axis=0)

        titled = [pc.equal(cells[one], self.title(one)).to_numpy(False) for one in self._at if one in cells]
        again = (np.sum([none, *titled], axis=0) >= max(len(titled) - 1, 2)) & (not self.is_guessed)
        self.evidence.saw(STACKED, again.any())
        named, typed = has(*NAMING), has("type", "asset_class", "option_type")
        counted, sized, priced = (has(*columns, pattern=r"\d") for columns in (["quantity"], SIZES, ["price"]))
        ordered = [cells.get(one, blank) for one in (*NAMING, "type", "asset_class", "book", "id")]
        text = reduce(lambda one, other: pc.if_else(pc.equal(one, ""), other, one), [*ordered, first])

        says_total = matching(text, words.TOTAL) | (
            matching(text, words.TOTAL_OF) & ~counted & ~matching(text, words.FIRM)
        )
        says_total |= ~named & ~typed & matching(first, words.TOTAL)
        totals = ~again & ~priced & (says_total | (sized & ~counted & ~named & ~typed))
        alone = (
            ~again
            & ~totals
            & (np.sum([none, *map(filled, cells.values())], axis=0) <= 1)
            & ~has(*NUMERIC, pattern=r"^\W*\d[^a-zA-Z]*$")
        )
        is_ticker = alone & has("underlying", pattern=r"^\S+$")
        for at in np.flatnonzero(is_ticker).tolist():
            is_ticker[at] = words.meaning(text[at].as_py()) == words.UNKNOWN and not self.evidence.first(STACKED)
        return again, totals, alone & ~is_ticker, text

    def _head(self, headings: list[tuple[int, str]]) -> None:
        """Accounts that are stacked become books, each named by the line above its header."""
        above = [row for row in self._table.preamble if any(row)][-1:]
        start = self._place.heading or "".join(row[0] for row in above if not any(row[1:]))
        names = [start, *(text for _, text in headings)]
        self.heading = names[-1]
        if "book" not in self and any(names) and self.evidence.first(STACKED):
            names = [f"({name})" if name == ROOT else name.replace("/", "-") for name in names]
            places = np.searchsorted([at for at, _ in headings], np.arange(len(self)), side="right")
            self._cells["book"] = pa.array(names, pa.string()).take(places)
