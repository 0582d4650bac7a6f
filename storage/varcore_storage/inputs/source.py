"""Where an input is, and how the run file says to read it."""

import glob
import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from varcore.errors import InputError

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".xlsm", ".parquet", ".pq")


@dataclass(frozen=True)
class Source:
    """A file, a zarr store, or a folder or glob of files, on this machine."""

    role: str
    path: Path
    options: dict[str, Any] = field(default_factory=dict)  # the run file's [read.ROLE] table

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

    def fingerprint(self) -> str:
        """The file's SHA-256, or for several files that of their names and hashes."""
        if self.path.is_file():
            return _sha256(self.path)
        if self.is_zarr:
            named = [(str(path.relative_to(self.path)), path) for path in self.path.rglob("*") if path.is_file()]
        else:
            named = [(member.name, member.path) for member in self.members()]
        return hashlib.sha256(
            "".join(f"{_sha256(path)}  {name}\n" for name, path in sorted(named)).encode()
        ).hexdigest()


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
