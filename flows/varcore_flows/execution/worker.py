"""What is run once on each worker."""

import pickle
import threading
from importlib import import_module
from typing import Any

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


def import_in_background(module: str) -> None:
    threading.Thread(target=import_module, args=[module], daemon=True).start()


def call_pickled(call: bytes) -> Any:
    return pickle.loads(call)()
