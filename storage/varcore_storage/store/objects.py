"""Named bytes in a folder or a bucket. Every write is atomic."""

import errno
import json
import os
import re
import secrets
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Literal

import obstore
import xxhash
from obstore.store import LocalStore, MemoryStore

from varcore_storage import Json
from varcore_storage.s3 import brief, listed, open_bucket, patiently
from varcore_storage.store.overlapping import overlapped
from varcore_storage.urls import is_url

IN_MEMORY: dict[str, MemoryStore] = {}  # by location


class StoreError(Exception):
    """The store cannot be read or written."""


class Damaged(StoreError):
    """A stored object is missing or is not what was written."""


def checksum(data: bytes | memoryview) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def file_checksum(path: str | Path) -> str:
    digest = xxhash.xxh3_128()
    with open(path, "rb", buffering=0) as file:
        while block := file.read(2**18):
            digest.update(block)
    return digest.hexdigest()


def read_range(path: str | Path, start: int, size: int) -> memoryview:
    with open(path, "rb") as file:
        file.seek(start)
        return memoryview(file.read(size))


def _write_file(path: str, data: bytes, replace: bool, durable: bool) -> None:
    """Under a name that no reader looks for, until it is whole."""
    attempt, folder = f"{path}#{secrets.randbits(60)}", path.rpartition("/")[0]
    try:
        try:
            file = open(attempt, "xb")  # noqa: SIM115
        except FileNotFoundError:
            os.makedirs(folder, exist_ok=True)
            file = open(attempt, "xb")  # noqa: SIM115
        with file:
            file.write(data)
        if durable:
            _sync(attempt)
        if replace:
            os.replace(attempt, path)
        else:
            _claim(attempt, path)
    except OSError:
        with suppress(OSError):
            os.unlink(attempt)
        raise
    if durable:
        _sync(folder)


def _claim(attempt: str, path: str) -> None:
    """Unless that name is taken."""
    try:
        os.link(attempt, path)
    except FileExistsError:
        pass
    except OSError:  # a mount without hard links: the name is taken empty, and then filled
        with suppress(FileExistsError):
            open(path, "xb").close()
            return os.replace(attempt, path)
    os.unlink(attempt)


def _sync(path: str) -> None:
    """A file or a folder, as far as its file system can."""
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF):
            raise
    finally:
        os.close(descriptor)


def canonical(document: object) -> bytes:
    """JSON that is the same for equal documents."""
    return json.dumps(document, sort_keys=True, separators=(",", ":")).encode()


def sealed(document: Json) -> bytes:
    """JSON that carries its own checksum."""
    return canonical({**document, "checksum": checksum(canonical(document))})


class Objects:
    """The objects under one location."""

    def __init__(self, location: str) -> None:
        self.location, self._folder = location, None if is_url(location) else location
        try:
            self._backend = IN_MEMORY.get(location) or (open_bucket if is_url(location) else LocalStore)(location)
        except obstore.exceptions.BaseError as error:
            raise self._failure("open", "the folder", error) from None

    @property
    def is_remote(self) -> bool:
        return is_url(self.location) and self.location not in IN_MEMORY

    def get(self, name: str) -> memoryview | None:
        try:
            if self._folder:  # a tenth of the cost for the many small objects
                with open(f"{self._folder}/{name}", "rb", buffering=0) as file:
                    return memoryview(file.readall())
            return memoryview(patiently(lambda: obstore.get(self._backend, name).bytes()))
        except FileNotFoundError:
            return None
        except (OSError, obstore.exceptions.BaseError) as error:
            raise self._failure("read", name, error) from None

    def get_range(self, name: str, start: int, size: int) -> memoryview | None:
        try:
            if self._folder:
                return read_range(f"{self._folder}/{name}", start, size)
            return memoryview(
                patiently(lambda: obstore.get_range(self._backend, name, start=start, length=size)) if size else b""
            )
        except FileNotFoundError:
            return None
        except (OSError, obstore.exceptions.BaseError) as error:
            raise self._failure("read", name, error) from None

    def checksum_of(self, name: str) -> str | None:
        """An object's checksum, without holding it in memory if it is on a disk. None if it is missing."""
        if not self._folder:
            data = self.get(name)
            return None if data is None else checksum(data)
        try:
            return file_checksum(f"{self._folder}/{name}")
        except FileNotFoundError:
            return None
        except OSError as error:
            raise self._failure("read", name, error) from None

    def put(self, name: str, data: bytes, replace: bool = True, durable: bool = False) -> None:
        """Without `replace`, the first of several writers wins. What is `durable` outlasts a power cut."""
        mode: Literal["overwrite", "create"] = "overwrite" if replace else "create"
        try:
            if self._folder:
                _write_file(f"{self._folder}/{name}", data, replace, durable)
            else:
                patiently(lambda: obstore.put(self._backend, name, data, mode=mode, use_multipart=False))
        except obstore.exceptions.AlreadyExistsError:
            pass
        except (OSError, obstore.exceptions.BaseError) as error:
            raise self._failure("write", name, error) from None

    def sync(self, names: Collection[str]) -> None:
        """Makes objects outlast a power cut, with their folders. A bucket's do so already."""
        folders = {str(folder) for name in names for folder in PurePosixPath(name).parents}
        try:
            for own in (names, folders) if self._folder else ():
                list(overlapped(_sync, (f"{self._folder}/{name}" for name in own)))
        except OSError as error:
            raise self._failure("sync", "a dataset", error) from None

    def listing(self, prefix: str) -> Iterator[tuple[str, int]]:
        """The name and size of each object under a prefix, without the empty ones that mark a bucket's folders."""
        try:
            entries = listed(self._backend, prefix)
            yield from ((entry["path"], entry["size"]) for entry in entries if entry["size"] or self._folder)
        except (OSError, obstore.exceptions.BaseError) as error:
            raise self._failure("list", prefix, error) from None

    def sizes(self, prefix: str, pattern: re.Pattern[str]) -> dict[str, int]:
        return {name: size for name, size in self.listing(prefix) if pattern.fullmatch(name)}

    def names(self, prefix: str, pattern: re.Pattern[str]) -> list[str]:
        return list(self.sizes(prefix, pattern))

    def sweep(self, folder: str, pattern: re.Pattern[str]) -> None:
        """On a disk, remove what killed writers left of such objects in a folder, and then its empty folders."""
        if not self._folder:
            return
        top = Path(self._folder, folder)
        for path in [*sorted(top.rglob("*"), reverse=True), top]:
            target, _, attempt = path.relative_to(self._folder).as_posix().partition("#")
            with suppress(OSError):  # a folder that holds anything else stays
                if attempt.isdigit() and pattern.fullmatch(target):
                    path.unlink()
                elif path.is_dir():
                    path.rmdir()

    def delete(self, names: list[str]) -> None:
        step = 1 if self._folder else 500
        for start in range(0, len(names), step):
            try:
                patiently(
                    partial(obstore.delete, self._backend, names[start : start + step] if len(names) > 1 else names[0])
                )
            except FileNotFoundError:
                continue
            except (OSError, obstore.exceptions.BaseError) as error:
                raise self._failure("delete", names[start], error) from None

    def put_document(self, name: str, document: Json, durable: bool = False) -> None:
        self.put(name, sealed(document), durable=durable)

    def get_document(self, name: str) -> Json | None:
        data = self.get(name)
        if data is None:
            return None
        try:
            document = json.loads(bytes(data))
            del document["checksum"]
            if sealed(document) == data:
                return document
        except (ValueError, KeyError, AttributeError, TypeError):
            pass
        raise Damaged(f"{name} in the store {self.location} does not match its checksum.")

    def _failure(self, verb: str, name: str, error: Exception) -> StoreError:
        return StoreError(f"Cannot {verb} {name} in the store {self.location}: {brief(error)}")
