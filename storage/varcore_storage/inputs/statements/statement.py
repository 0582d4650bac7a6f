"""A table of positions, without the rows that are none: totals, headings, and its header again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
from varcore_storage.inputs.numbers import Parsed
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import Listing, marked
from varcore_storage.inputs.statements import words
from varcore_storage.inputs.statements.headers import NAMING, NUMERIC, POSITIONS
from varcore_storage.inputs.statements.other_rows import STACKED, matching, other_rows
from varcore_storage.inputs.statements.stacking import is_header
from varcore_storage.inputs.tables.dialect import width
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tables.text import TextTable
from varcore_storage.inputs.universe import Universe
from varcore_storage.inputs.vocabulary import Vocabulary, plain
from varcore_storage.settings import SIZES

SECTIONS = "sections"  # the fact that rows depend on the heading above them
_SHORT = re.compile(
    r"\W*(shorts?( (positions?|holdings|stocks?|equit(y|ies)|sales|book))?|.* sold short)\W*", re.IGNORECASE
)
_SCALES = {
    r"\W0{3}s?\b|thousands?|\bk\b|\btsd\b": 1e3,
    r"\b(m|mm|mn|mio|mln|millions?)\b": 1e6,
    r"\b(bn|billions?)\b": 1e9,
}
_UNNAMED = re.compile(r"|0|None|index|Unnamed: \d+|__index_level_0__")
_DASHES = pa.array(["-", "--", "—", "–"])
_WORDED = (*NAMING, "type", "asset_class", "option_type", "side", "currency")
_MOST_KEPT = 200  # columns


@dataclass(frozen=True)
class Place:
    """What a slice must be told of its file."""

    is_small: bool = True  # so that every column is kept, and not only those that may name a group
    heading: str = ""  # the last one before it


class Statement(Columns):
    size: str  # the column that sizes go by
    is_guessed: bool  # whether that has no name
    kept: dict[str, pa.Array]  # by header: the cells as they are written
    notes: list[str]  # the text of rows that are remarks
    heading: str  # the last
    short: BoolArray  # the rows under a heading that says so

    def __init__(self, table: Table, universe: Universe, place: Place, problems: Problems, evidence: Evidence) -> None:
        self._universe, self._place = universe, place
        super().__init__(table, POSITIONS, problems, [], NUMERIC, evidence)

    @property
    def titles(self) -> list[str]:
        return [" ".join(filter(None, row)) for row in self._table.preamble if any(row)]

    def _check_header(self, vocabulary: Vocabulary, required: Sequence[str], also_used: Sequence[int] = ()) -> None:
        if any(is_header(row, self.source) for row in self._table.preamble):
            raise InputError(
                f"{self.source.name}: it has several tables, whose headers differ. Give each a file, in one folder."
            )
        self._find_unnamed()
        if not self._at and any(map(numbers.readings, self._table.header)):
            raise InputError(f"{self.source.name}: it has no header. Add a first row such as ticker,quantity.")
        if (
            "notional" in self
            and self._at.keys().isdisjoint(SIZES)
            and ("coupon" in self or "strike" in self)
            and self._universe.curves
        ):
            self._at["quantity"] = self._at.pop("notional")
        self._levels = self._book_columns()
        wished, present = self.source.options.get("size"), [size for size in SIZES if size in self]
        usable = [*present, *["market_value"] * ("quantity" in self and "price" in self)]
        self.size = wished if wished and (wished in usable or not self.source.one_of_many) else [*present, SIZES[0]][0]
        is_typed = any(column in self for column in ("type", "asset_class", "option_type", "coupon"))
        required = [*["underlying"] * (not is_typed), *[self.size] * (self.size not in usable)]
        super()._check_header(vocabulary, required, self._levels)

    def _find_unnamed(self) -> None:
        """As pandas saves an index, and a Series."""
        table, header = self._table, self._table.header
        free = [at for at, name in enumerate(header) if at not in self._at.values() and _UNNAMED.fullmatch(name)]
        self.is_guessed = len(header) > 1 and width(header) <= 2 and self._at.keys().isdisjoint(SIZES)
        if self.is_guessed and isinstance(table, TextTable) and header[1] != "0" and numbers.readings(header[1]):
            table.use_header_as_data()
            self._at = {"underlying": 0, "weight": 1}
            return
        index = next((at for at in free if (at == 0 and header[at] != "0") or header[at].startswith("__")), None)
        if index is not None and "underlying" not in self:
            self._at["underlying"] = free.pop(free.index(index))
        if self.is_guessed and (free := [at for at in free if at < 2]) and (free[-1] == 1 or "underlying" in self):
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

    def _likely(self, column: str, headers: list[str]) -> tuple[str, str]:
        """By what the first rows hold."""
        places = [self._table.header.index(name) for name in headers[:_MOST_KEPT]]
        batch = next(self._table.batches(places), None) if places else None
        scores, samples = [], [as_text(cells[:10]).to_pylist() for cells in (batch.columns if batch else [])]
        for cells in samples:
            if column == "underlying":
                scores.append(sum(self._universe.respelt(cell) in self._universe for cell in cells))
            else:
                scores.append(2 * sum(bool(numbers.readings(cell)) for cell in cells) > len(cells))
        likely = [name for name, score in zip(headers, scores, strict=False) if score and score == max(scores)]
        near = super()._likely(column, likely or headers)[1]
        header = near if near in likely or not likely else likely[0]
        is_money = (
            column == "quantity" and likely and re.search(words.MONEY_SIGN, "".join(samples[headers.index(header)]))
        )
        return "market_value" if is_money else column, header

    def _parsed(self, column: str) -> Parsed:
        """A header may say that its figures are in thousands or millions."""
        parsed, units = super()._parsed(column), "".join(re.findall(r"[(\[].*", self.title(column).lower()))
        for pattern, scale in _SCALES.items() if column in ("quantity", "market_value", "notional") else ():
            if re.search(pattern, units):
                self.note("reading", f"the column {quoted(self.title(column))} is multiplied by {scale:,.0f}.")
                return replace(parsed, values=parsed.values * scale)
        return parsed

    def has_text(self, column: str, letters: str) -> bool:
        """Whether any of these is in any cell, which is quicker to tell than in which."""
        cells = self._cells.get(column)
        text = bytes(text_bytes(cells)) if cells is not None and pa.types.is_string(cells.type) else b""
        return any(letter.encode() in text for letter in letters)

    def unused(self) -> dict[str, pa.Array]:
        """By header, unless the run file says to ignore them."""
        used = {
            *(self._table.header[at] for at in [*self._at.values(), *self._levels]),
            *self.source.options.get("ignore", []),
        }
        return {title: cells for title, cells in self.kept.items() if title not in used}

    def _read(self) -> IntArray:
        header, meanings = self._table.header, {at: column for column, at in self._at.items()}
        skipped = () if self._place.is_small else (*NUMERIC, "id", "book", "underlying", "expiry", "maturity", "start")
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
        return self._without_others()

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
        if self.has_text("price", "CH"):  # for a close, and for a halt
            self._cells["price"] = pc.replace_substring_regex(self._cells["price"], r"^[CH]([\d.])", r"\1")
        if beside_value is not None:  # its currency under the header, and the amount in the next cell
            coded = pc.is_in(pc.utf8_upper(value := self._plain("market_value")), pa.array(sorted(CODES)))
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

    def _without_others(self) -> IntArray:
        odd = np.flatnonzero(~self._universe.has(self._plain("underlying")))
        cells = {column: self._table.trimmed(as_text(own.take(odd))) for column, own in self._cells.items()}
        titles = {} if self.is_guessed else {column: self.title(column) for column in self._at}
        goes_on = np.isin(self.rows[odd] + 1, np.delete(self.rows, odd)) if len(odd) else np.zeros(0, bool)
        found = other_rows(
            cells, [own.take(odd) for own in reversed(self.kept.values())], titles, goes_on, self.evidence
        )
        self._tell(self.rows[odd[found.totals]], found.texts.filter(found.totals), "totals")
        self._tell(self.rows[odd[found.remarks]], found.texts.filter(found.remarks), "headings or remarks")
        again = Listing.of_rows(self.rows[odd[found.again]]).shown_as("rows")
        self.remark("reading", "the header comes again in ", again, ".")

        remarks = dict(zip(odd[found.remarks].tolist(), found.texts.filter(found.remarks).to_pylist(), strict=True))
        self.notes, above_a_header = [*remarks.values(), *self._table.footers], set((odd[found.again] - 1).tolist())
        titled = (words.UNKNOWN, words.ACCOUNT)  # a word such as "Stocks" only parts one account
        self._head(
            [(at, text) for at, text in remarks.items() if at in above_a_header or words.meaning(text) in titled]
        )
        wanted = np.ones(len(self), bool)
        wanted[odd[found.again | found.totals | found.remarks]] = False
        if "detail" in self:
            lots = matching(detail := self._plain("detail"), "(?i)^lots?$")
            self.evidence.saw("summary", matching(detail, "(?i)^summary$").any())
            if lots.any() and self.evidence.first("summary"):
                self.remark("reading", "rows ", self.listed(lots), " are lots of other rows, and are left out.")
                wanted &= ~lots
        self.short = self.short[wanted]
        if not wanted.all():
            self._cells = {column: cells.filter(wanted) for column, cells in self._cells.items()}
            self.kept = {title: cells.filter(wanted) for title, cells in self.kept.items()}
        return self.rows[wanted]

    def _tell(self, rows: IntArray, texts: pa.Array, what: str) -> None:
        listed = Listing.of(rows, lambda at: f"{marked(rows[at])} ({quoted(texts[at])})", 20)
        self.remark("reading", f"these rows were taken for {what}: ", listed, ".")

    def _head(self, headings: list[tuple[int, str]]) -> None:
        """Accounts that are stacked become books, each named by the line above its header."""
        above = [row for row in self._table.preamble if any(row)][-1:]
        start = self._place.heading or "".join(row[0] for row in above if not any(row[1:]))
        names = [start, *(text for _, text in headings)]
        self.heading = names[-1]
        places = np.searchsorted([at for at, _ in headings], np.arange(len(self)), side="right")
        short = np.array([bool(_SHORT.fullmatch(name)) for name in names])
        self.evidence.saw(SECTIONS, STACKED in self.evidence.firsts or short.any())
        self.short = short[places]
        if "book" not in self and any(names) and self.evidence.first(STACKED):
            names = [f"({name})" if name == ROOT else name.replace("/", "-") for name in names]
            self._cells["book"] = pa.array(names, pa.string()).take(places)
