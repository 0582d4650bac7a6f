"""Named bytes in a folder or a bucket. Every write is atomic."""

import json
from typing import Any

import obstore
import xxhash
from obstore.store import LocalStore


class StoreError(Exception):
    """The store cannot be read or written."""


class Damaged(StoreError):
    """A stored object is missing or is not what was written."""


def checksum(data: bytes | memoryview) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def canonical(document: Any) -> bytes:
    """JSON that is the same for equal documents."""
    return json.dumps(document, sort_keys=True, separators=(",", ":")).encode()


class Objects:
    """The objects under one location."""

    def __init__(self, location: str) -> None:
        self.location = location
        try:
            self._backend = LocalStore(location)
        except obstore.exceptions.BaseError as error:
            raise self._failure("open", "the folder", error) from None

    def get(self, name: str) -> memoryview | None:
        try:
            return memoryview(obstore.get(self._backend, name).bytes())
        except FileNotFoundError:
            return None
        except obstore.exceptions.BaseError as error:
            raise self._failure("read", name, error) from None

    def put(self, name: str, data: bytes, replace: bool = True) -> None:
        """Without `replace`, the first of several writers wins."""
        try:
            obstore.put(self._backend, name, data, mode="overwrite" if replace else "create", use_multipart=False)
        except obstore.exceptions.AlreadyExistsError:
            pass
        except (OSError, obstore.exceptions.BaseError) as error:
            raise self._failure("write", name, error) from None

    def names(self, prefix: str) -> list[str]:
        return [entry["path"] for batch in obstore.list(self._backend, prefix, chunk_size=1000) for entry in batch]

    def put_document(self, name: str, document: dict[str, Any]) -> None:
        """Write JSON that carries its own checksum."""
        self.put(name, canonical({**document, "checksum": checksum(canonical(document))}))

    def get_document(self, name: str) -> dict[str, Any] | None:
        data = self.get(name)
        if data is None:
            return None
        try:
            document = json.loads(bytes(data))
            if document.pop("checksum") == checksum(canonical(document)):
                return document
        except (ValueError, KeyError, AttributeError, TypeError):
            pass
        raise Damaged(f"{name} in the store {self.location} does not match its checksum.")

    def _failure(self, verb: str, name: str, error: Exception) -> StoreError:
        return StoreError(f"Cannot {verb} {name} in the store {self.location}: {str(error).splitlines()[0]}")
