"""Runs the command, or a Dask worker, and logs each task's seconds and its requests to the store.

python logged.py LOG client ARGUMENTS...      python logged.py LOG worker ARGUMENTS...
"""

import json
import sys
import time
from functools import wraps
from pathlib import Path

from varcore_flows.execution import resuming, tasks
from varcore_storage.store.objects import Objects

LOG, ROLE = Path(sys.argv[1]), sys.argv[2]
traffic = {"requests": 0, "bytes": 0}


def log(**entry: object) -> None:
    with LOG.open("a") as file:
        file.write(json.dumps(entry) + "\n")


def count(method: str) -> None:
    real = getattr(Objects, method)

    def counted(objects: Objects, name: str, *more: object, **keywords: object) -> object:
        found = real(objects, name, *more, **keywords)
        traffic["requests"] += 1
        traffic["bytes"] += len(more[0] if method == "put" else found if isinstance(found, memoryview) else b"")
        return found

    setattr(Objects, method, counted)


@wraps(perform := tasks.perform)
def timed_task(place: object, key: str, *more: object) -> object:
    started, before = time.perf_counter(), dict(traffic)
    found = perform(place, key, *more)
    log(task=key, seconds=time.perf_counter() - started, **{name: traffic[name] - before[name] for name in traffic})
    return found


def timed_round(engine: object, stage: str, work: list, here: bool = False, run=resuming.StoreEngine.run) -> object:  # noqa: ANN001
    started, found = time.perf_counter(), run(engine, stage, work, here)
    if work and not here:
        log(round=[one.key(stage) for one in work], label=work[0].label, seconds=time.perf_counter() - started)
    return found


for method in ("get", "get_range", "checksum_of", "put"):
    count(method)
sys.argv = [sys.argv[0], *sys.argv[3:]]
if ROLE == "worker":
    from distributed.cli.dask_worker import main

    tasks.perform = timed_task
    main()
else:
    from varcore_flows.cli import main

    resuming.StoreEngine.run = timed_round
    status = main()
    log(client=traffic, cpu=time.process_time())
    sys.exit(status)
