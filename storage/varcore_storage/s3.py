"""S3-compatible storage, configured by the usual AWS_ variables of each process and by nothing else."""

import os
import random
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from functools import lru_cache
from typing import TypeVar

import obstore
from obstore.exceptions import BaseError
from obstore.store import ObjectStore, S3Store

from varcore.errors import InputError

T = TypeVar("T")
# Each is a whole way to get credentials. With only a part of one, obstore goes on to the cloud's metadata address.
_CREDENTIALS = [
    ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"),
    ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"),
    ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",),
    ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
]
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_INSTANCE, _UNSIGNED = "VARCORE_INSTANCE_CREDENTIALS", "AWS_SKIP_SIGNATURE"
_PASSING = re.compile(r"status code: (5(?!01)\d\d|408|429)|HTTP error|<Code>(SlowDown|RequestTimeout|InternalError)<")
_LONGEST_PAUSE = 4.0


def _is_on(environment: Mapping[str, str], name: str) -> bool:
    return environment.get(name, "").lower() in ("1", "true", "yes", "y", "on")


def configuration_fault(environment: Mapping[str, str]) -> str | None:
    """Why no request may be made with these variables."""
    for name, value in environment.items():
        if name.startswith("AWS_ENDPOINT") and not re.fullmatch(r"https?://[^\s/:@][^\s@]*", value):
            return (
                f"a whole URL in {name}, such as https://s3.example.com or http://127.0.0.1:8333, without credentials."
            )
    if environment.get(_UNSIGNED, "no").lower() not in ("0", "false", "no", "n", "off") and not _is_on(
        environment, _UNSIGNED
    ):
        return f"true or false in {_UNSIGNED}."
    lacking = [[name for name in way if not environment.get(name)] for way in _CREDENTIALS]
    has_one_key = len(lacking[0]) == 1  # which obstore refuses, whatever else there is
    if not has_one_key and (not all(lacking) or _is_on(environment, _UNSIGNED) or _is_on(environment, _INSTANCE)):
        return None
    for way, own in zip(_CREDENTIALS, lacking, strict=True):
        if 0 < len(own) < len(way):
            return f"credentials: {' and '.join(name for name in way if name not in own)} is set, and {own[0]} is not."
    return (
        "credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and AWS_ENDPOINT_URL unless it is at AWS. "
        f"For a cloud machine's own role, set {_INSTANCE}=1."
    )


def open_bucket(url: str) -> S3Store:
    environment = {name: value for name, value in os.environ.items() if name.startswith("AWS_") or name == _INSTANCE}
    if fault := configuration_fault(environment):
        raise InputError(f"{url} needs {fault}")
    return _bucket(url, tuple(sorted(environment.items())))


@lru_cache(16)
def _bucket(url: str, environment: tuple[tuple[str, str], ...]) -> S3Store:
    """Kept, so that tasks share connections. `patiently` does the waiting."""
    plain = any(name.startswith("AWS_ENDPOINT") and value.startswith("http://") for name, value in environment)
    pauses = {"init_backoff": timedelta(seconds=0.02), "max_backoff": timedelta(seconds=0.2), "base": 2}
    return S3Store.from_url(
        url,
        client_options={"allow_http": plain, "timeout": timedelta(minutes=5)},
        retry_config={"max_retries": 1, "backoff": pauses, "retry_timeout": timedelta(minutes=2)},  # type: ignore[arg-type]
    )


def patiently(request: Callable[[], T]) -> T:
    """Tries again through an outage, a SlowDown or a reply that breaks off. Every request here can be made twice."""
    pause, deadline = 0.1, None
    while True:
        try:
            return request()
        except BaseError as error:
            deadline = deadline or time.monotonic() + float(os.environ.get("VARCORE_S3_WAIT_SECONDS", "120"))
            if not _PASSING.search(_said(error)) or time.monotonic() > deadline:
                raise
        time.sleep(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE)


def listed(bucket: ObjectStore, prefix: str | None) -> Iterator["obstore.ObjectMeta"]:
    """Fetched as they are asked for. A listing that breaks off goes on after its last name."""
    batches, last, broken = obstore.list(bucket, prefix, chunk_size=1000), None, False

    def batch() -> Sequence["obstore.ObjectMeta"]:
        nonlocal batches, broken
        batches = obstore.list(bucket, prefix, offset=last, chunk_size=1000) if broken else batches
        broken = True
        found, broken = next(batches, []), False
        return found

    while entries := patiently(batch):
        last = entries[-1]["path"]
        yield from entries


def _said(error: Exception) -> str:
    return str(error).partition("Debug source:")[0]


def brief(error: Exception) -> str:
    """An error's first line and S3's own code and message, without the keys that a server may echo."""
    said = _said(error)
    for secret in filter(None, map(os.environ.get, _SECRETS)):
        said = said.replace(secret, "***")
    text = (said.splitlines() or [type(error).__name__])[0].partition("<")[0].rstrip(": ")[:400]
    own = [
        found[1][:200] for tag in ("Code", "Message") if (found := re.search(f"<{tag}>(.*?)</{tag}>", said, re.DOTALL))
    ]
    return text + f" ({': '.join(own)})" * bool(own)
