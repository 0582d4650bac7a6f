"""Inputs at URLs, copied to this machine for as long as they are read."""

import re
import shutil
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory

import obstore

from varcore.errors import InputError
from varcore_storage.inputs.source import Source
from varcore_storage.runfile import Settings
from varcore_storage.s3 import brief, open_bucket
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
            _fetch_objects(url, target)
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


def _fetch_objects(url: str, target: Path) -> None:
    """One object, all under a prefix (a zarr store or a folder), or those that match a glob."""
    name, _, key = url.removeprefix("s3://").rstrip("/").partition("/")
    bucket, globbed = open_bucket(f"s3://{name}"), re.search(r"[*?\[]", key)

    def copy(key: str, path: Path) -> None:
        stream = obstore.get(bucket, key).stream()
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(stream)

    if not globbed:
        try:
            return copy(key, target)
        except FileNotFoundError:
            pass
    prefix = key[: globbed.start()].rpartition("/")[0] if globbed else key
    keys = [entry["path"] for batch in obstore.list(bucket, prefix or None) for entry in batch]
    if not (keys := [found for found in keys if not globbed or fnmatchcase(found, key)]):
        raise FileNotFoundError(url)
    for found in keys:
        copy(found, target / (found.rpartition("/")[2] if globbed else found[len(prefix) :].lstrip("/")))
