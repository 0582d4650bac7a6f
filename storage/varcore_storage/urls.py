"""What a location may be. Free of heavy imports, so that run files are checked at once."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

FRAME = "frame://"  # an input that was given in memory, and is kept in the run's store
MEMORY = "memory://"  # a store that lasts no longer than its process


def is_url(location: str) -> bool:
    return "://" in location and not location.startswith("file://")


def local_path(location: str) -> Path:
    return Path(unquote(urlsplit(location).path) if location.startswith("file://") else location).expanduser()


def url_fault(location: str, schemes: tuple[str, ...]) -> str | None:
    """Why a URL will not do. The words never repeat it, since it may hold a secret."""
    if not is_url(location):
        return None
    scheme, _, rest = location.partition("://")
    if scheme not in schemes or not rest.strip("/"):
        return f"A URL must start with {' or '.join(f'{scheme}://' for scheme in schemes)}, and name something."
    if "@" in rest.partition("/")[0] or "=" in rest.partition("?")[2]:
        return "A URL must hold no credentials and no query, because runs record it. Put them in the environment."
    return None
