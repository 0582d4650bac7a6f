"""A slice of positions or sensitivities: parsed, checked row by row, and sorted by the chunk of each row's factor."""

from dataclasses import dataclass, field
from functools import partial

import msgspec
import numpy as np
import pyarrow as pa

from varcore.arrays import IntArray
from varcore.errors import InputError
from varcore.projection.ties import Ties, homes_of
from varcore_storage.ingest.ingested import SHOWN
from varcore_storage.ingest.repeats import id_parts
from varcore_storage.ingest.sheets import WRITTEN, Sheet
from varcore_storage.ingest.slices import Said, Slice
from varcore_storage.inputs.books import BookFile
from varcore_storage.inputs.columns import Columns, Understood
from varcore_storage.inputs.currencies import currencies_in
from varcore_storage.inputs.evidence import Answers, Evidence
from varcore_storage.inputs.lookup import text_bytes
from varcore_storage.inputs.positions import PositionRows, is_data, read_positions
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.sensitivities import SensitivityRows, read_sensitivities
from varcore_storage.inputs.statements.statement import Place
from varcore_storage.inputs.terms import Conventions
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.packed import Bundle
from varcore_storage.store.stored import Stored

RISK = "risk"  # the fact that any row has some


@dataclass(frozen=True)
class Sorted:
    """The bundle has `said`, a bit for each factor that is `held`, the `rows` by chunk and the `ids` by their hash."""

    bundle: Bundle
    evidence: Evidence
    length: int  # the rows of the file that it spans
    sound: bool
    understood: Understood | None  # None if it cannot be read
    currencies: list[str]
    ties: Stored[Ties] | None  # of sensitivities
    heading: str = ""  # this and the next are of positions
    kept: list[str] = field(default_factory=list)  # the headers of the columns that rows can be grouped by


@dataclass(frozen=True)
class _Read:
    columns: Columns
    numbers: dict[str, np.ndarray]
    books: list[str]
    homes: IntArray
    held: IntArray
    ties: Ties | None = None
    positions: PositionRows | None = None


def sort_slice(
    rows: Slice,
    assumed: Answers,
    market: Universe,
    books: BookFile | None,
    conventions: Conventions,
    chunk_size: int,
    id_groups: int,
    place: Place,
    ties: Ties | None = None,
) -> Sorted:
    """If the `market` is unreadable, it is read only for its own faults. `ties` are those of all its input."""
    problems, evidence, role = Problems(), Evidence(dict(assumed)), rows.source.role
    try:
        table = rows.open(problems, partial(is_data, market) if role == "positions" else market.__contains__)
        if role == "positions":
            read = _positions(read_positions(table, market, books, conventions, problems, evidence, place), chunk_size)
        else:
            found = read_sensitivities(table, market, books, conventions, problems, evidence)
            read = _sensitivities(found, chunk_size, len(market.names), ties)
    except InputError as error:
        bundle = Bundle.of(said=[(0, 0, msgspec.json.encode(Said.of_error(error)))])
        return Sorted(bundle, Evidence(), 0, False, None, [], None)

    columns, held = read.columns, np.zeros(len(market.names) + 1, bool)  # the last place takes the unknown factor, −1
    held[read.held] = True
    checks_ids = role == "positions" and "id" in columns and not rows.source.options.get("repeated_ids")
    ids = id_parts(columns, id_groups) if checks_ids else []
    coverage, texts, heading = None, dict[str, pa.Array](), ""
    if found_rows := read.positions:
        coverage, heading = found_rows.coverage, found_rows.columns.heading
        texts = {SHOWN: found_rows.shown, **found_rows.columns.kept}
    refused = coverage and coverage.lacking_rows and coverage.rule == "refuse"
    sound = not problems.any_fault and not market.unreadable and not refused
    book = pa.DictionaryArray.from_arrays(read.numbers.pop("book").astype(np.int32), pa.array(read.books, pa.string()))
    written = {WRITTEN + title: cells for title, cells in texts.items() if title or len(text_bytes(cells))}
    sheet = Sheet(read.numbers, {"id": columns.text("id"), "book": book, **written})
    bundle = Bundle.of(
        said=[(0, 0, msgspec.json.encode(Said(problems, coverage=coverage)))],
        held=[(0, 0, np.packbits(held[:-1]).tobytes())],
        rows=sheet.parts(read.homes) if sound else [],
        ids=ids,
    )
    own = Stored.of(read.ties) if read.ties and sound else None
    kept = [title for title in reversed(texts) if title]
    return Sorted(
        bundle, evidence, table.last_row, sound, columns.understood, currencies_in(columns), own, heading, kept
    )


def _positions(rows: PositionRows, chunk_size: int) -> _Read:
    """A row of an unknown type is in no table, but then the slice is not sound."""
    tables, numbers = rows.inventory.tables, rows.inventory.columns() | vars(rows.cells)
    held = [table.held() for table in tables]
    rows.columns.evidence.saw(RISK, any(table.units.any() for table in tables))
    homes = np.maximum(numbers["factor"], 0) // chunk_size
    return _Read(
        rows.columns, numbers, rows.inventory.books, homes, np.concatenate([np.empty(0, int), *held]), None, rows
    )


def _sensitivities(rows: SensitivityRows, chunk_size: int, factors: int, ties: Ties | None) -> _Read:
    entries = rows.ledger.entries
    ties = ties or Ties.of([homes_of(entries, chunk_size, None)[1]], factors)
    homes, tied = homes_of(entries, chunk_size, ties.degree(factors) if ties else None)
    rows.columns.evidence.saw(RISK, len(entries) > 0)
    indices = {"book": entries.owner, "first": entries.first, "second": entries.second, "line": rows.columns.rows}
    numbers: dict[str, np.ndarray] = {name: values.astype(np.int32) for name, values in indices.items()}
    numbers |= {"delta": entries.delta, "gamma": entries.gamma, "theta": entries.theta}
    return _Read(rows.columns, numbers, rows.ledger.owners, homes, rows.held, Ties.of([tied], factors))
