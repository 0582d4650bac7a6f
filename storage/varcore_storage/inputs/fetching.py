"""Inputs at URLs, copied to this machine for as long as they are read."""

import re
import shutil
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory

import obstore

from varcore.errors import InputError
from varcore_storage.inputs.source import Source
from varcore_storage.s3 import brief, open_bucket
from varcore_storage.settings import Settings
from varcore_storage.store.objects import StoreError
from varcore_storage.urls import is_url


@contextmanager
def local_sources(settings: Settings, roles: list[str]) -> Iterator[dict[str, Source]]:
    with TemporaryDirectory(prefix="varcore-", ignore_cleanup_errors=True) as folder:
        locations = {role: settings.location(role) for role in roles}
        paths = {
            role: _fetch(place, Path(folder, role)) if is_url(place) else Path(place)
            for role, place in locations.items()
        }
        for path in paths.values():
            if not path.exists() and not {*"*?["} & {*str(path)}:
                raise InputError(f"There is no {path}.")
        yield {role: Source(role, path, settings.read.get(role, {})) for role, path in paths.items()}


def _fetch(url: str, folder: Path) -> Path:
    target = folder / (re.sub(r"[*?\[\]]", "_", url.rstrip("/").rsplit("/", 1)[1]).lstrip(".") or "input")
    folder.mkdir()
    try:
        if url.startswith("s3://"):
            return _fetch_objects(url, target)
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
    """One object, all under a prefix (a zarr store or a folder), or those that match a glob.

    The copies keep their folders, and a glob stays a glob, so they are read just as they would be from a disk.
    """
    name, _, key = url.removeprefix("s3://").rstrip("/").partition("/")
    bucket, globbed = open_bucket(f"s3://{name}"), re.search(r"[*?\[]", key)

    def copy(key: str, path: Path) -> None:
        stream = obstore.get(bucket, key).stream()
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(stream)

    if not {*"*?"} & {*key}:
        with suppress(FileNotFoundError):
            copy(key, target)
            return target
    prefix = key[: globbed.start()].rpartition("/")[0] if globbed else key
    pattern = key[len(prefix) :].lstrip("/")
    entries = (entry for batch in obstore.list(bucket, prefix or None) for entry in batch)
    keys = {entry["path"][len(prefix) :].lstrip("/"): entry["path"] for entry in entries}
    if globbed:
        keys = {inner: found for inner, found in keys.items() if _matches(inner.split("/"), pattern.split("/"))}
    if not keys:
        raise FileNotFoundError(url)
    for inner, found in keys.items():
        copy(found, target / inner)
    return target / pattern


def _matches(parts: list[str], pattern: list[str]) -> bool:
    """Whether a glob takes a path. Only `**`, as a whole part, crosses folders."""
    if not parts or not pattern:
        return not parts and not pattern
    if pattern[0] == "**":
        return _matches(parts, pattern[1:]) or _matches(parts[1:], pattern) or len(parts) == len(pattern) == 1
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])
