"""Positions and sensitivities, checked and cut by the chunk of their factor."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import BoolArray, IntArray
from varcore.errors import Notice
from varcore.instruments.chains import Carries
from varcore.instruments.holdings import Inventory
from varcore.instruments.option import Option
from varcore.instruments.positions import Positions
from varcore.portfolio.books import nodes_of
from varcore.portfolio.sensitivities import Ledger
from varcore.portfolio.tree import Tree
from varcore.projection.ties import Ties, homes_of, ties_of
from varcore_storage.ingest.ingested import Chunk, Ingested, Labels, Portfolio, Precedent, SeriesNotes
from varcore_storage.inputs.books import BookFile, read_books
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.positions import PositionFile, read_positions
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.quotes import Chains
from varcore_storage.inputs.sensitivities import SensitivityFile, read_sensitivities
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.terms import Conventions
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.stored import Stored

HOLDING_ROLES = ("positions", "sensitivities", "books")


@dataclass(frozen=True)
class ReadHoldings:
    portfolio: Portfolio
    held: int  # factors
    unseen: list[str]  # some of those that have no history
    currency: str | None
    precedent: Stored[Precedent]
    understood: dict[str, str]  # by role
    notices: list[Notice]


def ingest_holdings(
    sources: Mapping[str, Source],
    market: Universe,
    notes: Sequence[SeriesNotes],
    conventions: Conventions,
    chunk_size: int,
    may_use_history: bool,
    books: BookFile | None = None,
    chains: Chains | None = None,
) -> ReadHoldings | None:
    """If the `market` is unreadable, these files are read only for their own faults.

    With a run's `books` and `chains`, they are trades that join it.
    """
    problems, positions, sensitivities = Problems(), None, None
    if "books" in sources:
        with problems.collecting():
            books = read_books(sources["books"], problems)
    if "positions" in sources:
        with problems.collecting():
            positions = read_positions(sources["positions"], market, books, conventions, problems, chains)
    if "sensitivities" in sources:
        with problems.collecting():
            sensitivities = read_sensitivities(sources["sensitivities"], market, books, conventions.currency, problems)
    files = {file.columns.source.role: file.columns for file in (positions, sensitivities) if file}
    currency = conventions.currency or _only_currency(list(files.values()), problems)

    priced, held = np.zeros((2, len(market.names) + 1), bool)  # the last place takes the unknown factor, −1
    for table in positions.inventory.tables if positions else []:
        for factor in table.factors.values():
            priced[factor[table.units != 0]] = True
    if sensitivities and not market.unreadable:
        held[sensitivities.held] = True
    held |= priced
    needed, used = (held if wanted else priced for wanted in (market.needs_history, may_use_history))
    _check_series(notes if market.names else [], needed, used, may_use_history, problems)
    problems.raise_if_any()
    if market.unreadable:
        return None

    if positions and not any(table.units.any() for table in positions.inventory.tables):
        _note_empty(files["positions"], "positions" + " that are live and not zero" * bool(len(positions.columns)))
    if sensitivities and not len(sensitivities.columns):
        _note_empty(sensitivities.columns, "sensitivities")
    chunks, owners, ties = _cut(positions, sensitivities, len(market.names), chunk_size)
    tree = Tree(nodes_of(owners), np.flatnonzero(held[:-1]))
    understood = {role: columns.understood for role, columns in files.items()}
    return ReadHoldings(
        portfolio=Portfolio(chunks, Stored.of(tree), Stored.of(ties) if ties else None, problems.concerns),
        held=len(tree.held),
        unseen=[market.names[factor] for factor in tree.held[np.isnan(market.spot[tree.held])][:1000]],
        currency=currency,
        precedent=Stored(partial(_precedent, books, positions.carries if positions else {})),
        understood=understood | ({"books": books.understood} if books else {}),
        notices=list(dict.fromkeys(problems.notices)),
    )


def precedent_of(run: Ingested, chunk_size: int) -> tuple[BookFile | None, Chains]:
    """What a run's trades are read by."""

    def options_on(factors: IntArray) -> list[Option]:
        chunks = [one.positions for one in run.holdings if one.positions and one.chunk in factors // chunk_size]
        return [table for chunk in chunks for table in chunk.load().tables if isinstance(table, Option)]

    kept, books = run.precedent.load() if run.precedent else Precedent([]), None
    if kept.file and kept.codes is not None:
        books = BookFile(kept.file, pa.array(kept.ids, pa.string()), kept.codes, kept.books or [], "")
    return books, Chains({(factor, time): (rate, gain) for factor, time, rate, gain in kept.carries}, options_on)


def _precedent(books: BookFile | None, carries: Carries) -> Precedent:
    rows = [(*chain, *carry) for chain, carry in carries.items()]
    return Precedent(rows, books.name, books.books, books.ids.to_pylist(), books.codes) if books else Precedent(rows)


def _only_currency(files: list[Columns], problems: Problems) -> str | None:
    named = sorted({name.upper() for columns in files for name in columns.categories("currency")[1] if name})
    if len(named) > 1 and not problems.count:
        text = f'The inputs are in {" and ".join(named)}. Set currency = "{named[0]}" in the run file.'
        problems.add("currency", 0, text)
    return named[0] if named else None


def _note_empty(columns: Columns, what: str) -> None:
    text = f"{columns.source.name} has no {what}, so it adds no risk. Check that the export is whole."
    columns.problems.concern("empty", text)


def _check_series(
    notes: Sequence[SeriesNotes], needed: BoolArray, used: BoolArray, with_history: bool, problems: Problems
) -> None:
    """A series' fault stops the run if it is `needed`, and what is odd about it is told if it is `used`."""
    for chunk in notes:
        for factor, text in chunk.faults:
            if needed[factor]:
                problems.add("prices", factor, text)
        for factor, kind, text in chunk.doubts:
            if used[factor] and (with_history or kind in ("stopped", "cross", "correction", "returns")):
                problems.tell(Notice(kind, text))


def _cut(
    positions: PositionFile | None, sensitivities: SensitivityFile | None, factors: int, size: int
) -> tuple[list[Chunk], set[str], Ties | None]:
    """The chunks, the books that hold anything, and the ties. A chunk's rows are copied only when it is loaded."""
    shares, ledgers = defaultdict[int, list[tuple[Positions, IntArray]]](list), dict[int, Stored[Ledger]]()
    labelled, owners, ties = defaultdict[int, list[tuple[Columns, IntArray]]](list), set[str](), list[IntArray]()
    books = positions.inventory.books if positions else []
    if positions:
        for table in positions.inventory.tables:
            for chunk, rows in _by_chunk(np.maximum(table.factor, 0) // size):
                shares[chunk].append((table, rows))
            owners.update(books[book] for book in np.flatnonzero(np.bincount(table.book)).tolist())
            ties += ties_of(table, size)
        for chunk, own in shares.items():
            rows = np.sort(np.concatenate([table.row[rows] for table, rows in own]), kind="stable")
            labelled[chunk].append((positions.columns, rows))
    if sensitivities:
        homes, tied = homes_of(sensitivities.entries, factors, size)
        for chunk, rows in _by_chunk(homes):
            ledgers[chunk] = Stored.of(Ledger(sensitivities.books, sensitivities.entries.take(rows)))
            labelled[chunk].append((sensitivities.columns, rows))
        owners.update(sensitivities.books[book] for book in np.unique(sensitivities.entries.owner))
        ties.append(tied)
    inventories = {chunk: Stored(partial(_inventory, books, own)) for chunk, own in shares.items()}
    chunks = [
        Chunk(chunk, inventories.get(chunk), ledgers.get(chunk), Stored(partial(_labels, labelled[chunk])))
        for chunk in sorted(labelled)
    ]
    return chunks, owners, Ties.of(ties, factors)


def _by_chunk(homes: IntArray) -> Iterator[tuple[int, IntArray]]:
    order = np.argsort(homes.astype(np.min_scalar_type(homes.max(initial=0))), kind="stable")
    ends = np.cumsum(counts := np.bincount(homes))
    return ((int(chunk), order[ends[chunk] - counts[chunk] : ends[chunk]]) for chunk in np.flatnonzero(counts))


def _inventory(books: list[str], shares: list[tuple[Positions, IntArray]]) -> Inventory:
    return Inventory(books, [table.take(rows) for table, rows in shares])


def _labels(files: list[tuple[Columns, IntArray]]) -> Labels:
    arrays: dict[str, np.ndarray] = {}
    for columns, rows in files:
        ids, role = b"", columns.source.role
        if "id" in columns:
            whole = pa.ListArray.from_arrays([0, len(rows)], columns.text("id").take(rows))
            ids = pc.binary_join(whole, "\0")[0].as_buffer()
        arrays |= {f"{role}_row": columns.rows[rows].astype(np.int32), f"{role}_ids": np.frombuffer(ids, np.uint8)}
    return Labels(**arrays)
