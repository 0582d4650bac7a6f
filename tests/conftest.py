import json
import os
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import varcore_flows  # noqa: F401  (switches Prefect's telemetry off before anything imports it)
from benchmarks.services import free_ports
from varcore_flows.cli import main

pytest_plugins = ["tests.servers"]
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TESTS_SKIP_NOTHING"):
        report.outcome, report.longrepr = "failed", f"Nothing may be skipped here. {report.longrepr[2]}"
    return report


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


class Desk:
    """A folder in which a test writes inputs and types commands."""

    def __init__(self, folder, capsys):
        self.folder, self.store, self._capsys = folder, folder / ".varcore", capsys
        self.inputs, self.run_file = {}, folder / "run.toml"

    def give(self, **tables):
        """A DataFrame or text becomes ROLE.csv, and a path is used as it is."""
        for role, table in tables.items():
            self.inputs[role] = str(table) if isinstance(table, Path) else f"{role}.csv"
            if isinstance(table, pd.DataFrame):
                table.to_csv(self.folder / f"{role}.csv", index=table.index.name is not None)
            elif isinstance(table, str):
                (self.folder / f"{role}.csv").write_text(table)
        return self

    def configure(self, **keys):
        keys = {"inputs": self.inputs, **keys}
        self.run_file.write_text("".join(f"{key} = {toml(value)}\n" for key, value in keys.items()))
        return self.run_file

    def type(self, *words):
        status = main([str(word) for word in words])
        return (status, *self._capsys.readouterr())

    def json(self, *words):
        status, out, err = self.type(*words, "--json")
        assert status == 0, err
        return Output(json.loads(out))

    def run(self, *options, **keys):
        return self.json("run", self.configure(**keys), "--direct", *options)

    def refusal(self, **keys):
        status, out, err = self.type("run", self.configure(**keys), "--direct")
        assert (status, out) == (2, ""), err
        assert "Traceback" not in err
        return err


class Output(dict):
    def row(self, node="total", method="normal", level=0.99):
        (row,) = (r for r in self["results"] if (r["node"], r["method"], r["level"]) == (node, method, level))
        return row

    def var(self, *arguments, **keywords):
        return self.row(*arguments, **keywords)["var"]

    @property
    def numbers(self):
        return [row[name] for row in self["results"] for name in ("var", "avar")]

    @property
    def computed(self):
        return {stage["name"]: stage["computed"] for stage in self["stages"]}

    @property
    def reused(self):
        return {stage["name"]: stage["reused"] for stage in self["stages"]}

    def doubts(self, kind, *words):
        """The doubts of a kind whose text has these words."""
        return [one for one in self["doubts"] if one["kind"] == kind and all(word in one["text"] for word in words)]

    def warns(self, *words):
        return any(all(word in warning for word in words) for warning in self["warnings"])


@pytest.fixture(scope="session")
def stocks():
    """Real prices of twenty stocks and of the S&P 500, from 1990 to 2022. Slice and copy before changing them."""
    from skfolio.datasets import load_sp500_dataset, load_sp500_index

    return load_sp500_dataset().join(load_sp500_index()).rename_axis("date")


@pytest.fixture
def desk(tmp_path, capsys, monkeypatch):
    for name in ("VARCORE_STORE", "VARCORE_TRACEBACK"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    return Desk(tmp_path, capsys)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return outcome


def answers(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=2):
            return True
    except OSError:
        return False


def start_prefect(home):
    """A real Prefect server on loopback, and the environment of its clients."""
    (port,) = free_ports(1)
    environment = os.environ | {"PREFECT_HOME": str(home), "PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}
    app = ["--factory", "prefect.server.api.server:create_app", "--host", "127.0.0.1", "--port", str(port)]
    quiet = {"PREFECT_SERVER_UI_ENABLED": "false", "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2"}
    server = subprocess.Popen(
        [sys.executable, "-m", "uvicorn", *app, "--log-level", "critical"], env=environment | quiet
    )
    wait_until(lambda: answers(f"{environment['PREFECT_API_URL']}/health"))
    return server, environment


@pytest.fixture(scope="session")
def prefect_environment(tmp_path_factory):
    server, environment = start_prefect(tmp_path_factory.mktemp("prefect"))
    yield environment
    server.kill()
    server.wait()


@pytest.fixture
def cut_finely(monkeypatch):
    """Call it, and a few hundred rows go the way of a hundred million: many slices, pieces and groups of ids."""

    def cut(slice_bytes=700):
        for name, value in {
            "varcore_storage.ingest.cutting.SMALLEST_SLICE": slice_bytes,
            "varcore_storage.ingest.cutting.LARGEST_SLICE": slice_bytes,
            "varcore_storage.ingest.repeats.GROUP_BYTES": 4000,
            "varcore_flows.stages.ingest.files.SMALL_BYTES": 0,
            "varcore_flows.stages.ingest.holdings.PIECE_ROWS": 23,
            "varcore_flows.stages.price.MOST_ENTRIES": 40,
            "varcore_flows.backtest.job.MOST_IN_MEMORY": 0,
        }.items():
            monkeypatch.setattr(name, value)

    return cut


@pytest.fixture
def small_wings(monkeypatch):
    """Call it, and a tree of a few dozen nodes goes the way of one of 50,000."""

    def cut(nodes=7):
        for module in ("varcore.portfolio.wings", "varcore.simulation.paths", "varcore_storage.layouts.published"):
            monkeypatch.setattr(f"{module}.MOST_NODES", nodes)

    return cut
