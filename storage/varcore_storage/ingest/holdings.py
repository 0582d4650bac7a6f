"""Positions and sensitivities into the store, by the chunk of their factor."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import BoolArray, IntArray
from varcore.errors import Notice
from varcore.instruments.positions import Positions
from varcore.portfolio.books import nodes_of
from varcore.portfolio.sensitivities import Sensitivities
from varcore_storage.ingest.market import read_universe
from varcore_storage.ingest.precedent import Precedent, write_precedent
from varcore_storage.inputs.books import read_books
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.positions import Conventions, read_positions
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.sensitivities import read_sensitivities
from varcore_storage.inputs.source import Source
from varcore_storage.store.datasets import Dataset
from varcore_storage.store.layouts import write_positions, write_sensitivities
from varcore_storage.store.store import Store


def ingest_holdings(
    store: Store,
    stamps: Any,
    universe: str | None,
    history: list[str],
    doubts: list[str],
    conventions: dict[str, Any],
    chunk_size: int,
    uses_history: bool,
    may_use_history: bool,
    sources: dict[str, Source],
    precedent: Precedent | None = None,
) -> Any:
    """`universe` is None if the market's files are faulty; these files are then read for their own faults.

    With a `precedent`, they are trades that join a run. If the run `uses_history`, each held factor must have some.
    """
    market, problems = read_universe(store, universe, history, uses_history), Problems()
    books, positions, sensitivities = precedent.books if precedent else None, None, None
    if "books" in sources:
        with problems.collecting():
            books = read_books(sources["books"], problems)
    if "positions" in sources:
        with problems.collecting():
            positions = read_positions(
                sources["positions"],
                market,
                books,
                Conventions(**conventions),
                problems,
                precedent.chains if precedent else None,
            )
    if "sensitivities" in sources:
        with problems.collecting():
            sensitivities = read_sensitivities(
                sources["sensitivities"], market, books, conventions["currency"], problems
            )

    named = {
        name.upper()
        for file in (positions, sensitivities)
        if file
        for name in file.columns.categories("currency")[1]
        if name
    }
    currency = conventions["currency"] or min(named, default=None)
    if not conventions["currency"] and len(named) > 1 and not problems.count:
        problems.add(
            "currency",
            0,
            f'The inputs are in {" and ".join(sorted(named))}. Set currency = "{currency}" in the run file.',
        )

    priced, held = np.zeros((2, len(market.names) + 1), bool)  # the last place takes the unknown factor, −1
    if positions:
        for factor in (terms := positions.positions).factor, terms.volatility_factor, terms.currency_factor:
            priced[factor[terms.units != 0]] = True
    if sensitivities and not market.unreadable:
        held[sensitivities.held] = True
    held |= priced
    _check_series(
        store, doubts, held if uses_history else priced, held if may_use_history else priced, may_use_history, problems
    )
    problems.raise_if_any()
    if market.unreadable:
        return None

    chunks: dict[int, dict[str, Any]] = defaultdict(dict)
    labels: dict[int, dict[str, Any]] = defaultdict(dict)
    used, understood, ties = set[str](), {"books": books.understood} if books else {}, list[IntArray]()
    if positions:
        terms, names = positions.positions, positions.books
        groups = dict(_by_chunk(np.maximum(terms.factor, 0) // chunk_size))
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            digests = pool.map(lambda rows: write_positions(store, terms, names, rows), groups.values())
            named_rows = pool.map(lambda rows: _labels(positions.columns, rows, "positions"), groups.values())
            for chunk, digest, label in zip(groups, digests, named_rows, strict=True):
                chunks[chunk]["positions"] = digest
                labels[chunk] |= label
        used.update(names[book] for book in np.flatnonzero(np.bincount(terms.book)).tolist())
        ties += _position_ties(positions.positions, chunk_size)
        understood["positions"] = positions.columns.understood
    if sensitivities:
        entries = sensitivities.entries
        homes, tied = _homes(entries, len(market.names), chunk_size)
        ties.append(tied)
        for chunk, rows in _by_chunk(homes):
            chunks[chunk]["sensitivities"] = write_sensitivities(store, entries.take(rows), sensitivities.books)
            labels[chunk] |= _labels(sensitivities.columns, rows, "sensitivities")
        used.update(sensitivities.books[book] for book in np.unique(entries.owner))
        understood["sensitivities"] = sensitivities.columns.understood
    if positions and not positions.positions.units.any():
        _note_empty(
            positions.columns, "positions that are live and not zero" if len(positions.columns) else "positions"
        )
    if sensitivities and not len(sensitivities.columns):
        _note_empty(sensitivities.columns, "sensitivities")
    return {
        "chunks": [{"chunk": chunk, **chunks[chunk], "labels": store.write(labels[chunk])} for chunk in sorted(chunks)],
        "nodes": store.write({"node": (("node",), nodes_of(used)), "held": (("factor",), np.flatnonzero(held[:-1]))}),
        "held": int(held[:-1].sum()),
        "ties": write_ties(store, ties, len(market.names)),
        "currency": currency,
        "unseen": [market.names[factor] for factor in np.flatnonzero(held[:-1] & np.isnan(market.spot))[:1000]],
        "precedent": write_precedent(store, books, positions.carries if positions else {}),
        "concerns": [concern.as_json() for concern in problems.concerns],
        "understood": understood,
        "notices": list(dict.fromkeys(problems.notices)),
    }


def _note_empty(columns: Columns, what: str) -> None:
    text = f"{columns.source.name} has no {what}, so it adds no risk. Check that the export is whole."
    columns.problems.concern("empty", text)


def _check_series(
    store: Store, doubts: list[str], needed: BoolArray, used: BoolArray, with_history: bool, problems: Problems
) -> None:
    """A series' fault stops the run if it is `needed`, and what is odd about it is told if it is `used`."""
    for digest in doubts if len(needed) > 1 else []:
        found = store.read(digest).attributes
        for factor, text in found["faults"]:
            if needed[factor]:
                problems.add("prices", factor, text)
        for factor, kind, text in found["doubts"]:
            if used[factor] and (with_history or kind in ("stopped", "cross", "correction", "returns")):
                problems.tell(Notice(kind, text))


def _by_chunk(homes: IntArray) -> Iterator[tuple[int, IntArray]]:
    order = np.argsort(homes.astype(np.min_scalar_type(homes.max(initial=0))), kind="stable")
    ends = np.cumsum(counts := np.bincount(homes))
    return ((int(chunk), order[ends[chunk] - counts[chunk] : ends[chunk]]) for chunk in np.flatnonzero(counts))


def _labels(columns: Columns, rows: IntArray, kind: str) -> dict[str, Any]:
    """Ids and row numbers stay apart from the terms, so that inserting a row reprices one chunk and not all."""
    ids = b""
    if "id" in columns:
        whole = pa.ListArray.from_arrays([0, len(rows)], columns.text("id").take(rows))
        ids = pc.binary_join(whole, "\0")[0].as_buffer()
    return {
        f"{kind}_row": ((kind,), columns.rows[rows].astype(np.int32)),
        f"{kind}_ids": ((f"{kind}_byte",), np.frombuffer(ids, np.uint8)),
    }


def read_labels(dataset: Dataset, role: str) -> list[str]:
    """A name for each of a chunk's rows: its id, else its place in its file."""
    rows = dataset[f"{role}_row"].tolist()
    ids = dataset[f"{role}_ids"].tobytes().decode().split("\0")
    return [name or f"{role} row {row}" for row, name in zip_longest(rows, ids, fillvalue="")]


def _homes(entries: Sensitivities, factors: int, chunk_size: int) -> tuple[IntArray, IntArray]:
    """Each entry's chunk, and the ties. A cross-gamma goes with its less connected factor."""
    low, high = np.minimum(entries.first, entries.second), np.maximum(entries.first, entries.second)
    tied = (low != high) & (entries.gamma != 0)
    degree = np.bincount(
        np.concatenate(np.divmod(np.unique(low[tied] * factors + high[tied]), factors)), minlength=factors
    )
    homes = np.where(degree[low] <= degree[high], low, high) // chunk_size
    return homes, np.array([low[tied], high[tied], homes[tied]])


def _position_ties(positions: Positions, chunk_size: int) -> list[IntArray]:
    """A position ties its underlying, volatility and currency together, in the chunk of its underlying."""
    ties, factors = [], [positions.factor, positions.volatility_factor, positions.currency_factor]
    for one, other in combinations([factor for factor in factors if factor.max(initial=-1) >= 0], 2):
        rows = np.flatnonzero((one >= 0) & (other >= 0) & (one != other) & (positions.units != 0))
        ties.append(np.array([one[rows], other[rows], positions.factor[rows] // chunk_size]))
    return ties


def write_ties(store: Store, ties: list[IntArray], factors: int) -> str | None:
    """From rows of factor, factor and chunk. A pair that several chunks hold is listed once, with the chunk −1."""
    one, other, homes = np.hstack([np.empty((3, 0), np.int64), *ties])
    if not len(homes):
        return None
    keys, firsts, places = np.unique(np.minimum(one, other) * factors + np.maximum(one, other), True, True)
    home = homes[firsts]
    home[places[homes != home[places]]] = -1
    return store.write({"pairs": (("end", "pair"), np.array(np.divmod(keys, factors))), "homes": (("pair",), home)})
