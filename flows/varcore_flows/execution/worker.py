"""What is run once on each worker."""

import sys
import threading
from importlib import import_module
from importlib.metadata import version

from varcore.errors import InputError
from varcore.version import __version__
from varcore_flows.execution.tasks import code_version
from varcore_storage.store.objects import StoreError
from varcore_storage.store.store import stamp_of

LIBRARIES = ("numpy", "scipy", "numba")


def describe_worker(store: str) -> dict[str, str]:
    """Its versions, and the identity of the store that it finds at this location."""
    try:
        identity = stamp_of(store).get("id", "there is no store there")
    except (StoreError, InputError) as error:
        identity = str(error)
    return {"varcore": f"{__version__} ({code_version()})", "store": identity} | {
        name: version_of(name) for name in LIBRARIES
    }


def version_of(library: str) -> str:
    """Without importing it, which would hold up a worker's heartbeat."""
    return getattr(sys.modules.get(library), "__version__", None) or version(library)


def import_in_background(module: str) -> None:
    threading.Thread(target=import_module, args=[module], daemon=True).start()
