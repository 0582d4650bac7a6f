"""Stops a run that is cancelled in Prefect. Prefect itself only does that for one that a runner has started."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from uuid import UUID

from prefect import get_client
from prefect.context import FlowRunContext

_POLL_SECONDS = 2


@contextmanager
def heeding_cancellation(stopping: threading.Event) -> Iterator[None]:
    context, ended = FlowRunContext.get(), threading.Event()
    flow_run = context.flow_run if context else None

    def watch(run_id: UUID) -> None:
        with get_client(sync_client=True) as client:
            while not ended.wait(_POLL_SECONDS):
                with suppress(Exception):  # the store decides whether a run succeeds, and Prefect may be away
                    if (state := client.read_flow_run(run_id).state) and (
                        state.is_cancelling() or state.is_cancelled()
                    ):
                        stopping.set()

    if flow_run and not flow_run.deployment_id:
        threading.Thread(target=copy_context().run, args=[watch, flow_run.id], daemon=True).start()
    try:
        yield
    finally:
        ended.set()
