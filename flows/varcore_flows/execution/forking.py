"""Local workers are forks of one process that has done the imports, so that those are done once for any number."""

import multiprocessing
import os
import sys
from collections.abc import Mapping
from multiprocessing import forkserver

from varcore_flows.execution.allocator import KEEP_FREED_MEMORY

# For processes that are about to start. The tasks are the parallelism.
ENVIRONMENT = KEEP_FREED_MEMORY | dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], 1)
METHOD = "forkserver" if sys.platform == "linux" else "spawn"  # macOS's libraries do not survive a fork


def start_parent(module: str) -> None:
    """It imports the `module`, and lasts as long as this process."""
    if METHOD != "forkserver":
        return
    multiprocessing.set_forkserver_preload(["distributed.nanny", module])
    settings = {**ENVIRONMENT, "PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": 1}
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update({name: str(value) for name, value in settings.items()})
    try:
        forkserver.ensure_running()
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def adopt_environment(client: Mapping[str, str]) -> None:
    """On a worker, whose parent may be older than the client's present credentials."""
    for name in set(os.environ) - set(client):
        del os.environ[name]
    os.environ.update(client)
