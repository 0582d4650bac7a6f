"""A slice of an input: whole rows of one file, which any worker can open as a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from msgspec import Struct, structs

from varcore.errors import InputError, Notice
from varcore.market.curves import CurveHistory
from varcore_storage.ingest.blocks import Block, BlockFile
from varcore_storage.inputs import limits
from varcore_storage.inputs.prices.layouts import find_price_header
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.remarks import FILE_STEP
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.statements.coverage import Coverage
from varcore_storage.inputs.statements.headers import POSITIONS
from varcore_storage.inputs.statements.stacking import unstacked
from varcore_storage.inputs.tables.dialect import Dialect, HeaderFinder, by_names
from varcore_storage.inputs.tables.opening import PARQUET, Text, as_text
from varcore_storage.inputs.tables.parquet import ParquetTable
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tables.text import TextTable
from varcore_storage.inputs.tables.zarr_store import Objects, ZarrTable
from varcore_storage.inputs.vocabulary import SENSITIVITIES
from varcore_storage.store.stored import Stored


def header_finder(role: str) -> HeaderFinder:
    return find_price_header if role == "prices" else by_names(POSITIONS if role == "positions" else SENSITIVITIES)


def text_of(source: Source, problems: Problems) -> Text:
    text = as_text(source, header_finder(source.role), problems)
    return unstacked(text, source, problems) if source.role == "positions" else text


class Head(Struct, frozen=True):
    """What the client has found out about a text file that it has cut."""

    dialect: Dialect
    description: str
    notices: list[Notice]


class Extent(Struct, frozen=True, array_like=True):
    """None is all."""

    rows: tuple[int, int] | None = None
    blocks: tuple[int, int] | None = None  # that hold them
    first_row: int = 0  # of those blocks


class CutFile(Struct, frozen=True, omit_defaults=True):
    form: Literal["whole", "text", "parquet", "zarr", "curve", "refused"]
    objects: dict[str, list[Block]]  # a zarr store's by name, or the file's under no name
    extents: list[Extent]
    head: Stored[Head] | None = None
    schema: list[str] = []
    faults: list[str] = []  # why it is refused
    titles: list[list[str]] = []  # above the header, where the `head` lacks them
    curve: Stored[CurveHistory] | None = None  # which has been read whole


@dataclass(frozen=True)
class Slice:
    source: Source
    member: int  # the file's place in its folder
    file: CutFile  # with this slice's extent alone, and of text only its block
    is_first: bool
    is_last: bool

    @property
    def stamp(self) -> list[object]:
        """All that decides what it holds, and not where it lies."""
        source, file, (extent,) = self.source, self.file, self.file.extents
        own = slice(*extent.blocks) if extent.blocks else slice(None)
        content = {name: [block.span.checksum for block in blocks[own]] for name, blocks in file.objects.items()}
        rows = [row - extent.first_row for row in extent.rows or ()]
        ends = [self.is_first, self.is_last] * (file.form == "text")
        names = source.role, source.section, source.name, source.folder, source.one_of_many
        found = file.form, file.head, file.schema, file.faults, file.titles, file.curve
        return [names, source.options, found, content, rows, ends]

    @property
    def size(self) -> int:
        """Of the bytes that it can reach."""
        return sum(block.span.size for blocks in self.file.objects.values() for block in blocks)

    @property
    def zarr_objects(self) -> Objects:
        return {name: partial(block.read, self.source.path / name) for name, (block,) in self.file.objects.items()}

    def binary(self) -> BlockFile:
        return BlockFile(self.source.path, self.file.objects[""])

    def open(self, problems: Problems, names: Callable[[str], bool] = lambda cell: False) -> Table:
        """Its rows count from 1. `names` knows the words that mark a row as data, and no footer."""
        source, file, rows = self.source, self.file, self.file.extents[0].rows or ()
        if file.form == "refused":
            raise InputError(file.faults)
        if file.form == "zarr":
            return ZarrTable(source, self.zarr_objects, *rows)
        data = memoryview(b"") if file.form == "parquet" else file.objects[""][0].read(source.path)
        if file.form == "parquet" or (file.form == "whole" and data[:4] == PARQUET):
            return ParquetTable(source, self.binary(), *rows)
        if file.head:
            head = file.head.load()
            problems.notices += head.notices
            table = TextTable(source, data, head.dialect, problems, names, {}, self.is_first, self.is_last)
            table.description, table.preamble = head.description, file.titles or table.preamble
            return table
        with TemporaryDirectory(prefix="varcore-") as folder:
            (path := Path(folder, "input")).write_bytes(data)
            text = text_of(replace(source, path=path, label=source.name), problems)
            data = data if text.path == path else memoryview(text.path.read_bytes())
        table = TextTable(source, data, text.dialect, problems, names, text.uncomputed)
        table.description = text.description
        return table


def slices_of(members: Sequence[Source], files: Sequence[CutFile]) -> list[Slice]:
    found = []
    for member, (source, file) in enumerate(zip(members, files, strict=True)):
        own = replace(source, sliced=True, one_of_many=source.one_of_many or bool(source.folder))
        for at, extent in enumerate(file.extents):
            narrowed = structs.replace(file, extents=[extent])
            if file.form == "text":
                block, titles = file.objects[""][at], file.titles if at == 0 else []
                narrowed = structs.replace(file, objects={"": [block]}, extents=[Extent()], titles=titles)
            found.append(Slice(own, member, narrowed, at == 0, at == len(file.extents) - 1))
    return found


def shifts_of(slices: Sequence[Slice], lengths: Sequence[int]) -> list[int]:
    """What makes each slice's row numbers those of the input, from the rows that each spans."""
    shifts = list[int]()
    for at, one in enumerate(slices):
        shifts.append(one.member * FILE_STEP if one.is_first else shifts[-1] + lengths[at - 1])
        if shifts[-1] % FILE_STEP + lengths[at] > limits.ROWS:
            raise InputError(f"{one.source.name}: it has over {limits.ROWS:,} rows. Split it into a folder of files.")
    return shifts


class Said(Struct):
    """Of one slice. A `fatal` fault has kept it from being read, and leaves the rest of its file without numbers."""

    problems: Problems
    fatal: bool = False
    coverage: Coverage | None = None  # of positions

    @classmethod
    def of_error(cls, error: InputError) -> "Said":
        return cls(Problems(error.count, [("", 0, text) for text in error.problems], keys=error.keys), fatal=True)


def all_said(name: str, slices: Sequence[tuple[int, Said]]) -> Problems:
    """Of an input's slices, each with its shift. Of a file that has a fatal fault, only the first is told."""
    broken, problems = dict[int, int](), Problems()
    for at, (shift, said) in enumerate(slices):
        if said.fatal:
            broken.setdefault(shift // FILE_STEP, at)
    for at, (shift, said) in enumerate(slices):
        if broken.get(shift // FILE_STEP, at) == at:
            problems.absorb(said.problems, shift, name)
    return problems
