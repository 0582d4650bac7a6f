"""Holdings that have been read, put together or renumbered."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from varcore.arrays import IntArray
from varcore.instruments.holdings import Holdings, Inventory
from varcore.portfolio.books import nodes_of
from varcore.portfolio.sensitivities import Ledger
from varcore.portfolio.tree import Tree
from varcore.projection.ties import Ties
from varcore_storage.ingest.ingested import Chunk, Portfolio
from varcore_storage.store.stored import Stored


def beside_trades(book: Portfolio, trades: Portfolio) -> Portfolio:
    """The trades as further chunks, without their ties. Once there are trades, the book is not empty."""
    one, other = book.nodes.load(), trades.nodes.load()
    tree = Tree(nodes_of([*one.nodes, *other.nodes]), np.union1d(one.held, other.held))
    concerns = [concern for concern in book.concerns if concern.kind != "empty" and concern not in trades.concerns]
    uncovered = book.uncovered | {name: book.uncovered.get(name, 0.0) + more for name, more in trades.uncovered.items()}
    chunks = book.chunks + trades.chunks
    return Portfolio(chunks, Stored.of(tree), book.ties, concerns + trades.concerns, uncovered=uncovered)


def with_trades(book: Portfolio, trades: Portfolio, factors: int) -> Portfolio:
    """Trades join the last piece of their chunk. All other pieces stay as they are."""
    both, members = beside_trades(book, trades), defaultdict(list)
    for chunk in both.chunks:
        members[chunk.chunk].append(chunk)
    traded, chunks = {chunk.chunk for chunk in trades.chunks}, []
    for number, own in sorted(members.items()):
        chunks += [*own[:-2], chunk_of(number, _holdings(own[-2:]))] if number in traded else own
    known = [part.ties.load() for part in (book, trades) if part.ties]
    ties = Ties.of((np.vstack([part.pairs, part.homes]) for part in known), factors)
    return replace(both, chunks=chunks, ties=Stored.of(ties) if ties else None)


def on_factors(book: Portfolio, kept: IntArray) -> Portfolio:
    """In one chunk, on a market of only these sorted factors. What carries no risk may land on any of them."""

    def renumbered(factor: IntArray) -> IntArray:
        return np.where(factor < 0, -1, np.searchsorted(kept, factor) * np.isin(factor, kept))

    chunks = [chunk_of(0, _holdings(book.chunks).renumbered(renumbered))] if book.chunks else []
    tree, ties = book.nodes.load(), None
    if book.ties:
        pairs = renumbered(book.ties.load().pairs)
        ties = Ties.of([np.vstack([pairs, np.zeros_like(pairs[0])])], len(kept))
    held = Tree(tree.nodes, np.unique(renumbered(tree.held)))
    return Portfolio(chunks, Stored.of(held), Stored.of(ties) if ties else None, book.concerns)


def _holdings(chunks: Iterable[Chunk]) -> Holdings:
    return Holdings.joined([chunk.holdings.load() for chunk in chunks])


def chunk_of(number: int, holdings: Holdings) -> Chunk:
    tables = [table for table in holdings.tables if len(table)]
    positions = Stored.of(Inventory(holdings.books, tables)) if tables else None
    return Chunk(number, positions, Stored.of(Ledger(holdings.books, holdings.given)) if len(holdings.given) else None)
