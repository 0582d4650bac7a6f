"""Nights that were cut short when `serve` ended, as in a rollout. Prefect would not run them again."""

import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.states import Crashed

from varcore_storage import Json

_LOOKING_BACK = timedelta(days=7)
_POLL_SECONDS = 30
_BY_A_SHUTDOWN = "Runner is shutting down"


def recover(flow: str, deployment: str, parameters: Json) -> None:
    """At once those that were under way or have crashed, and from now on those that another `serve` gives up."""

    def look(at_start: bool) -> None:
        with get_client(sync_client=True) as client:
            for run in _cut_short(client, flow, deployment, at_start):
                _again(client, run, parameters)

    def keep_looking() -> None:
        while True:
            time.sleep(_POLL_SECONDS)
            with suppress(Exception):  # the server is away, and the next look will find the same
                look(at_start=False)

    look(at_start=True)
    threading.Thread(target=keep_looking, daemon=True).start()


def _cut_short(client: SyncPrefectClient, flow: str, deployment: str, at_start: bool) -> list[FlowRun]:
    """One that a person has cancelled stays so."""
    states = ["CANCELLING", "CANCELLED", *["PENDING", "RUNNING", "CRASHED"] * at_start]
    recent = {"state": {"type": {"any_": states}}, "expected_start_time": {"after_": datetime.now(UTC) - _LOOKING_BACK}}
    runs = client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": [flow]}}),
        deployment_filter=DeploymentFilter.model_validate({"name": {"any_": [deployment]}}),
        flow_run_filter=FlowRunFilter.model_validate(recent),
    )
    return [
        run
        for run in runs
        if run.state and (run.state.type.value not in states[:2] or _BY_A_SHUTDOWN in (run.state.message or ""))
    ]


def _again(client: SyncPrefectClient, run: FlowRun, parameters: Json) -> None:
    """Once, however often it is asked for."""
    assert run.deployment_id and run.expected_start_time and run.state
    scheduled = run.parameters.get("scheduled") or run.expected_start_time.isoformat()
    client.create_flow_run_from_deployment(
        run.deployment_id, parameters=parameters | {"scheduled": scheduled}, idempotency_key=f"again-{run.id}"
    )
    if not run.state.is_final():
        client.set_flow_run_state(run.id, Crashed(message="Its `varcore serve` ended. It is run again."), force=True)
