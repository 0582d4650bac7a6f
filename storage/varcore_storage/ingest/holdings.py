"""What is known of positions and sensitivities once every slice and chunk has had its say."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
import pyarrow as pa

from varcore.arrays import BoolArray, IntArray
from varcore.errors import Notice
from varcore.instruments.option import Option
from varcore.portfolio.books import nodes_of
from varcore.portfolio.tree import Tree
from varcore_storage.ingest.gathering import Findings
from varcore_storage.ingest.ingested import Chunk, Precedent, SeriesNotes, carries_from
from varcore_storage.ingest.slices import Said, all_said
from varcore_storage.inputs.books import BookFile, read_books
from varcore_storage.inputs.currencies import ask_for_currency
from varcore_storage.inputs.lookup import Lookup
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.rows import Peers
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.statements.coverage import Coverage
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.packed import Excerpt, read_parts
from varcore_storage.store.stored import Stored

HOLDING_ROLES = ("positions", "sensitivities", "books")


@dataclass(frozen=True)
class ReadBooks:
    books: Stored[Precedent]
    understood: str
    problems: Problems


def ingest_books(source: Source) -> ReadBooks:
    problems = Problems()
    file, understood = read_books(source, problems)
    kept = Precedent([], file.name, file.books, file.ids.names.to_pylist(), file.codes)
    return ReadBooks(Stored.of(kept), understood, problems)


def books_of(kept: Precedent) -> BookFile:
    """Empty if the run had none."""
    codes = np.empty(0, int) if kept.codes is None else kept.codes
    return BookFile(kept.file or "", Lookup(pa.array(kept.ids or [], pa.string())), codes, kept.books or [])


def run_as_peers(kept: Precedent | None, chunks: Sequence[Chunk], chunk_size: int) -> Peers:
    """What a run's trades are judged beside."""

    def options_on(factors: IntArray) -> list[Option]:
        own = (one.positions.load() for one in chunks if one.positions and one.chunk in factors // chunk_size)
        tables = (table for inventory in own for table in inventory.tables if isinstance(table, Option))
        return [table.take(np.isin(table.factor, factors)) for table in tables]

    return Peers(carries_from(kept.carries if kept else []), options_on)


@dataclass(frozen=True)
class Heard:
    """One input, as its slices reported it."""

    role: str
    name: str
    files: list[str]
    shifts: list[int]  # this and the next by slice
    said: list[Excerpt]
    held: list[Excerpt]
    repeats: list[Problems]
    currencies: list[str]
    home: str  # the likeliest of those to be the results'
    has_rows: bool
    has_risk: bool


@dataclass(frozen=True)
class Concluded:
    nodes: Stored[Tree]
    held: int  # factors
    unseen: list[str]  # some of those that have no history
    currency: str | None
    precedent: Stored[Precedent]
    problems: Problems  # without any fault
    uncovered: dict[str, float]


def conclude(
    inputs: Sequence[Heard],
    earlier: Problems,
    findings: Iterable[Findings],
    market: Universe,
    notes: Iterable[SeriesNotes],
    books: Precedent | None,
    currency: str | None,
    may_use_history: bool,
) -> Concluded:
    """Raises all that is wrong with the inputs, after the `earlier` problems of the books file."""
    problems, judged, owners, carries = Problems(), Problems(), set[str](), []
    problems.absorb(earlier)
    for found in findings:
        judged.absorb(found.problems)
        owners.update(found.books)
        carries += found.carries
    uncovered: dict[str, float] = {}
    for heard in inputs:
        worded, coverage = _worded(heard, judged, currency, market)
        problems.absorb(worded)
        uncovered |= coverage.skipped
    currency = currency or _only_currency(inputs, problems)

    def held_by(*roles: str) -> BoolArray:
        bits = np.zeros(-(-len(market.names) // 8), np.uint8)
        for data in read_parts([part for heard in inputs if heard.role in roles for part in heard.held]):
            bits |= np.frombuffer(data, np.uint8)
        return np.unpackbits(bits, count=len(market.names)).view(bool)

    priced = held_by("positions")
    held = priced | held_by("sensitivities")
    needed, used = (held if wanted else priced for wanted in (market.needs_history, may_use_history))
    check_notes(notes if market.names else [], needed, used, may_use_history, problems)
    problems.raise_if_any()

    for heard in (heard for heard in inputs if not heard.has_risk):
        what = heard.role + " that are live and not zero" * heard.has_rows
        problems.concern("empty", f"{heard.name} has no {what}, so it adds no risk. Check that the export is whole.")
    tree, problems.notices = Tree(nodes_of(owners), np.flatnonzero(held)), list(dict.fromkeys(problems.notices))
    unseen = [market.names[factor] for factor in tree.held[np.isnan(market.spot[tree.held])][:1000]]
    kept = Precedent(carries, books.file, books.books, books.ids, books.codes) if books else Precedent(carries)
    return Concluded(Stored.of(tree), len(tree.held), unseen, currency, Stored.of(kept), problems, uncovered)


def _worded(heard: Heard, judged: Problems, currency: str | None, market: Universe) -> tuple[Problems, Coverage]:
    """Prices can only be `judged` on terms that are sound."""
    said, problems = [msgspec.json.decode(data, type=Said) for data in read_parts(heard.said)], Problems()
    for repeats in heard.repeats:
        problems.absorb(repeats)
    problems.absorb(all_said(heard.name, list(zip(heard.shifts, said, strict=True))))
    slices = zip(heard.shifts, said, strict=True)
    coverage = Coverage.merged((shift, one.coverage) for shift, one in slices if one.coverage)
    if not any(one.fatal for one in said):
        coverage.tell(heard.name, market, problems)
    if heard.role == "positions":
        ask_for_currency(heard.currencies, heard.home, currency, heard.name, problems)
    if heard.role == "positions" and not problems.any_fault:
        problems.absorb(judged)
    return problems.worded(heard.name, heard.files), coverage


def _only_currency(inputs: Sequence[Heard], problems: Problems) -> str | None:
    named = sorted({name.upper() for heard in inputs for name in heard.currencies})
    if len(named) > 1 and not problems.count:
        text = f'The inputs are in {" and ".join(named)}. Set currency = "{named[0]}" in the run file.'
        problems.add("currency", 0, text)
    return named[0] if named else None


def check_notes(
    notes: Iterable[SeriesNotes], needed: BoolArray, used: BoolArray, with_history: bool, problems: Problems
) -> None:
    """A series' fault stops the run if it is `needed`, and what is odd about it is told if it is `used`."""
    for chunk in notes:
        for factor, text in chunk.faults:
            if needed[factor]:
                problems.add("prices", factor, text)
        for factor, kind, text in chunk.doubts:
            if used[factor] and (with_history or kind in ("stopped", "cross", "correction", "returns")):
                problems.tell(Notice(kind, text))
