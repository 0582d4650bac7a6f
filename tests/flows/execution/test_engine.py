"""The engines, on tasks that have nothing to do with risk."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from varcore_flows.execution.engine import Engine
from varcore_flows.execution.options import Options
from varcore_flows.execution.tasks import storing, task
from varcore_flows.run import open_engine
from varcore_storage.layouts.fields import lay_out
from varcore_storage.store.store import Store
from varcore_storage.store.stored import Stored, in_turn, later


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray
    name: str


lay_out(Numbers, values="entry")


def count(last: int) -> Numbers:
    return Numbers(np.arange(last + 1), f"up to {last}")


def added(parts) -> Numbers:
    return Numbers(np.array([sum(part.values.sum() for part in parts)]), "a sum")


def halved(numbers: Numbers) -> tuple[str, Stored[Numbers]]:
    return numbers.name, Stored.of(Numbers(numbers.values / 2, "half"))


def tetrahedral(engine, last):
    triangles = engine.run("price", [storing("a count", count, one) for one in range(last + 1)])
    (few,) = engine.fold("fit", [triangles], lambda _, some: storing("a merge", added, in_turn(some)))
    total = engine.one("fit", storing("the last merge", added, in_turn(few)))
    name, half = engine.one("invert", task("the half", halved, later(total)))
    return name, 2 * half.load().values.item()


def test_a_stage_gives_the_same_with_a_store_and_without_and_is_reused(tmp_path):
    assert tetrahedral(Engine(), 20) == ("a sum", 20 * 21 * 22 / 6)
    for last, computed in ((20, 21), (21, 1)):
        with open_engine(Store.open(str(tmp_path), create=True), Options(direct=True)) as engine:
            assert tetrahedral(engine, last) == ("a sum", last * (last + 1) * (last + 2) / 6)
            assert len(engine.tallies["price"].computed) == computed


WIRES = """
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import task
from varcore_flows.stages.price import price_piece
from varcore.market.curves import Curves
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.store.stored import later
def stage(engine: Engine, book: Ingested, curves: Curves) -> None:
    engine.map("price", price_piece, {0: book.holdings[0].holdings}, curves)
    task("not loaded", price_piece, book.holdings[0].holdings, curves)
    task("another type", price_piece, later(book.nodes), curves)
    engine.map("price", price_piece, dict(enumerate(book.history)), curves)
"""


@pytest.mark.slow
def test_mypy_refuses_a_wrong_wire(tmp_path):
    (tmp_path / "wires.py").write_text(WIRES)
    command = [sys.executable, "-m", "mypy", tmp_path / "wires.py"]
    out = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True, check=False).stdout
    assert {line.split(":")[1] for line in out.splitlines() if ": error:" in line} == {"10", "11", "12"}, out
