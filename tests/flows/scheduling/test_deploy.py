import base64
import json
import os
import shutil
import subprocess
import sys
import urllib.request
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import yaml

from benchmarks.services import S3_KEYS, postgresql, seaweedfs
from tests import containers, markets
from tests.conftest import answers, wait_until
from tests.containers import AUTH, DEPLOY
from tests.servers import needed

pytestmark = pytest.mark.slow


def mount(folder, version, run_file):
    """As Kubernetes edits a ConfigMap: a new folder, a link pointed at it, and the old folder gone."""
    old = list(folder.glob("..v*"))
    (folder / f"..v{version}").mkdir(parents=True)
    shutil.copy(run_file, folder / f"..v{version}")
    (folder / "..new").symlink_to(f"..v{version}")
    (folder / "..new").replace(folder / "..data")
    for path in old:
        shutil.rmtree(path)
    if not old:
        (folder / "run.toml").symlink_to("..data/run.toml")


@pytest.mark.parametrize("services", [containers.compose, containers.kubernetes])
def test_a_night_outlasts_an_edit_of_the_run_file_and_a_rollout(desk, monkeypatch, services):
    needed("weed"), needed("initdb")
    prices = markets.random_prices(3)
    desk.give(prices=prices, positions=markets.shares(S0=10, S1=-4))
    desk.inputs = {role: str(desk.folder / name) for role, name in desk.inputs.items()}
    mount(desk.folder / "mounted", 1, desk.configure(methods=["historical"]))
    expected = desk.run(methods=["historical"], levels=[0.9])
    with ExitStack() as exits:
        port = exits.enter_context(seaweedfs(desk.folder, containers.compose()["objects"][0]))
        database = exits.enter_context(postgresql(desk.folder))
        stack = exits.enter_context(closing(containers.Stack(services(), desk.folder, database, port)))
        for name, value in (S3_KEYS | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}).items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("VARCORE_STORE", "s3://varcore/store")

        def ask(path, **body):
            headers = {
                "Content-Type": "application/json",
                "Authorization": f"Basic {base64.b64encode(AUTH.encode()).decode()}",
            }
            request = urllib.request.Request(f"{stack.url}/api{path}", json.dumps(body).encode(), headers)
            with urllib.request.urlopen(request) as response:
                return json.load(response)

        stack.start("prefect"), stack.start("scheduler")
        wait_until(lambda: answers(f"{stack.url}/api/health"), 240)
        with urllib.request.urlopen(stack.url) as page:
            assert b"<script" in page.read()
        eager = {"PREFECT_RUNNER_POLL_FREQUENCY": "2", "VARCORE_WAIT_SECONDS": "600"}
        serving = stack.start("nightly", **eager)
        (deployment,) = wait_until(lambda: ask("/deployments/filter"))
        ask(f"/deployments/{deployment['id']}/pause_deployment")  # or 19:30 might come during the test

        mount(desk.folder / "mounted", 2, desk.run_file)
        ask(f"/deployments/{deployment['id']}/create_flow_run", parameters={"scheduled": f"{markets.AS_OF}T19:30:00Z"})
        wait_until(lambda: len(ask("/task_runs/filter")) > 1, 240)  # it waits there, since there is no worker
        serving.terminate()
        serving.wait(90)
        stack.start("nightly", **eager), stack.start("worker")
        artifact = wait_until(lambda: ask("/artifacts/filter"), 300)[0]
        output = desk.json("show", artifact["description"].split()[1])
        assert output["as_of"] == markets.AS_OF and output.numbers == pytest.approx(expected.numbers, rel=1e-10)


def test_an_installation_with_nowhere_to_keep_compiled_code():
    program = "from varcore import delta_gamma; print(delta_gamma([1], [0], [[1]]).var(0.99))"
    environment = {"PATH": os.environ["PATH"], "HOME": str(containers.ROOT)}
    done = subprocess.run(
        containers.confined(sys.executable, "-c", program), env=environment, capture_output=True, text=True, check=False
    )
    assert "NUMBA_CACHE_DIR" in done.stderr and float(done.stdout) == pytest.approx(2.326347874)


def test_workers_have_a_memory_limit_and_the_image_is_built_once():
    assert all("--memory-limit" in read()["worker"][0] for read in (containers.compose, containers.kubernetes))
    assert (
        sum("build" in one for one in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()) == 1
    )


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", DEPLOY / "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"],
        ["kubernetes-validate", "--strict", *sorted(DEPLOY.glob("kubernetes/*.yaml"))],
    ],
    ids=lambda command: command[0],
)
def test_deployment_files_pass_their_checkers(command):
    done = subprocess.run(
        [shutil.which(command[0], path=Path(sys.executable).parent), *command[1:]],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_no_default_secret_and_no_port_open_to_the_world():
    for service in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for name, value in service.get("environment", {}).items():
            assert ":?" in value or not any(word in name for word in ("PASSWORD", "SECRET", "KEY", "AUTH"))
    manifests = [
        manifest for path in DEPLOY.glob("kubernetes/*.yaml") for manifest in yaml.safe_load_all(path.read_text())
    ]
    assert not any(
        manifest["kind"] in ("Secret", "Ingress") or "type" in manifest.get("spec", {}) for manifest in manifests
    )
