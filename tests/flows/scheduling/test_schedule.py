import base64
import json
import os
import subprocess
import sys
import urllib.request
from datetime import UTC, date, datetime

import pandas as pd
import pytest

from tests import markets
from tests.conftest import Output, wait_until
from tests.containers import DEPLOY
from varcore import InputError
from varcore_flows.execution.options import Options
from varcore_flows.run import open_engine
from varcore_flows.scheduling.nightly import FreshRun, business_date
from varcore_storage.runfile import read_run_file
from varcore_storage.settings import Settings
from varcore_storage.store.store import Store

pytestmark = pytest.mark.slow


def test_the_business_date():
    def day(zone, **keys):
        return business_date(datetime(2024, 3, 11, 2, 30, tzinfo=UTC), zone, Settings(inputs={}, methods=[], **keys))

    assert (day("America/New_York"), day("Asia/Tokyo")) == (date(2024, 3, 10), date(2024, 3, 11))
    assert day("Asia/Tokyo", lag_days=1) == date(2024, 3, 8) and day("UTC", holidays=["2024-03-11"]) is None


def test_old_prices_fail_a_scheduled_run(desk):
    prices = markets.random_prices(2)
    prices.iloc[-1, 0] = float("nan")

    def ingest(held, as_of):
        file = desk.give(prices=prices, sensitivities=f"factor,delta\n{held},1\n").configure(as_of=as_of)
        with open_engine(Store.open(str(desk.store), create=True), Options(direct=True)) as engine:
            return FreshRun(engine, read_run_file(file)).ingest()

    assert ingest("S1", markets.AS_OF).as_of == markets.AS_OF
    for held, as_of in (("S1", "2024-03-11"), ("S0", markets.AS_OF)):
        with pytest.raises(InputError, match="holidays"):
            ingest(held, as_of)
    assert len(desk.json("runs")["runs"]) == 1


def test_serve_without_a_server_says_how_to_start_one(desk):
    desk.give(sensitivities="factor,delta\nA,1\n", covariance="factor,A\nA,1\n").configure()
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"} | {
        "PREFECT_HOME": str(desk.folder)
    }
    command = [sys.executable, "-m", "varcore_flows", "serve", "run.toml", "--cron", "0 19 * * *"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "prefect server start" in done.stderr
    assert desk.type("serve", "run.toml", "--cron", "0 19 * * *", "--timezone", "Mars/Olympus")[0] == 2


def test_a_schedule_fires_runs_on_dask_and_writes_to_s3(desk, spawn, monkeypatch):
    # A zone in which it is about noon, so that the date cannot change during the test.
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    today, prices = pd.Timestamp.now(zone).strftime("%Y-%m-%d"), markets.random_prices()
    prices.index = pd.date_range(end=today, periods=len(prices), name="date")
    expected = desk.give(prices=prices, positions=markets.random_positions(prices)).run()
    (desk.folder / "positions.csv").rename(f"positions-{today}.csv")
    desk.configure(inputs={**desk.inputs, "positions": "positions-{as_of}.csv"}, name="fund/a", limit=[{"max": 1}])
    eager = {
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "PREFECT_RUNNER_POLL_FREQUENCY": "2",
        "PREFECT_SERVER_UI_ENABLED": "false",
    }
    stack = spawn(
        DEPLOY / "local.py",
        "run.toml",
        "--state",
        "state",
        "--cron",
        "* * * * *",
        "--timezone",
        zone,
        "--workers",
        1,
        environment=eager,
    )
    try:
        assert "Prefect is at" in stack.stdout.readline(), stack.stderr.read()
        shared = dict(
            line.removeprefix("export ").split("=")
            for line in (desk.folder / "state/environment").read_text().splitlines()
        )
        headers = {
            "Content-Type": "application/json",
            "Authorization": "Basic " + base64.b64encode(shared["PREFECT_API_AUTH_STRING"].encode()).decode(),
        }

        def ask(path, body=None):
            with urllib.request.urlopen(
                urllib.request.Request(shared["PREFECT_API_URL"] + path, json.dumps(body or {}).encode(), headers)
            ) as response:
                return json.load(response)

        artifact = wait_until(lambda: ask("/artifacts/filter"), 240)[0]
        for name in shared:
            if not name.startswith("PREFECT"):
                monkeypatch.setenv(name, shared[name])
        status, shown, _ = desk.type("show", artifact["description"].split()[1], "--json")
        output, breached = Output(json.loads(shown)), {"filter": {"event": {"name": ["varcore.limit.breached"]}}}
        event = wait_until(lambda: ask("/events/filter", breached)["events"])[-1]
        assert (
            status == 3
            and "Limits breached: 1" in artifact["data"]
            and ask("/deployments/filter")[0]["name"] == "fund-a"
        )
        assert event["resource"]["prefect.resource.id"] == "varcore.series.fund/a" and event["payload"]["count"] == 1
        assert output["as_of"] == today and output.numbers == pytest.approx(expected.numbers, rel=1e-10)
        assert f"{output.var():,.2f}" in artifact["data"] and output["datasets"]["results"].startswith("s3://")
        logs = "".join(path.read_text() for path in (desk.folder / "state").glob("*.log"))
        assert "Receive client connection" in logs and shared["AWS_SECRET_ACCESS_KEY"] not in logs + json.dumps(
            ask("/flow_runs/filter")
        )
    finally:
        stack.terminate()
        stack.wait(60)
