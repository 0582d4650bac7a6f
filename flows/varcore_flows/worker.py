"""What is run once on each worker."""

import threading
from importlib import import_module

import varcore
from varcore import __version__
from varcore.errors import InputError
from varcore_flows.tasks import code_version
from varcore_storage.store.objects import StoreError
from varcore_storage.store.store import stamp_of


def describe_worker(store: str) -> dict[str, str]:
    """Its varcore, and the identity of the store that it finds at this location."""
    try:
        identity = stamp_of(store).get("id", "there is no store there")
    except (StoreError, InputError) as error:
        identity = str(error)
    return {"varcore": f"{__version__} ({code_version()})", "store": identity}


def warm_up() -> None:
    """Load the numerical code and its compiled kernels while the client still reads the inputs."""

    def load() -> None:
        import_module("varcore_flows.stages.pipeline")
        varcore.delta_gamma([1], [1], [[1]]).var(0.99)

    threading.Thread(target=load, daemon=True).start()
