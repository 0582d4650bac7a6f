"""Whatever the bytes, a reader ends in the right table or in an InputError."""

from dataclasses import astuple
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from varcore import InputError
from varcore_flows.execution.engine import Engine
from varcore_flows.stages.ingest.files import cut_inputs
from varcore_flows.stages.ingest.holdings import Setting, read_holdings
from varcore_flows.stages.ingest.prices import Prices, read_window
from varcore_storage.inputs.dates import day_number
from varcore_storage.inputs.evidence import Evidence
from varcore_storage.inputs.models import read_covariance
from varcore_storage.inputs.numbers import Proofs, read_numbers
from varcore_storage.inputs.prices.adjusted import PriceRules
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.snapshot import Snapshot
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.terms import Conventions
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.stored import Stored

NOWHERE = Source("positions", Path("positions.csv"))


@settings(max_examples=300)
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]),
    st.sampled_from(["{sign}{0}", "{sign}${0}", "{open}{0}{close}", "{0}{sign}", " {sign}{0} EUR "]),
)
def test_numbers_are_right_or_refused(integers, places, marks, form):
    values, table = np.array(integers) / 10**places, str.maketrans({".": marks[0], ",": marks[1]})
    cells = [
        form.format(
            f"{abs(value):,.{places}f}".translate(table),
            sign="-" * (value < 0),
            open="(" * (value < 0),
            close=")" * (value < 0),
        )
        for value in values.tolist()
    ]
    parsed = read_numbers(pa.array(cells), NOWHERE, ";", Proofs())
    for at, (found, value) in enumerate(zip(parsed.values, values, strict=True)):
        assert found == value or "could be" in parsed.fault(at)


@settings(max_examples=300)
@given(
    st.lists(st.dates(date(1990, 1, 1), date(2060, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d-%b-%y",
            "%a, %d %b %Y 10:00:00 GMT",
            "%Y%m%d",
            "%B %d, %Y",
            "%Y年%m月%d日",
        ]
    ),
)
def test_dates_are_right_or_refused(days, form):
    parsed = Evidence().dates("date", pa.array([day.strftime(form) for day in days]), NOWHERE)
    for at, day in enumerate(days):
        assert parsed.days[at] == day_number(day) or "could be" in parsed.fault(at)


def sliced(source, role):
    return cut_inputs(Engine(), {role: Snapshot.of(Source(role, source.path))})


def positions(source, problems):
    no, ones = np.zeros(2, bool), np.ones(2)
    universe = Stored.of(Universe(["A", "B"], 2, ~no, no, no, ones, ones, "prices.csv", "prices.csv"))
    setting = Setting(universe, 2, [], None, Conventions("2024-03-08", 0, None, "refuse", False), 5000, False)
    chunks = read_holdings(Engine(), sliced(source, "positions"), setting, problems).portfolio.chunks
    return np.hstack([[], *(np.hstack(astuple(table)) for one in chunks for table in one.positions.load().tables)])


def prices(source, problems):
    found = Prices(Engine(), sliced(source, "prices")["prices"], PriceRules(None, None, [], "auto", []), 5000)
    return np.nan_to_num(read_window(found, 9, 1).chunks[0].history.load().moves, posinf=np.nan)


SAMPLES = [
    (
        positions,
        b"id,type,underlying,quantity,strike,expiry,volatility\n1,stock,A,5,,,\n2,call,B,-3,1.5,2024-06-21,0.2\n",
    ),
    (prices, b"date,A,B\n2024-03-06,1.5,2\n2024-03-07,1.6,\n2024-03-08,1.7,2.5\n"),
    (prices, b"date,factor,price\n2024-03-07,A,1.6\n2024-03-08,A,1.7\n2024-03-08,B,2\n"),
    (lambda *arguments: read_covariance(*arguments).loadings.common, b"factor,A,B\nA,4,1\nB,1,9\n"),
]
SCRAPS = st.one_of(
    st.binary(max_size=3),
    st.sampled_from([b",", b"\n", b"\r", b'"', b";", b"\t", b"-", b"e9", b"%", b"\xff\xfe", b"date", b"nan"]),
)


@settings(max_examples=600)
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.integers(0, 100), st.sampled_from([0, 1, 2, 5, 200]), SCRAPS), min_size=1, max_size=3),
)
def test_a_mangled_file_gives_finite_numbers_or_a_clear_error(sample, edits):
    read, data = sample
    for start, length, scrap in edits:
        data = data[:start] + scrap + data[start + length :]
    with TemporaryDirectory() as folder:
        (path := Path(folder, "file.csv")).write_bytes(data)
        try:
            assert np.isfinite(read(Source("prices", path), Problems())).all()
        except InputError as error:
            assert "file.csv" in str(error)


@pytest.mark.parametrize("cell", ["1.2.3", "1,23,4", "--1", "1e", "0x10", "(5", "1 2", "5%%", "１２a"])
def test_what_is_no_number(cell):
    assert np.isinf(read_numbers(pa.array([cell]), NOWHERE, ",", Proofs()).values[0])
