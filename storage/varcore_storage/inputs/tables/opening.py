"""Recognises a file's format by its content, whatever its name says."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from varcore.errors import InputError
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.decoding import as_utf8, gunzip
from varcore_storage.inputs.tables.dialect import HeaderFinder, sniff
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tables.text import TextTable, Uncomputed

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs"}


class _Scratch:
    """A temporary folder that goes when its table does."""

    def __init__(self) -> None:
        self._folder = TemporaryDirectory(prefix="varcore-", ignore_cleanup_errors=True)
        self.path = Path(self._folder.name)

    def __del__(self) -> None:
        self._folder.cleanup()


def open_table(
    source: Source, find_header: HeaderFinder, problems: Problems, names: Callable[[str], bool] = lambda cell: False
) -> Table:
    """`names` knows the words that mark a row as data, however much it looks like a footer."""
    if source.is_zarr:
        from varcore_storage.inputs.tables.zarr_store import ZarrTable

        return ZarrTable(source)
    if not source.path.is_file():
        raise InputError(f"{source.name}: {source.role} must be one file. Only prices may be a folder of files.")
    path, magic = source.path, _magic(source.path)
    if magic == b"PAR1":
        from varcore_storage.inputs.tables.parquet import ParquetTable

        return ParquetTable(source)

    scratch, separator = _Scratch(), source.options.get("separator")
    uncomputed = Uncomputed()
    if magic.startswith(b"\x1f\x8b"):
        path = gunzip(source, scratch.path / "unpacked")
        magic = _magic(path)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{source.name}: this is an old or password-protected workbook. Save it as plain xlsx or CSV.")
    if magic == b"PK\x03\x04":
        from varcore_storage.inputs.tables.workbook import sheet_as_csv

        title, uncomputed = sheet_as_csv(source, path, scratch.path / "sheet", find_header)
        path, description = scratch.path / "sheet", f'xlsx, sheet "{title}"'
        dialect = sniff(source, path, find_header, ",")
    else:
        path, encoding = as_utf8(source, path, scratch.path / "utf8", problems)
        dialect = sniff(source, path, find_header, separator)
        description = f"{encoding} text, separated by {_SEPARATORS.get(dialect.separator, dialect.separator)}"
    table = TextTable(source, path, dialect, problems, names, uncomputed)
    table.scratch = scratch if path != source.path else None
    table.description = f"{description}, header in row {dialect.header_at + 1}"
    return table


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)
