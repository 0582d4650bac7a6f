import zipfile
from pathlib import Path

import pytest

from varcore import InputError
from varcore.instruments.table import TYPES
from varcore_flows.preparing import declare_layouts
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.store.runs import load_run
from varcore_storage.store.store import FORMAT, Store
from varcore_storage.store.stored import Stored, from_json, stored_in, to_json


@pytest.fixture
def store(tmp_path):
    declare_layouts()
    with zipfile.ZipFile(Path(__file__).parents[2] / f"stores/format-{FORMAT}.zip") as archive:
        archive.extractall(tmp_path)
    return Store.open(str(tmp_path))


def test_inputs_of_the_present_format_are_written_again_to_the_byte(store):
    """If this fails, the format has changed."""
    record = load_run(store, "latest", "run")
    ingested = from_json(record.ingested, Ingested, store)
    digests = {one.digest: to_json(Stored.of(one.load()), store) for one in stored_in(ingested)}
    assert len(digests) >= 8 and list(digests.values()) == list(digests)
    assert store.commit("price/any", to_json(ingested))["output"] == record.ingested


def test_a_type_without_a_layout_is_refused(store):
    with pytest.raises(TypeError, match="has no layout"):
        to_json(Stored.of(Path()), store)


def test_a_type_of_position_that_is_unknown_is_never_dropped(store, monkeypatch):
    chunks = from_json(load_run(store, "latest", "run").ingested, Ingested, store).holdings
    monkeypatch.delitem(TYPES, 2)
    with pytest.raises(InputError, match="Upgrade varcore"):
        [chunk.positions.load() for chunk in chunks]
