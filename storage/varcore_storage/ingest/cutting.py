"""The client's part in reading an input: it cuts the files into slices, and parses no more than their first rows."""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
from msgspec import Struct, structs

from varcore.errors import InputError
from varcore_storage.ingest.blocks import Block, Original, blocks_at, copied
from varcore_storage.ingest.slices import CutFile, Extent, Head, text_of
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.snapshot import Seen, Snapshot
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.boundaries import cuts
from varcore_storage.inputs.tables.opening import GZIP, PARQUET, WORKBOOK, magic_of
from varcore_storage.inputs.tables.parquet import WIDE, ParquetTable, group_bytes, group_starts, groups_of
from varcore_storage.inputs.tables.zarr_store import ZarrTable
from varcore_storage.store.packed import Span
from varcore_storage.store.stored import Stored

SMALLEST_SLICE, LARGEST_SLICE = 4 * 2**20, 32 * 2**20  # bytes
_SLICES = 128  # between those bounds
_ROW_BYTES = 64  # of text, to give other formats slices of as many rows


def slice_size(input_bytes: int) -> int:
    """A power of two, so that it seldom changes."""
    return min(max(1 << (input_bytes // _SLICES).bit_length(), SMALLEST_SLICE), LARGEST_SLICE)


class _Cut(Struct):
    file: CutFile
    originals: list[Original]
    is_temporary: bool = False


def cut(files: Snapshot, size: int, copy: bool) -> list[CutFile]:
    """Each member, in slices of about `size` bytes. With `copy`, they are read from the store."""
    found = []
    with files.unchanged():
        for member, objects in files.members:
            try:
                found.append(_cut(member, objects, size))
            except InputError as error:
                found.append(_Cut(CutFile("refused", {}, [Extent()], faults=error.problems), []))
    copies = iter(copied([block for one in found if copy or one.is_temporary for block in one.originals]))

    def in_store(file: CutFile) -> CutFile:
        return structs.replace(
            file, objects={name: list(islice(copies, len(own))) for name, own in file.objects.items()}
        )

    return [in_store(one.file) if copy or one.is_temporary else one.file for one in found]


def _cut(source: Source, objects: dict[str, Seen], size: int) -> _Cut:
    blocks = {name: [Block(Span(0, seen.size, seen.checksum))] for name, seen in objects.items()}
    originals = [Original(seen.path, blocks[name][0]) for name, seen in objects.items()]
    if "" not in objects:
        extents = [Extent()] if source.role == "prices" else list(_of_zarr(source, objects, size))
        return _Cut(CutFile("zarr", blocks, extents), originals)
    length, magic = objects[""].size, magic_of(source.path)
    whole = _Cut(CutFile("whole", blocks, [Extent()]), originals)
    if length <= (size // 8 if magic.startswith((GZIP, PARQUET)) else size) or magic == WORKBOOK:
        return whole
    return _cut_parquet(source, length, size) if magic == PARQUET else _cut_text(source, size) or whole


def _cut_text(source: Source, size: int) -> _Cut | None:
    """None for a gzipped workbook with formulas that lack their results, which only its own reader knows."""
    problems = Problems()
    text = text_of(source, problems)
    if text.uncomputed:
        return None
    with text.path.open("rb") as opened:
        blocks = blocks_at(text.path, cuts(opened, text.path.stat().st_size, text.dialect, size))
    # Only prices are told apart by their first rows. Other slices must not depend on those.
    dialect, titles = text.dialect, []
    if source.role != "prices":
        titles = dialect.rows[: dialect.header_at]
        dialect = structs.replace(dialect, rows=[*[[]] * dialect.header_at, dialect.rows[dialect.header_at]])
    head = Stored.of(Head(structs.replace(dialect, header_end=0), text.description, problems.notices))
    file = CutFile(
        "text", {"": blocks}, [Extent(blocks=(at, at + 1)) for at in range(len(blocks))], head, titles=titles
    )
    return _Cut(file, [Original(text.path, block, text.scratch) for block in blocks], text.path != source.path)


def _cut_parquet(source: Source, length: int, size: int) -> _Cut:
    """At the starts of row groups, so that a slice depends only on its own."""
    metadata = (table := ParquetTable(source, source.path)).metadata
    starts, is_wide = group_starts(metadata), metadata.num_columns > WIDE
    ranges = [] if is_wide else [group_bytes(metadata, group) for group in range(metadata.num_row_groups)]
    marks = sorted({0, length, *(mark for pair in ranges for mark in pair if 0 < mark < length)})
    marks = [*(at for start, stop in pairwise(marks) for at in range(start, stop, SMALLEST_SLICE)), length]
    extents = []
    for low, high in [] if is_wide else pairwise(_row_cuts(starts, size // _ROW_BYTES)):
        groups, start = groups_of(starts, low, high)
        own = [mark for group in groups for mark in ranges[group]]
        first, last = np.searchsorted(marks, [min(own), max(own)]).tolist()
        extents.append(Extent((low, high), (first, last), start))
    blocks, schema = (
        blocks_at(source.path, marks),
        [] if is_wide else [f"{one.name} {one.type}" for one in table.schema],
    )
    file = CutFile("parquet", {"": blocks}, extents or [Extent()], schema=schema)
    return _Cut(file, [Original(source.path, block) for block in blocks])


def _row_cuts(starts: list[int], rows: int) -> list[int]:
    """Small groups share a slice. A large one is decoded up to each of its slices, so it gets few."""
    found, most = [0], max(rows, LARGEST_SLICE // _ROW_BYTES)
    for start, stop in pairwise(starts):
        if stop - found[-1] >= rows or (stop == starts[-1] and stop > found[-1]):
            count = -(-(stop - start) // most)
            found += [start + (stop - start) * (at + 1) // count for at in range(count)] or [stop]
    return found


def _of_zarr(source: Source, objects: dict[str, Seen], size: int) -> Iterator[Extent]:
    count = ZarrTable(source, {name: seen.path.read_bytes for name, seen in objects.items()}).last_row
    rows = max(size // _ROW_BYTES, 1)
    return (Extent((low, low + rows)) for low in range(0, max(count, 1), rows))
