import numpy as np
import pytest
import xarray

from varcore_storage.store.objects import Damaged
from varcore_storage.store.store import Store

VARIABLES = {
    "name": (("name",), ["NA", "é€", ""]),
    "real": (("name", "day"), np.arange(6.0).reshape(2, 3).T),
    "complex": (("day",), np.array([1j, np.nan])),
    "flag": (("day",), np.array([True, False])),
    "count": (("day",), np.array([0, -3], np.int32)),
    "nothing": (("none", "day"), np.empty((0, 2))),
}


@pytest.fixture
def store(tmp_path):
    return Store.open(str(tmp_path), create=True)


@pytest.mark.filterwarnings("error")
def test_xarray_reads_what_is_written(store):
    stored = store.read(store.write(VARIABLES, note="kept"))
    opened = xarray.open_zarr(stored.location)
    assert opened.attrs == stored.attributes == {"note": "kept"}
    for name, (dimensions, values) in VARIABLES.items():
        assert opened[name].dims == dimensions
        np.testing.assert_equal(opened[name].values.tolist(), np.asarray(values).tolist())
        np.testing.assert_equal(stored[name].tolist(), np.asarray(values).tolist())


@pytest.mark.parametrize(
    "harm", [lambda data: None, lambda data: data[:-1], lambda data: bytes([data[0] ^ 1]) + data[1:]]
)
def test_damage_to_any_object_is_noticed_and_healed(store, tmp_path, harm):
    digest = store.write(VARIABLES)
    for path in [path for path in (tmp_path / "data").rglob("*") if path.is_file()]:
        harmed = harm(path.read_bytes())
        path.unlink() if harmed is None else path.write_bytes(harmed)
        with pytest.raises(Damaged):
            store.read(digest).verify()
        assert store.write(VARIABLES) == digest and store.read(digest).is_whole()


def test_zarr_itself_notices_a_flipped_bit(store, tmp_path):
    stored = store.read(store.write(VARIABLES))
    (chunk,) = tmp_path.glob("data/*/real/c.*")
    chunk.write_bytes(b"\x01" + chunk.read_bytes()[1:])
    with pytest.raises(ValueError, match="checksum"):
        xarray.open_zarr(stored.location)["real"].load()
