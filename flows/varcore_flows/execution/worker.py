"""What is run once on each worker."""

import threading
from collections.abc import Callable

from varcore.errors import InputError
from varcore.version import __version__
from varcore_flows.execution.tasks import code_version
from varcore_storage.store.objects import StoreError
from varcore_storage.store.store import stamp_of


def describe_worker(store: str) -> dict[str, str]:
    """Its varcore, and the identity of the store that it finds at this location."""
    try:
        identity = stamp_of(store).get("id", "there is no store there")
    except (StoreError, InputError) as error:
        identity = str(error)
    return {"varcore": f"{__version__} ({code_version()})", "store": identity}


def in_background(work: Callable[[], None]) -> None:
    threading.Thread(target=work, daemon=True).start()
