"""Where an input is, and how the run file says to read it."""

import glob
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from varcore.errors import InputError
from varcore_storage.settings import Reading
from varcore_storage.store.objects import canonical, checksum, file_checksum

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".xlsm", ".parquet", ".pq")


@dataclass(frozen=True)
class Source:
    """A file, a zarr store, or a folder or glob of files, on this machine."""

    role: str
    path: Path
    options: Reading = field(default_factory=lambda: Reading())
    one_of_many: bool = False  # so it need not have every column that the options name

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def stem(self) -> str:
        name = self.name[:-3] if self.name.lower().endswith(".gz") else self.name
        return Path(name).stem if Path(name).suffix.lower() in _TABLE_SUFFIXES else name

    @property
    def is_zarr(self) -> bool:
        return (self.path / "zarr.json").exists() or (self.path / ".zgroup").exists()

    def setting(self, example: str) -> str:
        """The words that point a user to a run-file key."""
        return f"{example} under [read.{self.role}]"

    def members(self) -> list[Self]:
        """The files of a folder or glob; a plain file is its own only member."""
        if self.path.is_file() or self.is_zarr:
            return [self]
        if self.path.is_dir():
            paths = [path for path in self.path.iterdir() if path.suffix.lower() in _TABLE_SUFFIXES]
        else:
            paths = [Path(path) for path in glob.glob(str(self.path), recursive=True)]  # noqa: PTH207
        paths = sorted(path for path in paths if path.is_file() and not path.name.startswith((".", "~$")))
        if not paths:
            raise InputError(f"{self.path}: there is no CSV, Parquet or xlsx file here.")
        return [replace(self, path=path) for path in paths]

    def _files(self) -> dict[str, Path]:
        if self.is_zarr:
            return {
                path.relative_to(self.path).as_posix(): path for path in sorted(self.path.rglob("*")) if path.is_file()
            }
        return {f"{at} {member.name}": member.path for at, member in enumerate(self.members())}

    def stamp(self) -> list[object]:
        """All that decides what is read from here, quickly found: it names the tasks that read it."""
        listed = {name: _hashed(file_checksum, path) for name, path in self._files().items()}
        return [self.name, checksum(canonical(listed)), self.options]

    def sha256(self) -> str:
        """For auditors: the file's hash, or for several files that of their names and hashes."""
        if self.path.is_file():
            return _hashed(_sha256, self.path)
        return hashlib.sha256(
            canonical({name: _hashed(_sha256, path) for name, path in self._files().items()})
        ).hexdigest()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hashed(function: Callable[[Path], str], path: Path) -> str:
    try:
        return function(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
