"""Recognises a file's format by its content, whatever its name says."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from varcore.errors import InputError
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.decoding import as_utf8, gunzip
from varcore_storage.inputs.tables.dialect import Dialect, HeaderFinder, sniff
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tables.text import TextTable, Uncomputed

PARQUET, GZIP, WORKBOOK = b"PAR1", b"\x1f\x8b", b"PK\x03\x04"
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs"}


class _Scratch:
    """A temporary folder that goes when its table does."""

    def __init__(self) -> None:
        self._folder = TemporaryDirectory(prefix="varcore-", ignore_cleanup_errors=True)
        self.path = Path(self._folder.name)

    def __del__(self) -> None:
        self._folder.cleanup()


@dataclass(frozen=True)
class Text:
    """A file as UTF-8: itself, or a copy that lasts as long as this does."""

    path: Path
    dialect: Dialect
    description: str
    uncomputed: Uncomputed
    scratch: _Scratch


def open_table(
    source: Source, find_header: HeaderFinder, problems: Problems, names: Callable[[str], bool] = lambda cell: False
) -> Table:
    """A whole file. `names` knows the words that mark a row as data, however much it looks like a footer."""
    if source.is_zarr:
        from varcore_storage.inputs.tables.zarr_store import ZarrTable

        return ZarrTable(source, {name: path.read_bytes for name, path in source.objects().items()})
    if not source.path.is_file():
        raise InputError(f"{source.name}: {source.role} must be one file, and not a folder of them.")
    if magic_of(source.path) == PARQUET:
        from varcore_storage.inputs.tables.parquet import ParquetTable

        return ParquetTable(source, source.path)
    text = as_text(source, find_header, problems)
    table = TextTable(source, text.path, text.dialect, problems, names, text.uncomputed)
    table.scratch, table.description = text.scratch, text.description
    return table


def as_text(source: Source, find_header: HeaderFinder, problems: Problems) -> Text:
    """Of delimited text in any encoding, or of a workbook. Either may be gzipped."""
    path, scratch, uncomputed = source.path, _Scratch(), Uncomputed()
    if (magic := magic_of(path)).startswith(GZIP):
        path = gunzip(source, scratch.path / "unpacked")
        magic = magic_of(path)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{source.name}: this is an old or password-protected workbook. Save it as plain xlsx or CSV.")
    if magic == WORKBOOK:
        from varcore_storage.inputs.tables.workbook import sheet_as_csv

        title, uncomputed = sheet_as_csv(source, path, scratch.path / "sheet", find_header)
        path, description = scratch.path / "sheet", f'xlsx, sheet "{title}"'
        dialect = sniff(source, path, find_header, ",")
    else:
        path, encoding = as_utf8(source, path, scratch.path / "utf8", problems)
        dialect = sniff(source, path, find_header, source.options.get("separator"))
        description = f"{encoding} text, separated by {_SEPARATORS.get(dialect.separator, dialect.separator)}"
    return Text(path, dialect, f"{description}, header in row {dialect.header_at + 1}", uncomputed, scratch)


def magic_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)
