"""Stage `price`: each chunk's sensitivities, netted by node and factor."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby

from varcore.instruments.exposures import exposures_of
from varcore.instruments.holdings import Holdings
from varcore.market.curves import Curves
from varcore.portfolio.exposures import Exposures
from varcore.portfolio.sensitivities import Ledger
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_storage.ingest.ingested import Chunk
from varcore_storage.store.stored import Stored, in_turn, later

MOST_ENTRIES = 3_000_000  # that are netted at once


@dataclass(frozen=True)
class Piece:
    ledger: Stored[Ledger]
    entries: int
    positions: int
    has_options: bool  # that have not expired
    exposures: Stored[Exposures]


@dataclass(frozen=True)
class Priced:
    """One chunk."""

    pieces: list[Piece]
    ledgers: list[Stored[Ledger]]  # of all pieces together. No node is in two


def ledgers_of(priced: Mapping[int, Priced]) -> list[Stored[Ledger]]:
    return [ledger for chunk in priced.values() for ledger in chunk.ledgers]


def pieces_of(priced: Mapping[int, Priced]) -> list[Piece]:
    """In the order of the holdings."""
    return [piece for chunk in priced.values() for piece in chunk.pieces]


def grouped(chunks: Sequence[Chunk], size: int) -> list[list[Chunk]]:
    """Of at most so many, by their numbers, so that a chunk that comes or goes does not move the others."""
    runs = [list(run) for _, run in groupby(chunks, lambda chunk: chunk.chunk // size)]
    return [run[start : start + size] for run in runs for start in range(0, len(run), size)]


def price(engine: Engine, chunks: list[Chunk], curves: Curves | None = None) -> dict[int, Priced]:
    """The `curves` tell which sensitivities add to the exposures' dv01."""
    pricing = [task(f"chunk {chunk.chunk}", price_piece, later(chunk.holdings), curves or Curves()) for chunk in chunks]
    pieces = dict[int, list[Piece]]()
    for chunk, piece in zip(chunks, engine.run("price", pricing), strict=True):
        pieces.setdefault(chunk.chunk, []).append(piece)
    netting = {at: _netting(at, own) for at, own in pieces.items() if len(own) > 1}
    engine.run("price", [one for own in netting.values() for one in own])
    ledgers = {at: [one.output for one in own] for at, own in netting.items()}
    return {at: Priced(own, ledgers.get(at, [own[0].ledger])) for at, own in pieces.items()}


def _netting(chunk: int, pieces: list[Piece]) -> list[Task[Stored[Ledger]]]:
    """A projection needs all that a node has on a factor as one entry."""
    ledgers, count = in_turn(piece.ledger for piece in pieces), sum(one.entries for one in pieces) // MOST_ENTRIES + 1
    return [storing(f"netting chunk {chunk}", net_pieces, ledgers, share, count) for share in range(count)]


def price_piece(holdings: Holdings, curves: Curves) -> Piece:
    ledger, has_options = holdings.priced(), any(table.time_to_expiry.any() for table in holdings.derivatives)
    exposures = Stored(partial(exposures_of, holdings, curves))
    return Piece(Stored.of(ledger), len(ledger.entries), sum(map(len, holdings.tables)), has_options, exposures)


def net_pieces(pieces: Iterable[Ledger], share: int, shares: int) -> Ledger:
    """Of one share of the nodes."""
    own = (
        piece.of_owners([one for one in piece.owners if zlib.crc32(one.encode()) % shares == share]) for piece in pieces
    )
    return Ledger.netted(list(own))
