"""One run's chunks of holdings, carried to a later run's market."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from varcore.attribution.change import Labelled, Passage, marks_from
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Positions, Quotes
from varcore.market.curves import Curves
from varcore.market.series import Moves
from varcore.projection.ties import Ties, homes_of, ties_of
from varcore_storage.ingest.combining import chunk_of
from varcore_storage.ingest.ingested import Chunk, Labels
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.stored import Stored


@dataclass(frozen=True)
class Carried:
    repriced: Chunk  # on the earlier factors
    kept: Chunk | None  # the same without the rows that the later market lacks, if there are any
    moved: list[Chunk]  # those that are kept, on the later factors
    ties: Stored[Ties] | None  # theirs
    lacking: int


def passage(
    old: Universe, new: Universe, days: int, today: int, splits: Mapping[str, float], followed: Moves | None
) -> Passage:
    """Prices that are compounded from returns have no unit of their own. The moves that `followed` then give one."""
    number = new.numbers(old.names)
    usable = new.modelled[number] & ~(np.isnan(new.spot[number]) & ~np.isnan(old.spot))
    alike = (new.absolute[number] == old.absolute) & (new.inverted[number] == old.inverted)
    number = np.where((number >= 0) & usable & alike, number, -1)
    spot, split = np.where(number >= 0, new.spot[number], old.spot), np.ones(len(old.names))
    for name, ratio in splits.items():
        split[[factor for factor in old.numbers([name]) if factor >= 0]] *= ratio
    if followed:
        growth = 1 + np.nan_to_num(followed.moves[:, 0])
        split = np.nan_to_num(
            np.divide(old.spot * growth, spot, out=split, where=~old.absolute & (number >= 0)), nan=1.0
        )
    later, splits_in_new = {curve.name: curve for curve in new.curves.each if curve.rates}, np.ones(len(new.names))
    splits_in_new[number[number >= 0]] = split[number >= 0]
    each = [
        replace(one, rates=fresh.at(np.array(one.years)).tolist(), nights=fresh.nights)
        if (fresh := later.get(one.name))
        else one
        for one in old.curves.each
    ]
    return Passage(
        Quotes(spot, old.absolute, old.inverted, split, days, Curves(today, each)),
        Quotes(new.spot, new.absolute, new.inverted, splits_in_new, days, new.curves),
        number,
    )


def carry_chunk(chunk: Chunk, later: list[Chunk], way: Passage, size: int, in_place: bool) -> Carried:
    """The `later` chunks have the new marks. With `in_place` both runs cut their factors alike."""
    holdings, repriced, kept, moved = chunk.holdings.load(), list[Positions](), list[Positions](), list[Positions]()
    marked = (
        [one for other in later for one in _labelled(other, other.holdings.load())]
        if any(table.marks for table in holdings.tables)
        else []
    )
    for table, ids, books in _labelled(chunk, holdings):
        (there, has_all), here = way.carried(table), table.later(way.in_old)
        marks = marks_from(Labelled(there, ids, books), [one for one in marked if type(one.table) is type(table)])
        repriced.append(here.changed(**marks).take(here.units != 0))
        kept.append(here.changed(**marks).take(has_all & (here.units != 0)))
        moved.append(there.changed(**marks).take(has_all & (here.units != 0)))
    given = holdings.given
    entries = replace(given, first=way.renumbered(given.first), second=way.renumbered(given.second))
    known = ((entries.first >= 0) & (entries.second >= 0)) | ~given.is_risky
    entries = replace(entries, first=np.maximum(entries.first, 0), second=np.maximum(entries.second, 0)).take(known)
    lacking = sum(map(len, repriced)) - sum(map(len, kept)) + int((~known).sum())
    homes, tied = homes_of(entries, size, None)
    if in_place:
        homes[:] = tied[2] = chunk.chunk
    by_table = [np.maximum(table.factor, 0) // size for table in moved]
    pieces = [
        chunk_of(
            home,
            Holdings(
                holdings.books,
                [table.take(own == home) for table, own in zip(moved, by_table, strict=True)],
                entries.take(homes == home),
            ),
        )
        for home in np.unique(np.concatenate([homes, *by_table])).tolist()
    ]
    ties = Ties.of([tied, *(pairs for table in moved for pairs in ties_of(table, size))], len(way.in_new.spot))
    return Carried(
        repriced=chunk_of(chunk.chunk, Holdings(holdings.books, repriced, given)),
        kept=chunk_of(chunk.chunk, Holdings(holdings.books, kept, given.take(known))) if lacking else None,
        moved=pieces,
        ties=Stored.of(ties) if ties else None,
        lacking=lacking,
    )


def _labelled(chunk: Chunk, holdings: Holdings) -> Iterator[Labelled]:
    labels, books = chunk.labels.load() if chunk.labels else Labels(), np.array(holdings.books)
    ids = np.array(labels.ids("positions"))
    for table in holdings.live().tables:
        yield Labelled(table, ids[table.row] if len(ids) else np.full(len(table), ""), books[table.book])
