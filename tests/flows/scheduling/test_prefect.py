import json
import subprocess
import sys
import urllib.request
from contextlib import suppress

import psutil
import pytest

from tests import markets
from tests.conftest import wait_until

pytestmark = pytest.mark.xdist_group("prefect")
# No main guard, and packages named like varcore's folders: both are common among users.
SCRIPT = """
import flows, storage, varcore_flows
results = varcore_flows.risk_run("run.toml", workers=2)
print(float(results["var"].loc["total", "student-t", 0.99]))
"""


@pytest.fixture
def expected(desk):
    prices = markets.random_prices()
    return desk.give(prices=prices, positions=markets.random_positions(prices)).run("--store", "direct")


def ask(environment, path, **body):
    request = urllib.request.Request(
        environment["PREFECT_API_URL"] + path, json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    with urllib.request.urlopen(request) as response:
        return json.load(response)


@pytest.mark.slow
def test_the_command_runs_each_stage_as_a_prefect_task(desk, expected, prefect_environment):
    command = [sys.executable, "-m", "varcore_flows", "run", "run.toml", "--json"]
    done = subprocess.run(command, env=prefect_environment, capture_output=True, text=True, check=True)
    output = json.loads(done.stdout)
    assert output["results"] == expected["results"]
    assert all(line.startswith("stage ") for line in done.stderr.splitlines())
    (run,) = (run for run in ask(prefect_environment, "/flow_runs/filter") if run["name"] == output["run_id"])
    assert run["state_type"] == "COMPLETED"

    def stages():
        return {
            task["name"] for task in ask(prefect_environment, "/task_runs/filter") if task["flow_run_id"] == run["id"]
        }

    wait_until(lambda: stages() >= {"ingest", "price", "fit", "project", "invert", "aggregate"})


FLAKY = """
import sys
from varcore_flows.cli import main
from varcore_flows.stages import invert
from varcore_storage.store.objects import StoreError
real, failures = invert.remarks, iter(range(3))
def flaky(*arguments):
    if next(failures, None) is not None:
        raise StoreError("a passing fault")
    return real(*arguments)
invert.remarks = flaky
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_prefect_tries_a_failed_stage_again(desk, expected, prefect_environment):
    command = [sys.executable, "-c", FLAKY, "run", desk.configure(methods=["normal"]), "--json"]
    done = subprocess.run(command, env=prefect_environment, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["results"][0] == expected["results"][0]


@pytest.mark.slow
def test_the_flow_from_a_users_script(desk, expected, prefect_environment):
    for package in ("flows", "storage"):
        (desk.folder / package).mkdir()
        (desk.folder / package / "__init__.py").touch()
    (desk.folder / "nightly.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "nightly.py"], env=prefect_environment, capture_output=True, text=True, check=True
    )
    assert float(done.stdout) == pytest.approx(expected.var(method="student-t"), rel=1e-12)


def waiting_for_a_worker(desk, dask, spawn, environment):
    words = "run", desk.run_file, "--scheduler", dask().address
    client = spawn("-m", "varcore_flows", *words, environment=environment | {"VARCORE_WAIT_SECONDS": "600"})
    wait_until(lambda: list(desk.store.glob("tasks/ingest/*")))
    return client


@pytest.mark.slow
def test_cancelling_stops_a_plain_run(desk, expected, dask, spawn, prefect_environment):
    client = waiting_for_a_worker(desk, dask, spawn, prefect_environment)
    name = wait_until(lambda: [path.stem for path in desk.store.glob("runs/2024*.json")])[0]
    running = {"state": {"type": {"any_": ["RUNNING"]}}, "name": {"any_": [name]}}
    (run,) = wait_until(lambda: ask(prefect_environment, "/flow_runs/filter", flow_runs=running))
    ask(prefect_environment, f"/flow_runs/{run['id']}/set_state", state={"type": "CANCELLING"})
    out, err = client.communicate(timeout=60)
    assert (client.returncode, out) == (1, "") and "cancelled" in err and "Traceback" not in err
    (run,) = ask(prefect_environment, "/flow_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})
    assert run["state_type"] == "CANCELLED" and desk.json("resume", "latest", "--direct").numbers == expected.numbers


@pytest.mark.slow
def test_the_temporary_server_ends_with_a_client_that_is_killed(desk, expected, dask, spawn):
    client = waiting_for_a_worker(desk, dask, spawn, {"PREFECT_HOME": str(desk.folder / "home"), "PREFECT_API_URL": ""})
    family = psutil.Process(client.pid).children
    wait_until(lambda: any("uvicorn" in one.cmdline() and one.net_connections() for one in family()))
    children = family(recursive=True)
    client.kill()

    def is_gone(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    assert wait_until(lambda: all(map(is_gone, children)), 20)
