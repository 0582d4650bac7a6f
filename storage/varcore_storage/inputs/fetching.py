"""Inputs at URLs, copied to this machine for as long as they are read."""

import re
import shutil
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import partial
from itertools import filterfalse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import obstore
from obstore.store import S3Store

from varcore.errors import InputError
from varcore_storage.inputs.source import TABLE_SUFFIXES, ZARR_MARKS, Source
from varcore_storage.s3 import brief, listed, open_bucket, patiently
from varcore_storage.settings import Settings
from varcore_storage.store.objects import StoreError
from varcore_storage.store.overlapping import overlapped
from varcore_storage.store.store import Store
from varcore_storage.urls import FRAME, is_url


@contextmanager
def local_sources(settings: Settings, roles: list[str], store: Store) -> Iterator[dict[str, Source]]:
    with TemporaryDirectory(prefix="varcore-", ignore_cleanup_errors=True) as folder:
        locations = {role: settings.location(role) for role in roles}
        paths = {
            role: _fetch(place, Path(folder, role), store) if is_url(place) else Path(place)
            for role, place in locations.items()
        }
        for path in paths.values():
            if not path.exists() and not {*"*?["} & {*str(path)}:
                raise InputError(f"There is no {path}.")
        yield {role: Source(role, path, settings.read.get(role, {})) for role, path in paths.items()}


def size_of(location: str) -> int:
    """An input's bytes, as far as that is known before it is fetched. Reading it will say what is wrong with it."""
    with suppress(InputError, OSError, obstore.exceptions.BaseError):
        if location.startswith("s3://"):
            return sum(one["size"] for one in _objects_at(location)[1].values())
        if not is_url(location):
            members = Source("", Path(location)).members()
            return sum(path.stat().st_size for member in members for path in member.objects().values())
    return 0


def keep_frame(store: Store, role: str, parquet: bytes) -> str:
    """The location of an input that is no file."""
    return f"{FRAME}{store.write({'bytes': (('byte',), np.frombuffer(parquet, np.uint8))})}/{role}"


def _fetch(url: str, folder: Path, store: Store) -> Path:
    target = folder / (re.sub(r"[*?\[\]]", "_", url.rstrip("/").rsplit("/", 1)[1]).lstrip(".") or "input")
    folder.mkdir()
    try:
        if url.startswith("s3://"):
            return _fetch_objects(url, target)
        elif url.startswith(FRAME):
            target.write_bytes(store.read(url.removeprefix(FRAME).partition("/")[0])["bytes"].data)
        else:
            with urllib.request.urlopen(url, timeout=120) as response, target.open("wb") as file:
                shutil.copyfileobj(response, file)
                if response.length:
                    raise OSError("the download was cut short")
    except (OSError, obstore.exceptions.BaseError) as error:
        if isinstance(error, FileNotFoundError) or getattr(error, "code", 0) == 404:
            raise InputError(f"There is nothing at {url}.") from None
        raise StoreError(f"Cannot fetch {url}: {brief(error)}") from None
    return target


def _fetch_objects(url: str, target: Path) -> Path:
    """The copies keep their folders, and a glob stays a glob, so they are read just as they would be from a disk."""
    bucket, objects, pattern = _objects_at(url)
    if not objects:
        raise FileNotFoundError(url)

    def copy(inner: str) -> None:
        stream = obstore.get(bucket, objects[inner]["path"]).stream()
        (path := target / inner).parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(stream)

    list(overlapped(lambda inner: patiently(partial(copy, inner)), objects))
    return target / pattern


def _objects_at(url: str) -> tuple[S3Store, dict[str, "obstore.ObjectMeta"], str]:
    """One object, all under a prefix (a zarr store or a folder), or those that match a glob.

    They are named from their common folder, and so is the glob that comes last.
    """
    name, _, key = url.removeprefix("s3://").rstrip("/").partition("/")
    bucket, globbed = open_bucket(f"s3://{name}"), re.search(r"[*?\[]", key)
    if not {*"*?"} & {*key}:
        with suppress(FileNotFoundError):
            if not _marks_a_folder(one := patiently(lambda: obstore.head(bucket, key))):
                return bucket, {"": one}, ""
    prefix = key[: globbed.start()].rpartition("/")[0] if globbed else key
    pattern = key[len(prefix) :].lstrip("/")
    entries = filterfalse(_marks_a_folder, listed(bucket, prefix or None))
    objects = {entry["path"][len(prefix) :].lstrip("/"): entry for entry in entries}
    if globbed:
        taken = partial(_matches, pattern=pattern.split("/"))
        stores = {inner.rpartition("/")[0] for inner in objects if inner.rpartition("/")[2] in ZARR_MARKS}
        folders = tuple(f"{store}/" for store in stores if taken(store.split("/")))
        objects = {inner: one for inner, one in objects.items() if taken(inner.split("/")) or inner.startswith(folders)}
    return bucket, objects, pattern


def _marks_a_folder(entry: "obstore.ObjectMeta") -> bool:
    """As consoles do, with an empty object. An empty table is a delivery that has failed, and must be noticed."""
    return not entry["size"] and not entry["path"].lower().endswith(TABLE_SUFFIXES)


def _matches(parts: list[str], pattern: list[str]) -> bool:
    """Whether a glob takes a path. Only `**`, as a whole part, crosses folders."""
    if not parts or not pattern:
        return not parts and not pattern
    if pattern[0] == "**":
        return _matches(parts, pattern[1:]) or _matches(parts[1:], pattern) or len(parts) == len(pattern) == 1
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])
