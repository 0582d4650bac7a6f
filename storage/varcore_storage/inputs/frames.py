"""Tables in memory, as pandas, Polars, Arrow and yfinance make them. They are read as Parquet files."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from varcore.errors import InputError
from varcore.words import some
from varcore_storage.inputs.statements.headers import POSITIONS
from varcore_storage.inputs.statements.sizes import UNNAMED_SLACK
from varcore_storage.inputs.vocabulary import PRICES, plain

# By input: what its index holds, and what one column of numbers without a name is.
_ROLES = {
    "positions": ("underlying", "quantity"),
    "weights": ("underlying", "weight"),
    "sensitivities": ("factor", "delta"),
    "prices": ("date", "series"),
    "covariance": ("factor", "value"),
    "loadings": ("factor", "value"),
    "books": ("id", "book"),
}


def as_parquet(role: str, given: Any) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(_arrow(role, given), sink, compression="none", use_dictionary=False, write_statistics=False)
    return sink.getvalue().to_pybytes()


def _arrow(role: str, given: Any) -> pa.Table:
    if isinstance(given, Mapping) and not any(map(pd.api.types.is_list_like, given.values())):
        given = pd.Series(given)
    elif isinstance(given, Mapping | list):
        given = pd.DataFrame(given)
    if isinstance(given, pd.Series):
        given = given.to_frame(_name_of(role, given))
    if isinstance(given, pd.DataFrame):
        return _from_pandas(role, given)
    given = given.collect() if hasattr(given, "collect") else given
    try:
        table = pa.table(given)
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(f"{role} is a {type(given).__name__}. Give a DataFrame, an Arrow table or a path.") from None
    return pa.Table.from_arrays(list(map(_plain, table.columns)), table.column_names)


def _name_of(role: str, series: pd.Series) -> str:
    name = "" if series.name is None else str(series.name)
    if role == "prices":
        return "price" if series.index.nlevels > 1 else name or _ROLES[role][1]
    if role != "positions" or POSITIONS.recognised([name]):
        return name if role == "positions" else _ROLES[role][1]
    is_fractional = series.dtype.kind == "f" and (series % 1 != 0).any()
    is_whole = is_fractional and min(abs(series.sum() - 1), abs(series.sum() / 100 - 1)) < UNNAMED_SLACK
    return "0" if is_whole else "quantity"


def _from_pandas(role: str, frame: pd.DataFrame) -> pa.Table:
    if frame.columns.nlevels > 1:
        frame = _closes(role, frame)
    names, columns = list(map(str, frame.columns)), [frame.iloc[:, at] for at in range(frame.shape[1])]
    if role == "weights" and len(names) == 1:
        names = ["weight"]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        is_counter = index.name is None and index.dtype.kind in "iu" and role not in ("covariance", "loadings")
        if not is_counter and (name := _index_name(role, index, names, frame.index.nlevels)) not in names:
            names, columns = [name, *names], [index.to_series(), *columns]
    return pa.Table.from_arrays(list(map(_cells, columns)), names)


def _index_name(role: str, index: pd.Index, others: list[str], levels: int) -> str:
    if role == "prices":
        is_date = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.inferred_type in ("date", "datetime")
        return "date" if is_date or levels == 1 else "factor"
    if role in ("positions", "weights"):
        is_needed = levels == 1 and "underlying" not in map(POSITIONS.meaning, others)
        return str(index.name or ("underlying" if is_needed else "index"))
    return _ROLES[role][0] if levels == 1 or index.name is None else str(index.name)


def _closes(role: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Of columns by field and ticker, in either order."""
    for level in range(2 if role == "prices" and frame.columns.nlevels == 2 else 0):
        fields = frame.columns.unique(level)
        ranked = sorted(
            (PRICES.rank(str(name)), at) for at, name in enumerate(fields) if PRICES.meaning(str(name)) == "price"
        )
        if ranked:
            # yfinance adds an empty adjusted close for a ticker that it does not find.
            closes = [frame.xs(fields[at], axis=1, level=level) for _, at in ranked]
            return max(closes, key=lambda close: close.notna().any().sum())
    found = some([plain(str(name)) for name in frame.columns.unique(0)])
    raise InputError(f"{role} has columns of several levels ({found}), and no level with a close. Give one level.")


def _cells(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp(how="end")
    try:
        return _plain(pa.array(column, from_pandas=True))
    except (pa.ArrowException, OverflowError):  # cells of several types
        return pa.array([None if pd.isna(cell) is True else str(cell) for cell in column], pa.string())


def _plain(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_dictionary(cells.type):
        chunks = cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]
        names = [pa.DictionaryArray.from_arrays(one.indices, _plain(one.dictionary)) for one in chunks]
        return pa.chunked_array([one.dictionary_decode() for one in names] or [pa.array([], pa.string())])
    if pa.types.is_string_view(cells.type) or pa.types.is_large_string(cells.type) or pa.types.is_null(cells.type):
        return cells.cast(pa.string())
    if pa.types.is_floating(cells.type):
        return pc.if_else(pc.is_nan(cells := cells.cast(pa.float64())), None, cells)
    if pa.types.is_nested(cells.type):
        return pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], pa.string())
    return cells
