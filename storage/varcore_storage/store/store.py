"""One store: its format version, its datasets, and the receipts that make a rerun a resume."""

import json
import secrets
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain, filterfalse
from pathlib import Path
from typing import Self

import numpy as np
from obstore.store import MemoryStore

from varcore.errors import InputError
from varcore_storage import Json
from varcore_storage.store.datasets import Contents, Dataset, write_dataset
from varcore_storage.store.names import FOLDERS, RECEIPT, RECORD, STAMP, is_ours
from varcore_storage.store.objects import IN_MEMORY, Damaged, Objects, StoreError, canonical, sealed
from varcore_storage.store.zarr_format import Cuts, Variable, encode
from varcore_storage.urls import MEMORY, is_url, local_path, url_fault

FORMAT = 4


def stamp_of(location: str) -> Json:
    """A store's `format`, the `id` by which workers know that they see the same one, and whether the stamp is `sound`.

    A damaged stamp is empty, unless it may be a newer format's.
    """
    data = bytes(Objects(location).get(STAMP) or b"")
    try:
        stamp = json.loads(data)
        known = [sealed({"format": number, "id": stamp.get("id")}) for number in range(1, FORMAT + 1)]
        one_bit = any(
            len(data) == len(ours) and (int.from_bytes(data) ^ int.from_bytes(ours)).bit_count() == 1 for ours in known
        )
        return {**stamp, "sound": True} if data in known or (stamp["format"] > FORMAT and not one_bit) else {}
    except (ValueError, KeyError, TypeError, AttributeError):
        return {}


def _reachable(location: str, create: bool) -> str:
    """The location in its one spelling, which workers can use too."""
    if fault := url_fault(location, ("s3",)):
        raise InputError(f"--store: {fault}")
    if is_url(location):
        return location.rstrip("/")
    path = local_path(location).resolve()
    try:
        if create:
            path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StoreError(f"Cannot make the store {path}: {error.strerror}. Name another with --store.") from None
    if not path.is_dir():
        raise InputError(f"There is no store at {path}. Name it with --store or VARCORE_STORE.")
    return str(path)


class Store:
    """A handle on a store. It remembers which datasets were written through it, so each task takes its own."""

    def __init__(self, location: str) -> None:
        self.location, self.objects = location, Objects(location)
        self.written: list[str] = []

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.location,)

    @classmethod
    def open(cls, location: str, create: bool = False) -> Self:
        """Check the format of the store that a user names, and stamp a new one if `create` is set."""
        location = _reachable(location, create)
        store, stamp = cls(location), stamp_of(location)
        if stamp.get("format", FORMAT) > FORMAT:
            raise InputError(
                f"The store {location} has format {stamp['format']}, and this varcore reads formats up to {FORMAT}. "
                "Upgrade varcore, or name another store with --store."
            )
        if create and not stamp:
            damaged = store.objects.get(STAMP) is not None and not stamp_of(location)
            try:
                store._refuse_foreign_files(damaged)
            except StoreError as error:
                if "NoSuchBucket" not in str(error):  # some servers make one for its first object
                    raise
            store.objects.put(STAMP, sealed({"format": FORMAT, "id": secrets.token_hex(8)}), damaged, durable=True)
        return store

    @classmethod
    def temporary(cls, shared: bool) -> Self:
        """It goes when this handle does. One that is `shared` with other processes is a folder, and else in memory."""
        if shared:
            store = cls.open(folder := tempfile.mkdtemp(prefix="varcore-"), create=True)
            weakref.finalize(store, shutil.rmtree, folder, ignore_errors=True)
            return store
        IN_MEMORY[location := MEMORY + secrets.token_hex(8)] = MemoryStore()
        weakref.finalize(store := cls(location), IN_MEMORY.pop, location)
        return store

    def _refuse_foreign_files(self, has_stamp: bool) -> None:
        """A place becomes a store only if nothing else has the store's names. One that was a store stays one."""
        objects = self.objects
        if objects.names("runs", RECORD) or objects.names("tasks", RECEIPT):
            return
        foreign = (name for folder in FOLDERS for name, _ in objects.listing(folder))
        taken = [name for name in FOLDERS if not is_url(self.location) and Path(self.location, name).is_file()]
        if has_stamp and b'{"checksum":' not in bytes(objects.get(STAMP) or b'{"checksum":'):
            taken.append(STAMP)
        if name := next(chain(taken, filterfalse(is_ours, foreign)), None):
            raise InputError(
                f"{self.location} is not a store, and cannot become one: it holds {name}, which varcore did not "
                f"write. Name a new folder with --store, such as {self.location}/.varcore."
            )

    def upgrade(self) -> None:
        """Stamp the present format, before a record of it is written. Older objects are read as they are."""
        stamp = stamp_of(self.location)
        if stamp.get("format", FORMAT) < FORMAT:
            self.objects.put(STAMP, sealed({"format": FORMAT, "id": stamp["id"]}), durable=True)

    def read(self, digest: str) -> Dataset:
        return Dataset(self.objects, digest)

    def write(self, variables: Mapping[str, Variable], cuts: Cuts | None = None, /, **attributes: object) -> str:
        """A dataset with an array that is not in memory is encoded twice, and never held whole."""
        contents: Contents = partial(encode, variables, attributes, cuts or {})
        if all(isinstance(values, list | np.ndarray) for _, values in variables.values()):
            contents = dict(contents()).items
        digest = write_dataset(self.objects, contents)
        self.written.append(digest)
        return digest

    def sync(self, digests: Iterable[str]) -> None:
        """Makes datasets outlast a power cut."""
        if not is_url(self.location):
            self.objects.sync([name for digest in set(digests) for name in self.read(digest).names])

    def receipt(self, key: str) -> Json | None:
        """A finished task's `output` and `datasets`, if the receipt and all those datasets are whole."""
        try:
            receipt = self.objects.get_document(f"tasks/{key}.json")
        except Damaged:
            return None
        return receipt if receipt and all(self.read(digest).is_whole() for digest in receipt["datasets"]) else None

    def commit(self, key: str, output: object) -> Json:
        """Record that a task is finished, with the datasets written through this handle."""
        receipt = {"output": json.loads(canonical(output)), "datasets": sorted(set(self.written))}
        self.objects.put_document(f"tasks/{key}.json", receipt)
        return receipt
