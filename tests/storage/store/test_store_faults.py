import errno
import json
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import obstore
import pytest

from tests.servers import KEYS
from varcore.instruments.holdings import Holdings
from varcore_storage.store import leases
from varcore_storage.store.store import Store

HARMS = {
    "deleted": lambda path, rng: path.unlink(),
    "cut short": lambda path, rng: path.write_bytes(path.read_bytes()[:-1]),
    "one bit": lambda path, rng: path.write_bytes(flipped(path.read_bytes(), rng)),
}


def flipped(data, rng):
    return (int.from_bytes(data) ^ 1 << rng.randrange(8 * len(data))).to_bytes(len(data))


@pytest.mark.parametrize("harm", HARMS)
def test_damage_is_named_and_the_next_run_heals_it(desk, undisturbed, harm):
    desk.run(**KEYS)
    rng = random.Random(harm)
    for pattern in [
        "varcore.json",
        "tasks/*/*.json",
        "data/*.json",
        "data/*/zarr.json",
        "data/*/*/zarr.json",
        "data/*/*/c.*",
    ]:
        victim = rng.choice(sorted(desk.store.glob(pattern)))
        HARMS[harm](victim, rng)
        status, out, _ = desk.type("verify")
        assert status == 1 and str(victim.relative_to(desk.store)) in out
        assert desk.run(**KEYS).numbers == undisturbed
        assert desk.type("verify")[0] == 0


def test_a_damaged_record_is_never_shown_and_can_be_pruned(desk, undisturbed):
    record = desk.store / "runs" / f"{desk.run(**KEYS)['run_id']}.json"
    HARMS["one bit"](record, random.Random(0))
    assert desk.type("show", "latest")[0] == 1 and record.name in desk.type("verify")[1]
    assert "damaged" in desk.json("prune")["held_back"]
    desk.json("prune", "--damaged")
    assert desk.type("verify")[0] == 0


def test_resume_heals_from_the_store_or_says_why_not(desk, undisturbed):
    desk.run(**KEYS)
    (results,) = desk.store.glob("data/*/var/c.*")
    results.unlink()
    assert desk.type("show", "latest")[0] == 1
    kept = (desk.folder / "prices.csv").rename("kept.csv")
    assert desk.json("resume", "latest", "--direct").numbers == undisturbed
    next(desk.store.glob("data/*/bridged/c.*")).unlink()
    status, _, err = desk.type("resume", "latest", "--direct")
    assert status == 1 and "changed or gone" in err
    kept.rename("prices.csv")
    assert desk.json("resume", "latest", "--direct").numbers == undisturbed


@pytest.mark.parametrize(
    ("code", "writes"), [(errno.EROFS, 0), (errno.ENOSPC, 40), (errno.ENOSPC, 250), (errno.ENOSPC, 330)]
)
def test_a_full_or_read_only_store_fails_clearly(desk, undisturbed, monkeypatch, code, writes):
    count = iter(range(10**6))

    def refusing(write, *arguments, **keywords):
        if next(count) >= writes:
            raise OSError(code, errno.errorcode[code])
        return write(*arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(obstore, "put", partial(refusing, obstore.put))
        patch.setattr(os, "replace", partial(refusing, os.replace))
        status, out, err = desk.type("run", desk.run_file, "--direct")
    assert (status, out) == (1, "") and "Cannot write" in err and errno.errorcode[code] in err
    assert desk.type("show", "latest")[0] == 2 and not list(desk.store.rglob("*#*"))
    assert desk.run(**KEYS).numbers == undisturbed


def test_a_task_that_always_fails_is_named_and_nothing_is_published(desk, undisturbed, monkeypatch):
    real, tries = Holdings.priced, []

    def failing(holdings):
        if holdings.tables[0].factor[0] >= 8:
            tries.append(1)
            raise FloatingPointError("on purpose")
        return real(holdings)

    with monkeypatch.context() as patch:
        patch.setattr(Holdings, "priced", failing)
        status, out, err = desk.type("run", desk.run_file, "--direct", "--json")
    assert (status, out, len(tries)) == (1, "", 3) and "Stage price, chunk 1" in err and "varcore resume" in err
    assert desk.json("runs")["runs"][0]["status"] == "failed" and not list(desk.store.glob("data/*/var"))
    assert desk.json("resume", "latest", "--direct").numbers == undisturbed


@pytest.mark.slow
def test_runs_at_once_on_one_store(desk, undisturbed, spawn):
    other = desk.folder / "other.toml"
    other.write_text("horizon_days = 4\n" + desk.run_file.read_text())
    runs = [
        spawn("-m", "varcore_flows", "run", file, "--direct", "--json")
        for file in (desk.run_file, desk.run_file, other)
    ]
    found = [
        [row[name] for row in json.loads(run.communicate()[0])["results"] for name in ("var", "avar")] for run in runs
    ]
    assert found == [undisturbed, undisturbed, desk.json("run", other, "--direct", "--store", "alone").numbers]
    assert desk.type("verify")[0] == 0 and len(desk.json("runs")["runs"]) == 3


def test_prune_keeps_what_the_remaining_runs_use(desk, undisturbed):
    old, _ = desk.run(horizon_days=2, **KEYS), desk.run(**KEYS)
    files = sorted(desk.store.rglob("*.json"))
    planned = desk.json("prune", "--keep", 1, "--dry-run")
    assert (
        planned["runs"] == [old["run_id"]] and planned["datasets"] > 0 and sorted(desk.store.rglob("*.json")) == files
    )
    assert desk.json("prune", "--older-than", 1)["runs"] == []
    assert desk.json("prune", "--keep", 1) == {**planned, "dry_run": False}
    assert desk.type("verify")[0] == 0 and not any(desk.run(**KEYS).computed.values())
    desk.json("prune", "--keep", 0)
    assert not list((desk.store / "data").iterdir())


def test_prune_and_a_run_keep_out_of_each_others_way(desk, undisturbed, monkeypatch):
    desk.run(**KEYS)
    store, entered = Store.open(str(desk.store)), threading.Event()
    with leases.in_use(store):
        assert "at work" in desk.json("prune", "--keep", 0)["held_back"]
    assert not any(desk.run(**KEYS).computed.values())

    def run():
        with leases.in_use(store):
            entered.set()

    with ThreadPoolExecutor() as pool:
        with leases.lease(store, leases.PRUNE):
            pool.submit(run)
            assert not entered.wait(0.7)
        assert entered.wait(10)


def test_a_mount_without_hard_links(desk, undisturbed, monkeypatch):
    def link(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)
    assert desk.run(**KEYS).numbers == undisturbed and desk.type("verify")[0] == 0 and not list(desk.store.rglob("*#*"))


def test_a_finished_run_outlasts_the_loss_of_all_that_was_not_synced(desk, undisturbed, monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    run_id = desk.run(**KEYS)["run_id"]
    for path in list(desk.store.rglob("*")):
        if path.is_file() and not {path.stat().st_ino, path.parent.stat().st_ino} <= synced:
            path.write_bytes(b"")
    (desk.folder / "prices.csv").unlink()
    assert desk.json("show", run_id).numbers == undisturbed
    assert desk.json("resume", run_id, "--direct", "--rerun", "price").numbers == undisturbed
