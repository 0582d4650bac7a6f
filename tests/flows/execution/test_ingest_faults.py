"""Inputs that are read in slices by workers, while processes are killed and files change."""

import signal

import obstore
import psutil
import pytest

from tests import markets
from tests.conftest import wait_until
from tests.flows.execution.test_cluster_faults import finished
from tests.flows.stages import test_slices as sliced
from varcore_flows.execution.tasks import Task
from varcore_flows.stages.ingest import inputs
from varcore_storage.inputs.fetching import size_of
from varcore_storage.s3 import open_bucket

pytestmark = pytest.mark.slow

CLIENT = """
import os, signal, sys
from varcore_flows.cli import main
from varcore_flows.stages.ingest import files, holdings
from varcore_storage.ingest import cutting
cutting.SMALLEST_SLICE = cutting.LARGEST_SLICE = 2000
files.SMALL_BYTES = 0
{more}
sys.exit(main())
"""
KILLED_AFTER_THE_SLICES = "holdings._gatherings = lambda *_: os.kill(os.getpid(), signal.SIGKILL)"
# It dies with its nth task's work done and not stored.
DYING = """
import itertools, os, signal
from varcore_storage.store.store import Store
commit, counter = Store.commit, itertools.count(1)
Store.commit = lambda *given: os.kill(os.getpid(), signal.SIGKILL) if next(counter) == {count} else commit(*given)
"""


@pytest.fixture
def expected(desk):
    desk.give(prices=sliced.long_form(), positions=sliced.book())
    return pytest.approx(desk.run("--store", "undisturbed", **sliced.KEYS).numbers, rel=1e-10)


def test_workers_killed_in_ingest(desk, expected, dask, spawn):
    cluster = dask()
    words = "run", desk.run_file, "--direct", "--json", "--scheduler", cluster.address
    client = spawn("-c", CLIENT.format(more=""), *words)
    for count in (5, 20, 15):
        assert cluster.add_worker(DYING.format(count=count)).wait(120) == -signal.SIGKILL
    assert not (desk.store / "tasks/price").exists()
    cluster.add_worker()
    assert finished(client).numbers == expected


@pytest.mark.parametrize("command", [["run"], ["backtest", "--from", "2024-03-06", "--to", "2024-03-08"]])
def test_a_job_killed_in_ingest_has_a_record_and_resumes(desk, expected, spawn, cut_finely, command):
    words = command[0], desk.run_file, *command[1:], "--direct"
    assert spawn("-c", CLIENT.format(more=KILLED_AFTER_THE_SLICES), *words).wait(120) == -signal.SIGKILL
    (record,) = desk.json("runs")["runs"]
    assert record["status"] != "done" and desk.type("show", "latest")[0] in (0, 2) and desk.type("verify")[0] == 0

    (positions := desk.folder / "positions.csv").rename("away.csv")
    status, _, err = desk.type("resume", record["run_id"], "--direct")
    assert status == 2 and f"There is no {positions}" in err
    (desk.folder / "away.csv").rename(positions)

    cut_finely(2000)
    resumed = desk.json("resume", record["run_id"], "--direct")
    assert resumed["run_id"] == record["run_id"] and resumed.reused["ingest"] > 30 > resumed.computed["ingest"]
    whole = desk.json(*words, "--store", "whole")
    assert resumed["results"] == whole["results"]


def test_a_file_that_changes_while_it_is_read(desk, expected, cut_finely, monkeypatch):
    cut_finely(2000)
    path, cut_inputs = desk.folder / "positions.csv", inputs.cut_inputs
    text = path.read_text()

    def rewriting(*arguments):
        found = cut_inputs(*arguments)
        path.write_text(text.replace(",stock,", ",stick,"))
        return found

    with monkeypatch.context() as patch:
        patch.setattr(inputs, "cut_inputs", rewriting)
        status, out, err = desk.type("run", desk.run_file, "--direct")
    assert (status, out) == (1, "") and "positions.csv changed while it was being read" in err
    path.write_text(text)
    assert desk.run(**sliced.KEYS).numbers == expected


def test_inputs_and_store_on_s3_with_a_worker_that_sees_only_the_store(
    desk, expected, s3, dask, cut_finely, monkeypatch
):
    (folder := desk.folder / "inputs").mkdir()
    sliced.save_parts(sliced.typed(sliced.book()), folder / "book", ".parquet", 2)
    sliced.save_zarr(sliced.PRICES.iloc[:, :6], folder / "a.zarr")
    sliced.save_zarr(sliced.PRICES.iloc[:, 6:], folder / "b.zarr")
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        obstore.put(open_bucket(s3.url), path.relative_to(folder).as_posix(), path.read_bytes())
    for name in ("book", "*.zarr", "book/part-1.parquet", "nothing"):
        assert size_of(f"{s3.url}/{name}") == size_of(str(folder / name)) >= 1000 * (name != "nothing")

    cut_finely(4000)
    monkeypatch.setattr("varcore_flows.stages.ingest.holdings.PIECE_ROWS", 1000)  # moto is slow
    (cluster := dask()).add_worker()
    desk.inputs = {"prices": f"{s3.url}/*.zarr", "positions": f"{s3.url}/book"}
    done_here, call = [], Task.call
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Task, "call", lambda task: done_here.append(task.label) or call(task))
        found = desk.run("--store", f"{s3.url}/store", "--scheduler", cluster.address, **sliced.KEYS)
    assert found.numbers == expected
    assert all(label.startswith(("cutting", "the hash", "historical")) for label in done_here), done_here


def test_a_local_worker_killed_in_ingest(desk, spawn):
    prices = markets.random_prices(10, 110)
    desk.give(prices=prices, positions=markets.random_positions(prices, 4000))
    expected = desk.run("--store", "undisturbed", methods=["normal"]).numbers
    client = spawn("-c", CLIENT.format(more=""), "run", desk.run_file, "--direct", "--json", "--workers", 2)
    wait_until(lambda: len(list(desk.store.glob("tasks/ingest/*"))) > 20)
    own = psutil.Process(client.pid)
    next(process for process in own.children(recursive=True) if process.ppid() != own.pid).kill()
    assert not (desk.store / "tasks/price").exists()
    assert finished(client).numbers == pytest.approx(expected, rel=1e-10)
