"""`varcore serve`."""

import re
import sys
from argparse import ArgumentParser, Namespace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from varcore.errors import InputError
from varcore_flows.cli.arguments import add_shared, open_store

PURPOSE = "run on a schedule, through a Prefect server"
_HOW = (
    "A schedule needs a real Prefect server: the temporary one never fires it. Start one with\n"
    "  PREFECT_SERVER_ANALYTICS_ENABLED=false prefect server start\n"
    "and set PREFECT_API_URL=http://127.0.0.1:4200/api here, with PREFECT_API_AUTH_STRING if it has a password."
)


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_file")
    parser.add_argument("--cron", metavar="EXPR", required=True, help='such as "30 19 * * 1-5"')
    parser.add_argument(
        "--timezone", metavar="TZ", default="UTC", help="of the schedule and the business date; default UTC"
    )
    parser.add_argument("--name", help="of the Prefect deployment; default: the run file's name, else its folder")
    add_shared(parser, "--store", "--scheduler", "--workers", "--strict")


def main(parsed: Namespace) -> None:
    from varcore_storage.runfile import read_run_file

    settings = read_run_file(parsed.run_file, rolling=True)
    try:
        ZoneInfo(parsed.timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'--timezone: "{parsed.timezone}" is unknown. Write one such as America/New_York.') from None

    from prefect import get_client, serve
    from prefect.deployments.runner import RunnerDeployment
    from prefect.schedules import Cron
    from prefect.settings import get_current_settings
    from prefect.types.entrypoint import EntrypointType

    from varcore_flows.scheduling.nightly import scheduled_run
    from varcore_flows.scheduling.recovery import recover

    try:
        schedule = Cron(parsed.cron, timezone=parsed.timezone)
    except ValueError:
        raise InputError(
            f'--cron: "{parsed.cron}" is no cron expression. Weekdays at 19:30 is "30 19 * * 1-5".'
        ) from None
    if not get_current_settings().api.url:
        raise InputError(_HOW)
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:
        raise InputError(f"The Prefect server does not answer ({type(error).__name__}). {_HOW}") from None

    # A link is not followed until each run: Kubernetes edits a ConfigMap by pointing it elsewhere.
    run_file = parsed.run_file.parent.absolute() / parsed.run_file.name
    store, name = open_store(parsed), parsed.name or _as_deployment(settings.name) or run_file.parent.resolve().name
    print(
        f'Serving varcore-nightly/{name} at "{parsed.cron}", {parsed.timezone}, into {store.location}.', file=sys.stderr
    )
    parameters = {"run_file": str(run_file), "store": store.location}
    parameters |= {key: getattr(parsed, key) for key in ("timezone", "scheduler", "workers", "strict")}
    deployment = scheduled_run.to_deployment(
        name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    assert isinstance(deployment, RunnerDeployment)
    deployment.apply()
    recover(scheduled_run.name, name, parameters)
    # It is not paused on shutdown: a night that is missed runs late, for its own date.
    serve(deployment, limit=1, pause_on_shutdown=False, print_starting_message=False)


def _as_deployment(name: str | None) -> str:
    """Without the characters that Prefect refuses."""
    return re.sub(r"[/%&<>]", "-", name or "")
