"""Where an input is, and how the run file says to read it."""

import glob
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from varcore.errors import InputError
from varcore_storage.inputs.remarks import marked
from varcore_storage.settings import CURVE, Reading

ZARR_MARKS = ("zarr.json", ".zgroup")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".xlsm", ".parquet", ".pq")


@dataclass(frozen=True)
class Source:
    """A file, a zarr store, or a folder or glob of those, on the client's machine."""

    role: str
    path: Path
    options: Reading = field(default_factory=lambda: Reading())
    one_of_many: bool = False  # so it need not have every column that the options name
    label: str = ""  # its name, where that is not the path's
    folder: str = ""  # the name of the folder or glob that it is one of
    section: str = ""  # under [read], where that is not its role
    sliced: bool = False  # whether rows count from the start of a slice

    @property
    def name(self) -> str:
        return self.label or self.path.name

    @property
    def stem(self) -> str:
        name = self.name.rpartition("/")[2]
        name = name[:-3] if name.lower().endswith(".gz") else name
        return Path(name).stem if Path(name).suffix.lower() in TABLE_SUFFIXES else name

    @property
    def is_zarr(self) -> bool:
        return _is_zarr(self.path)

    def place(self, row: int) -> str:
        return f"{self.name}, row {marked(row) if self.sliced else row}"

    def setting(self, example: str) -> str:
        """The words that point a user to a run-file key."""
        return f"{example} under [{self.table}]"

    @property
    def table(self) -> str:
        """Of the run file, which says how to read it."""
        return self.role if self.role.startswith(CURVE) else f"read.{self.section or self.role}"

    def members(self) -> list[Self]:
        """The files of a folder or glob, or without any its zarr stores. A plain file is its own only member."""
        if self.path.is_file() or self.is_zarr:
            return [self]
        if self.path.is_dir():
            paths = [path for path in self.path.iterdir() if path.suffix.lower() in TABLE_SUFFIXES or _is_zarr(path)]
        else:
            paths = [Path(path) for path in glob.glob(str(self.path), recursive=True)]  # noqa: PTH207
        paths = [path for path in paths if not path.name.startswith((".", "~$"))]
        paths = list(filter(Path.is_file, paths)) or list(filter(_is_zarr, paths))
        if not paths:
            raise InputError(f"{self.path}: there is no CSV, Parquet or xlsx file here.")
        top = Path(os.path.commonpath(paths)) if len({path.name for path in paths}) < len(paths) else None
        return [
            replace(self, path=path, label=path.relative_to(top).as_posix() if top else "", folder=self.name)
            for path in sorted(paths)
        ]

    def objects(self) -> dict[str, Path]:
        """Of one member: a zarr store's files by their names in it, or the file itself under no name."""
        if not self.is_zarr:
            return {"": self.path}
        return {path.relative_to(self.path).as_posix(): path for path in sorted(self.path.rglob("*")) if path.is_file()}


def _is_zarr(path: Path) -> bool:
    return any((path / mark).exists() for mark in ZARR_MARKS)
