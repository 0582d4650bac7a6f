"""When and where: the command line, the Prefect flow and the Dask tasks. The names in `__all__` are public."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

# Prefect reads these when it is first imported, and reports home without them.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
# The temporary server's first start builds its database, which overruns the default of 20 seconds.
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")

if TYPE_CHECKING:
    from varcore_flows.notebook.computing import compute, open_run
    from varcore_flows.scheduling.flow import risk_run

__all__ = ["compute", "open_run", "risk_run"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'varcore_flows' has no attribute {name!r}")
    module = "scheduling.flow" if name == "risk_run" else "notebook.computing"
    return getattr(import_module(f"varcore_flows.{module}"), name)
