"""An input's files as they were first seen. Their checksums name the tasks that read them."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from varcore.errors import InputError
from varcore_storage.inputs.source import Source
from varcore_storage.store.objects import StoreError, canonical, checksum, file_checksum


class Changed(StoreError):
    """No InputError, which may be stored as what is wrong with the bytes that were expected."""

    def __init__(self, name: str) -> None:
        super().__init__(name)

    def __str__(self) -> str:
        return f"{self.args[0]} changed while it was being read. Run again once it is complete."


class Seen(NamedTuple):
    path: Path
    size: int
    modified: int
    checksum: str


@dataclass(frozen=True)
class Snapshot:
    source: Source
    members: list[tuple[Source, dict[str, Seen]]]  # each with its objects

    @classmethod
    def of(cls, source: Source, each: Callable[[Callable[[Path], Seen], list[Path]], Iterable[Seen]] = map) -> Self:
        """`each` may be a pool's `map`."""
        members = [(member, member.objects()) for member in source.members()]
        seen = iter(each(_see, [path for _, objects in members for path in objects.values()]))
        return cls(source, [(member, {name: next(seen) for name in objects}) for member, objects in members])

    @cached_property
    def stamp(self) -> list[object]:
        """All that decides what is read from here."""
        listed = [[member.name, name, one.checksum] for member, own in self.members for name, one in own.items()]
        return [
            self.source.role,
            self.source.section,
            self.source.name,
            checksum(canonical(listed)),
            self.source.options,
        ]

    @cached_property
    def size(self) -> int:
        return sum(one.size for _, objects in self.members for one in objects.values())

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Around reading the files again. What a file that is being written has wrong is beside the point."""
        try:
            yield
        finally:
            for member, objects in self.members:
                if any(_state(one.path) != (one.size, one.modified) for one in objects.values()):
                    raise Changed(member.name)

    def sha256(self) -> str:
        """For auditors: the file's hash, or for several files that of their names and hashes."""
        hashes = {}
        with self.unchanged():
            for at, (member, objects) in enumerate(self.members):
                prefix = f"{at} {member.path.name}" * bool(member.folder)
                for name, one in objects.items():
                    with one.path.open("rb") as file:
                        hashes["/".join(filter(None, [prefix, name]))] = hashlib.file_digest(file, "sha256").hexdigest()
        return hashes.get("") or hashlib.sha256(canonical(hashes)).hexdigest()


def _state(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns


def _see(path: Path) -> Seen:
    try:
        found = path.stat()
        return Seen(path, found.st_size, found.st_mtime_ns, file_checksum(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
