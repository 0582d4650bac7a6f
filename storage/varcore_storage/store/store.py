"""One store: its format version, its datasets, and the receipts that make a rerun a resume."""

import json
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from varcore.errors import InputError
from varcore_storage.store.datasets import Contents, Dataset, write_dataset
from varcore_storage.store.objects import Damaged, Objects, canonical
from varcore_storage.store.zarr_format import Variable, encode

FORMAT = 1
STAMP = "varcore.json"


def stamp_of(location: str) -> dict[str, Any]:
    """A store's `format`, and the `id` by which workers know that they see the same one. Empty if unreadable."""
    try:
        stamp = json.loads(bytes(Objects(location).get(STAMP) or b""))
        return stamp if isinstance(stamp["format"], int) else {}
    except (ValueError, KeyError, TypeError):
        return {}


class Store:
    """A handle on a store. It remembers which datasets were written through it, so each task takes its own."""

    def __init__(self, location: str) -> None:
        self.location, self.objects = location, Objects(location)
        self.written: list[str] = []

    @classmethod
    def open(cls, location: str, create: bool = False) -> Self:
        """Check the format of the store that a user names, and stamp a new one if `create` is set."""
        location = str(Path(location).expanduser().resolve())
        if create:
            try:
                Path(location).mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot make the store {location}: {error.strerror}. Name another with --store."
                ) from None
        elif not Path(location).is_dir():
            raise InputError(f"There is no store at {location}. Name it with --store or VARCORE_STORE.")
        store, stamp = cls(location), stamp_of(location)
        if stamp.get("format", FORMAT) > FORMAT:
            raise InputError(
                f"The store {location} has format {stamp['format']}, and this varcore reads formats up to {FORMAT}. "
                "Upgrade varcore, or name another store with --store."
            )
        if create and not stamp:
            damaged = store.objects.get(STAMP) is not None
            store.objects.put(STAMP, canonical({"format": FORMAT, "id": secrets.token_hex(8)}), replace=damaged)
        return store

    def read(self, digest: str) -> Dataset:
        return Dataset(self.objects, digest)

    def write(
        self, variables: Mapping[str, Variable], rows: Mapping[str, int] | None = None, /, **attributes: Any
    ) -> str:
        return self.write_objects(encode(variables, attributes, rows or {}).items)

    def write_objects(self, contents: Contents) -> str:
        digest = write_dataset(self.objects, contents)
        self.written.append(digest)
        return digest

    def receipt(self, key: str) -> dict[str, Any] | None:
        """A finished task's `output` and `datasets`, if the receipt and all those datasets are whole."""
        try:
            receipt = self.objects.get_document(f"tasks/{key}.json")
        except Damaged:
            return None
        return receipt if receipt and all(self.read(digest).is_whole() for digest in receipt["datasets"]) else None

    def commit(self, key: str, output: Any) -> dict[str, Any]:
        """Record that a task is finished, with the datasets written through this handle."""
        receipt = {"output": json.loads(canonical(output)), "datasets": sorted(set(self.written))}
        self.objects.put_document(f"tasks/{key}.json", receipt)
        return receipt
