import csv
import io
from itertools import pairwise

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from varcore_storage.inputs.lookup import Lookup
from varcore_storage.inputs.tables.boundaries import cuts
from varcore_storage.inputs.tables.dialect import Dialect

DIALECT = Dialect(",", [["a", "b"]], 0, 4)


def records(data):
    return list(csv.reader(io.StringIO(data.decode(), newline=""), skipinitialspace=True))


def sliced(data, size):
    return [data[start:stop] for start, stop in pairwise(cuts(io.BytesIO(data), len(data), DIALECT, size))]


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(["x", ",", '"', '""', "\n", "\r\n", " ", "é", ',"', '",']), max_size=40),
    st.integers(20, 200),
)
def test_slices_hold_the_records_of_the_whole(scraps, size):
    data = ("a,b\n" + ("".join(scraps) + "y\n") * 12 + "1,2\n" * 60).encode()
    assert [row for part in sliced(data, size) for row in records(part)] == records(data)


def test_far_into_a_file_a_quoted_line_end_is_no_cut():
    data = ("a,b\n" + "".join(f'"{row}","one\n""two"",\n{row}"\n5" pipe,""\n' for row in range(20_000))).encode()
    parts = sliced(data, 50_000)
    assert len(parts) > 10 and [row for part in parts for row in records(part)] == records(data)


def test_a_new_line_changes_one_slice():
    lines = [f"T{row},{value}\n" for row, value in enumerate(np.random.default_rng(0).random(40_000))]
    before, after = (sliced("".join(["a,b\n", *rows]).encode(), 2**16) for rows in (lines, ["new,1\n", *lines]))
    assert len(before) > 10 and len(set(after) - set(before)) == 1


@given(st.lists(st.text("ab\0é", max_size=20)), st.lists(st.text("ab\0é", max_size=20)))
def test_a_lookup_finds_the_first_equal_name(names, others):
    cells = [*others, *names]
    found = Lookup(pa.array(["cut off", *names], pa.string())[1:]).places(pa.array(cells, pa.string()))
    assert found.tolist() == [names.index(cell) if cell in names else -1 for cell in cells]
