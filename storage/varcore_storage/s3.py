"""S3-compatible storage, configured by the usual AWS_ variables of each process and by nothing else."""

import os
from datetime import timedelta
from functools import lru_cache

from obstore.store import S3Store

from varcore.errors import InputError

_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
    "VARCORE_INSTANCE_CREDENTIALS",
)
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


def open_bucket(url: str) -> S3Store:
    # Left to itself, obstore would ask the cloud's metadata address, which nobody configured.
    if not any(os.environ.get(name) for name in _CREDENTIALS):
        raise InputError(
            f"{url} needs credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and AWS_ENDPOINT_URL unless it "
            "is at AWS. For a cloud machine's own role, set VARCORE_INSTANCE_CREDENTIALS=1."
        )
    return _bucket(url, tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_"))))


@lru_cache(16)
def _bucket(url: str, environment: tuple[tuple[str, str], ...]) -> S3Store:
    """Kept, so that tasks share connections."""
    plain = any(name.startswith("AWS_ENDPOINT") and value.startswith("http://") for name, value in environment)
    pauses = {"init_backoff": timedelta(seconds=0.05), "max_backoff": timedelta(seconds=2), "base": 2}
    return S3Store.from_url(
        url,
        client_options={"allow_http": plain, "timeout": timedelta(minutes=5)},
        retry_config={"max_retries": 8, "backoff": pauses, "retry_timeout": timedelta(minutes=2)},  # type: ignore[arg-type]
    )


def brief(error: Exception) -> str:
    """An error's first line, without the keys that a server may echo."""
    text = (str(error).splitlines() or [type(error).__name__])[0]
    for secret in filter(None, map(os.environ.get, _SECRETS)):
        text = text.replace(secret, "***")
    return text[:400]
