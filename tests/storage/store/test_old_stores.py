"""A store of each format must open whole. Add one when the format changes, and never replace one."""

import json
import zipfile
from pathlib import Path

import pytest
import xarray

from varcore_storage.store.store import FORMAT


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_store_of_each_format(desk, number):
    with zipfile.ZipFile(Path(__file__).parents[2] / f"stores/format-{number}.zip") as archive:
        archive.extractall(desk.store)
    assert desk.type("verify")[0] == 0
    run, backtest = (row["run_id"] for row in desk.json("runs")["runs"])
    shown = desk.json("show", run)
    assert all(xarray.open_zarr(location).load().sizes for location in shown["datasets"].values())
    assert sum(row["var"] for row in desk.json("explain", run, "--by", "position")["contributions"]) == pytest.approx(
        shown.var()
    )
    assert desk.json("resume", run, "--direct", "--rerun", "price").numbers == pytest.approx(shown.numbers, rel=1e-6)
    tested = desk.json("show", backtest).row()
    again = desk.json("resume", backtest, "--direct", "--rerun", "price").row()
    assert again == {name: pytest.approx(old) if isinstance(old, float) else old for name, old in tested.items()}
    for run_id in (run, backtest):
        assert Path(desk.json("report", run_id, "--out", "report.html")["report"]).stat().st_size > 10_000


def test_an_older_store_is_stamped_anew_only_when_a_run_is_recorded(desk):
    with zipfile.ZipFile(Path(__file__).parents[2] / "stores/format-1.zip") as archive:
        archive.extractall(desk.store)
    stamp, run = desk.store / "varcore.json", desk.json("runs")["runs"][0]["run_id"]
    before = json.loads(stamp.read_text())
    (desk.folder / "trades.csv").write_text(
        f"factor,delta\n{desk.json('show', run, '--factors')['factors'][0]['factor']},0\n"
    )
    shown = desk.json("show", run)
    assert desk.json("whatif", run, "trades.csv").var() == pytest.approx(shown.var()) and shown["doubts"] == []
    assert json.loads(stamp.read_text()) == before
    desk.json("resume", run, "--direct")
    after = json.loads(stamp.read_text())
    assert (after["format"], after["id"]) == (FORMAT, before["id"]) and desk.type("verify")[0] == 0
