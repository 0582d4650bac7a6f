import json
import signal

import pytest
from distributed import Client, LocalCluster, Security

from tests.conftest import Output, start_prefect, wait_until
from tests.servers import KEYS

pytestmark = pytest.mark.slow

# A worker acts before storing the first task of each stage in `stages`, unless a file says that one already has.
ACTOR = """
import os, pathlib, signal, time
from varcore_storage.store.store import Store
commit = Store.commit
def act_first(self, key, output):
    mark = pathlib.Path({folder!r}, "reached-" + key.split("/")[0])
    if key.split("/")[0] in {stages!r} and not mark.exists():
        mark.touch()
        {action}
    return commit(self, key, output)
Store.commit = act_first
"""
WAIT = "while not pathlib.Path(mark.parent, 'go').exists(): time.sleep(0.05)"


def actor(desk, stages, action):
    return ACTOR.format(folder=str(desk.folder), stages=stages, action=action)


def finished(client):
    out, err = client.communicate(timeout=200)
    assert client.returncode == 0, err
    return Output(json.loads(out))


def test_a_worker_killed_in_each_stage(desk, undisturbed, dask, spawn):
    cluster, stages = dask(), ["price", "fit", "project", "invert", "simulate", "aggregate"]
    client = spawn("-m", "varcore_flows", "run", desk.run_file, "--direct", "--json", "--scheduler", cluster.address)
    for stage in stages:
        worker = cluster.add_worker(actor(desk, [stage], "os.kill(os.getpid(), signal.SIGKILL)"))
        assert worker.wait(120) == -signal.SIGKILL
    cluster.add_worker()
    assert finished(client).numbers == undisturbed


def test_the_client_killed_and_then_the_scheduler(desk, undisturbed, dask, spawn):
    cluster = dask()
    cluster.add_worker(actor(desk, ["fit", "project"], WAIT + "\n        pathlib.Path(mark.parent, 'go').unlink()"))
    command = ["-m", "varcore_flows", "run", desk.run_file, "--direct", "--scheduler", cluster.address]
    first = spawn(*command)
    wait_until((desk.folder / "reached-fit").exists)
    first.kill()
    (desk.folder / "go").touch()
    second = spawn(*command)
    wait_until((desk.folder / "reached-project").exists)
    cluster.scheduler.kill()
    out, err = second.communicate(timeout=100)
    assert (second.returncode, out) == (1, "") and "scheduler is gone" in err and "Traceback" not in err
    output = desk.json("resume", "latest", "--direct")
    assert output.numbers == undisturbed and output.computed["fit"] == 0


def test_tls_and_workers_that_are_absent_or_unfit(desk, undisturbed, dask, spawn):
    security, settings = Security.temporary(), {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "true"}
    for name, text in {"cert": security.tls_ca_file, "key": security.tls_client_key}.items():
        (desk.folder / name).write_text(text)
        settings |= {
            f"DASK_DISTRIBUTED__COMM__TLS__{role}__{name.upper()}": str(desk.folder / name)
            for role in ("CLIENT", "WORKER", "SCHEDULER")
        }
    settings["DASK_DISTRIBUTED__COMM__TLS__CA_FILE"] = str(desk.folder / "cert")
    cluster = dask("tls", settings)
    without_scheme = cluster.address.removeprefix("tls://")

    def client(**more):
        command = ["-m", "varcore_flows", "run", desk.run_file, "--direct", "--json", "--scheduler", without_scheme]
        return spawn(*command, environment=settings | more)

    for preload, expected in [
        ("import varcore.version; varcore.version.__version__ = '0.0.1'", "has varcore 0.0.1"),
        ("import varcore_storage.store.store as store; store.STAMP = 'another'", "does not reach the store"),
        ("import distributed, numpy; numpy.__version__ = '2.99.0'", "has NumPy 2.99.0"),
    ]:
        worker = cluster.add_worker(preload)
        assert expected in client().communicate()[1]
        worker.kill()
    assert "no workers for 2 seconds" in client(VARCORE_WAIT_SECONDS="2").communicate()[1]
    cluster.add_worker("import scipy; scipy.__version__ = '1.99.0'")
    output = finished(client())
    assert output.numbers == undisturbed and output.warns("Workers have scipy 1.99.0")
    assert output["record"]["versions"]["scipy on workers"] == "1.99.0"


def test_workers_that_are_all_paused(desk, undisturbed, dask, monkeypatch):
    cluster = dask(environment={"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.001"})
    cluster.add_worker("", "--memory-limit", "3GiB")
    with Client(cluster.address, timeout=60) as client:
        wait_until(lambda: [one["status"] for one in client.scheduler_info()["workers"].values()] == ["paused"])
    monkeypatch.setenv("VARCORE_WAIT_SECONDS", "3")
    status, out, err = desk.type("run", desk.run_file, "--direct", "--scheduler", cluster.address)
    assert (status, out) == (1, "") and "paused for want of memory" in err


def test_an_adaptive_cluster_scales_up_from_nothing(desk, undisturbed, spawn):
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        cluster.adapt(minimum=0, maximum=1)
        words = "run", desk.run_file, "--direct", "--json", "--scheduler", cluster.scheduler_address
        assert finished(spawn("-m", "varcore_flows", *words)).numbers == undisturbed


@pytest.mark.xdist_group("prefect")
def test_the_prefect_server_killed_midway(desk, undisturbed, dask, spawn, prefect_environment):
    server, environment = start_prefect(prefect_environment["PREFECT_HOME"])
    try:
        cluster = dask()
        cluster.add_worker(actor(desk, ["project"], WAIT))
        client = spawn(
            "-m",
            "varcore_flows",
            "run",
            desk.run_file,
            "--json",
            "--scheduler",
            cluster.address,
            environment=environment,
        )
        wait_until((desk.folder / "reached-project").exists)
    finally:
        server.kill()
    (desk.folder / "go").touch()
    assert finished(client).numbers == undisturbed and not any(desk.run(**KEYS).computed.values())


def test_the_scheduler_killed_while_a_new_worker_is_checked(desk, undisturbed, dask):
    cluster = dask()
    killing = f"os.kill({cluster.scheduler.pid}, 9) or time.sleep(5)"
    cluster.add_worker(f"import os, time, varcore_flows.execution.worker as own; own.stamp_of = lambda _: {killing}")
    status, out, err = desk.type("run", desk.run_file, "--direct", "--scheduler", cluster.address)
    assert (status, out) == (1, "") and "scheduler is gone" in err
