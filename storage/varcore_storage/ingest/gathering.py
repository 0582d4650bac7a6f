"""A chunk's rows from all slices, judged beside each other, and stored as its holdings.

A crowded chunk is gathered in pieces. What the options of one chain say about each other is then found first, from the
few rows of each piece that bear on it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from varcore.arrays import IntArray
from varcore.instruments.chains import has_volatility, outermost
from varcore.instruments.holdings import Inventory
from varcore.instruments.option import Option
from varcore.portfolio.sensitivities import Ledger, Sensitivities
from varcore.portfolio.tree import in_use
from varcore.projection.ties import Ties, ties_of
from varcore_storage.ingest.ingested import CarryRows, Chunk, Labels, carries_from, carry_rows
from varcore_storage.ingest.sheets import WRITTEN, Share, Sheet
from varcore_storage.inputs.contradictions import foreign_underlyings
from varcore_storage.inputs.positions import judged
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.quotes import find_carries, with_quotes
from varcore_storage.inputs.rows import Cells, Peers, Rows
from varcore_storage.inputs.terms import Conventions
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class Context:
    """What every chunk of one input of positions is judged by."""

    name: str
    facts: dict[str, str]
    market: Universe
    conventions: Conventions


class Findings(Struct):
    """Apart from the holdings, so that what follows from these is not done again for a changed quantity."""

    problems: Problems
    books: list[str] = []
    carries: CarryRows = []
    foreign: list[int] = []


@dataclass(frozen=True)
class Gathered:
    chunk: Chunk
    findings: Stored[Findings]
    ties: Stored[Ties] | None


def gather(
    number: int,
    positions: Sequence[Share],
    sensitivities: Sequence[Share],
    context: Context,
    peers: Peers | None,
    chunk_size: int,
    files: dict[str, list[str]],
) -> Gathered:
    """`files` has the members of each input that is a folder."""
    findings, labels, inventory, ledger, ties = Findings(Problems()), Labels(files=files), None, None, None
    if positions:
        rows = _rows(sheet := Sheet.of(positions), context, findings.problems)
        labels = _with_texts(labels, sheet)
        inventory, carries = judged(rows, context.conventions, peers or Peers())
        findings.books, findings.carries = inventory.books, [] if peers and peers.inclusive else carry_rows(carries)
        labels = replace(labels, positions_row=_narrow(rows.cells.line), positions_ids=_joined(rows.ids))
        tied = (pairs for table in inventory.tables for pairs in ties_of(table, chunk_size))
        ties = Ties.of(tied, len(context.market.names))
    if sensitivities:
        sheet = Sheet.of(sensitivities)
        owner, books = _books(sheet)
        columns = (sheet.numbers[field.name] for field in fields(Sensitivities)[1:])
        ledger, findings.books = Ledger(books, Sensitivities(owner, *columns)), findings.books + books
        lines, ids = _narrow(sheet.numbers["line"]), _joined(sheet.text["id"])
        labels = replace(labels, sensitivities_row=lines, sensitivities_ids=ids)
    held = Stored.of(inventory) if inventory else None, Stored.of(ledger) if ledger else None
    return Gathered(Chunk(number, *held, Stored.of(labels)), Stored.of(findings), Stored.of(ties) if ties else None)


def _with_texts(labels: Labels, sheet: Sheet) -> Labels:
    if not (names := sorted(name for name in sheet.text if name.startswith(WRITTEN))):
        return labels
    encoded = pa.concat_arrays([sheet.text[name] for name in names]).dictionary_encode()
    codes = encoded.indices.to_numpy().astype(np.min_scalar_type(len(encoded.dictionary))).reshape(len(names), -1)
    texts = _joined(pc.replace_substring(encoded.dictionary, "\0", " "))
    return replace(labels, columns=[name.removeprefix(WRITTEN) for name in names], codes=codes, texts=texts)


def _rows(sheet: Sheet, context: Context, problems: Problems) -> Rows:
    book, books = _books(sheet)
    numbers = {**sheet.numbers, "book": book}
    inventory = Inventory.of(books, numbers["kind"], lambda instrument, name: numbers[name], context.market.curves)
    cells = Cells(*(numbers[field.name] for field in fields(Cells)))
    return Rows(context.name, inventory, cells, sheet.text["id"], context.facts, context.market, problems)


def _books(sheet: Sheet) -> tuple[IntArray, list[str]]:
    return in_use(sheet.text["book"].indices.to_numpy(), sheet.text["book"].dictionary.to_pylist())


def _narrow(lines: IntArray) -> IntArray:
    return lines.astype(np.int32 if lines.max() < 2**31 else np.int64)


def _joined(ids: pa.Array) -> np.ndarray:
    if not pc.max(pc.binary_length(ids)).as_py():
        return np.empty(0, np.uint8)
    return np.frombuffer(pc.binary_join(pa.ListArray.from_arrays([0, len(ids)], ids), "\0")[0].as_buffer(), np.uint8)


@dataclass(frozen=True)
class Glimpse:
    """Of one piece: the options that its chains' carry may come from."""

    options: tuple[Stored[Inventory], Stored[Cells]] | None
    foreign: list[int]


def glimpse(shares: Sequence[Share], context: Context) -> Glimpse:
    rows, found = _rows(Sheet.of(shares), context, Problems()), None
    for options in _options(rows.inventory) if context.conventions.implied_carry else []:
        quoted = (rows.cells.quote[options.row] > 0) & ~options.american
        if len(few := options.take(outermost(options, rows.cells.free[options.row], options.sign * quoted))):
            found = Stored.of(Inventory(rows.inventory.books, [few])), Stored.of(rows.cells.take(few.row))
    return Glimpse(found, foreign_underlyings(rows.inventory).tolist())


def survey_chains(glimpses: Sequence[Glimpse], context: Context) -> Findings:
    """The carries and the foreign underlyings of all pieces."""
    findings = Findings(Problems(), foreign=sorted({factor for one in glimpses for factor in one.foreign}))
    if seen := [one.options for one in glimpses if one.options]:
        options = Option.joined([table for inventory, _ in seen for table in _options(inventory.load())])
        options, cells = replace(options, row=np.arange(len(options))), Cells.joined([one.load() for _, one in seen])
        rows = Rows(context.name, Inventory(), cells, pa.array([]), context.facts, context.market, findings.problems)
        findings.carries = carry_rows(find_carries(rows, options, {}))
    return findings


def smiles_of(shares: Sequence[Share], context: Context, peers: Peers) -> Stored[Inventory] | None:
    """Of one piece: the options that others may borrow a volatility from."""
    rows = _rows(Sheet.of(shares), context, Problems())
    for options in _options(rows.inventory):
        priced = with_quotes(rows, options, replace(context.conventions, bad_price="refuse"), peers)[0]
        if len(few := priced.take(outermost(priced, has_volatility(priced)))):
            return Stored.of(Inventory(rows.inventory.books, [few]))
    return None


def peers_of(chains: Findings | None, smiles: Iterable[Inventory]) -> Peers:
    def options_on(factors: IntArray) -> list[Option]:
        return [table.take(np.isin(table.factor, factors)) for one in smiles for table in _options(one)]

    chains = chains or Findings(Problems())
    return Peers(carries_from(chains.carries), options_on, chains.foreign, inclusive=True)


def _options(inventory: Inventory) -> list[Option]:
    return [table for table in inventory.tables if isinstance(table, Option)]
