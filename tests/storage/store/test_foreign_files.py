"""Files that are not the store's, and globs in a bucket."""

import obstore
import pytest

from tests import markets
from varcore_storage.s3 import open_bucket
from varcore_storage.store.names import MEMO

THEIRS = [
    "data/prices.csv",
    "data/raw/2024/prices.csv",
    f"data/{'ab' * 16}.json",
    "data/model.zarr/zarr.json",
    "tasks/todo.json",
    "tasks/fit/notes.txt",
    "runs/marathon.json",
    "leases/run/office.pdf",
]


@pytest.fixture
def book(desk):
    return desk.give(prices=markets.random_prices(3), sensitivities="factor,delta\nS0,1000\n")


@pytest.fixture(params=["disk", "s3"])
def place(request, desk):
    """A location, and a handle on its objects."""
    if request.param == "s3":
        url = f"{request.getfixturevalue('s3').url}/place"
        return url, open_bucket(url)
    (desk.folder / "place").mkdir()
    return str(desk.folder / "place"), obstore.store.LocalStore(desk.folder / "place")


def listed(objects):
    return sorted(entry["path"] for entry in obstore.list(objects).collect())


def test_a_place_with_other_files_is_neither_pruned_nor_made_a_store(book, place):
    location, objects = place
    for name in [*THEIRS[:2], *THEIRS[3:], "varcore.json"]:
        obstore.put(objects, name, b"mine")
        for words in (["prune", "--keep", 0, "--damaged"], ["run", book.configure(), "--direct"]):
            status, _, err = book.type(*words, "--store", location)
            assert status == 2 and "is not a store" in err
        assert name in err and listed(objects) == [name]
        obstore.delete(objects, name)


def test_prune_leaves_what_the_store_did_not_write(book, place):
    location, objects = place
    obstore.put(objects, "README.txt", b"mine")
    results = book.run("--store", location, methods=["normal"])["datasets"]["results"]
    theirs = [*THEIRS, f"{results.removeprefix(location + '/')}/notes.txt"]
    for name in theirs:
        obstore.put(objects, name, b"mine")
    assert book.type("verify", "--store", location)[0] == 0 and book.json("show", "latest", "--store", location)
    assert book.json("prune", "--keep", 0, "--damaged", "--store", location)["datasets"] > 0
    assert [name for name in listed(objects) if not MEMO.fullmatch(name)] == sorted(
        [*theirs, "README.txt", "varcore.json"]
    )


@pytest.mark.parametrize(
    ("pattern", "series"),
    [
        ("prices/*.csv", ["A", "B"]),
        ("prices/?.csv", ["A", "B"]),
        ("prices/[A].csv", ["A"]),
        ("prices/*/*.csv", ["A", "C"]),
        ("*/B.csv", ["B"]),
        ("prices/**/[BD].csv", ["B", "D"]),
        ("prices/old/deep/**", ["D"]),
        ("prices/**/*.csv", None),
    ],
)
def test_a_glob_means_the_same_on_disk_and_on_s3(desk, place, pattern, series):
    location, objects = place
    prices = markets.random_prices(6)
    for name, column in zip(["A", "B", "old/A", "old/C", "old/deep/D", ".hidden/E"], prices, strict=True):
        obstore.put(objects, f"prices/{name}.csv", prices[column].rename("close").to_csv().encode())
    desk.give(sensitivities=f"factor,delta\n{(series or 'A')[0]},1\n").inputs["prices"] = f"{location}/{pattern}"
    if series:
        assert desk.json("check", desk.configure())["factors"] == series
    else:
        assert "A is in both" in desk.refusal()
