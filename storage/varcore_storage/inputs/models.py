"""Models of moves that a user hands in: a covariance, or a vendor's loadings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from varcore.arrays import FloatArray, IntArray
from varcore.errors import InputError
from varcore.market.loadings import Loadings, square_root
from varcore.words import quoted, some
from varcore_storage.inputs import limits, numbers, ore
from varcore_storage.inputs.columns import categories, clean_name
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names, width
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.tables.table import Table
from varcore_storage.inputs.tables.text import TextTable
from varcore_storage.inputs.vocabulary import COVARIANCE, LOADINGS, plain


@dataclass(frozen=True)
class GivenModel:
    factors: list[str]
    loadings: Loadings
    understood: str
    sparse: bool = False  # a list of pairs, in which what is not listed is zero


def read_loadings(source: Source, problems: Problems) -> GivenModel:
    table = open_table(source, by_names(LOADINGS), problems)
    at = LOADINGS.match(table.header, source)
    if missing := [column for column in LOADINGS.columns if column not in at]:
        raise InputError(f'{source.name}: there is no column "{missing[0]}" among {some(table.header)}. Add it.')
    drivers = [index for index in _named(table) if index not in at.values()]
    rows, names, values = _read_matrix(table, at["factor"], [at["specific_variance"], *drivers])
    faults = Problems()
    faults.add_rows(
        source,
        rows,
        values[:, 0] < 0,
        lambda row: f'column "specific_variance": {values[row, 0]:g} is negative. Give a variance.',
    )
    faults.raise_if_any()
    understood = f"{table.description}; {len(names):,} factors on {len(drivers):,} drivers"
    return GivenModel(names, Loadings(np.ascontiguousarray(values[:, 1:]), np.sqrt(values[:, 0])), understood)


def read_covariance(source: Source, problems: Problems) -> GivenModel:
    table = open_table(source, by_names(COVARIANCE), problems)
    sparse = _is_list_of_pairs(table)
    names, matrix = _read_pairs(table, problems) if sparse else _read_square(table)
    try:
        root, repair = square_root(matrix, names)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    if repair:
        problems.notice("repair", f"{source.name}: {repair}")
    if (
        len(names) > 1
        and np.array_equal(matrix.diagonal(), np.ones(len(names)))
        and np.count_nonzero(matrix) > len(names)
    ):
        problems.concern(
            "covariance", f"{source.name} has ones on its diagonal. It is used as a covariance, not as correlations."
        )
    described = table.description.partition(", header")[0] if sparse else table.description
    understood = f"{described}; {'pairs' if sparse else 'a square'} of {len(names):,} factors"
    return GivenModel(names, Loadings(root, np.zeros(len(names))), understood, sparse)


def _named(table: Table) -> list[int]:
    ignored = table.source.options.get("ignore", [])
    return [
        index
        for index, name in enumerate(table.header)
        if name and name not in ignored and not name.startswith("__index_level_")
    ]


def _check_size(source: Source, factors: int) -> None:
    if not 0 < factors <= limits.DENSE_FACTORS:
        raise InputError(
            f"{source.name}: it has {factors:,} factors, and a covariance may have 1 to {limits.DENSE_FACTORS:,}. "
            "For more, give loadings or prices."
        )


def _read_square(table: Table) -> tuple[list[str], FloatArray]:
    labels = [at for at, name in enumerate(table.header) if name.lower() in ("factor", "__index_level_0__")]
    label = labels[0] if labels else 0
    columns = [index for index in _named(table) if index != label]
    _check_size(table.source, len(columns))
    _, names, values = _read_matrix(table, label, columns)
    across = [clean_name(table.header[index]) for index in columns]
    if sorted(across) != sorted(names):
        odd = sorted(set(across) ^ set(names)) or [name for name in names if across.count(name) > 1]
        raise InputError(
            f"{table.source.name}: its rows and columns differ in {some(odd)}. Give each factor one of each."
        )
    place = {name: index for index, name in enumerate(across)}
    return names, values if across == names else values[:, [place[name] for name in names]]


def _read_matrix(table: Table, label: int, columns: Sequence[int]) -> tuple[IntArray, list[str], FloatArray]:
    """Row numbers, the distinct names in one column, and the finite numbers in others."""
    faults, reader = Problems(), table.number_reader(columns)
    rows, names, blocks = [np.empty(0, int)], [], [np.empty((0, len(columns)))]
    for batch in table.batches([label, *columns]):
        codes, distinct = categories(batch.columns[0])
        cells, size = batch.columns[1:], len(batch.rows)
        if len({column.type for column in cells}) > 1:
            cells = [column.cast(pa.string()) for column in cells]
        parsed = reader(pa.concat_arrays(cells))

        def describe(at: int, parsed: numbers.Parsed = parsed, size: int = size) -> str:
            why = "it is empty. Give a number." if np.isnan(parsed.values[at]) else parsed.fault(at)
            why += f" To skip a column, set {table.source.setting('ignore')}." * ("is not a number" in why)
            return f"column {quoted(table.header[columns[at // size]])}: {why}"

        faults.add_rows(table.source, np.tile(batch.rows, len(columns)), ~np.isfinite(parsed.values), describe)
        rows.append(batch.rows)
        names += [distinct[code] for code in codes]
        blocks.append(parsed.values.reshape(len(columns), size).T)
    numbered, first = np.concatenate(rows), dict(zip(names[::-1], range(len(names) - 1, -1, -1), strict=True))
    repeated = np.array([not text or first[text] != index for index, text in enumerate(names)], bool)
    faults.add_rows(
        table.source, numbered, repeated, lambda at: f'column "factor": {quoted(names[at])} is empty or comes twice.'
    )
    faults.raise_if_any()
    return numbered, names, np.vstack(blocks)


def _is_list_of_pairs(table: Table) -> bool:
    header = table.header[: width(table.header)]
    if len(header) != 3:
        return False
    if plain(header[1]) == "factor2" and plain(header[2]) in ("value", "covariance"):
        return True
    headless = bool(header[0] and not COVARIANCE.meaning(header[0]) and numbers.readings(header[2]))
    if headless and isinstance(table, TextTable):
        table.use_header_as_data()
    return headless


def _read_pairs(table: Table, problems: Problems) -> tuple[list[str], FloatArray]:
    """Rows of factor, factor and value, for one triangle or both."""
    batch, faults, name = table.read([0, 1, 2]), Problems(), table.source.name
    number: dict[str, int] = {}
    one, other = (
        np.array([number.setdefault(ore.factor_key(text), len(number)) for text in distinct], int)[codes]
        for codes, distinct in map(categories, batch.columns[:2])
    )
    _check_size(table.source, len(number))
    parsed = table.number_reader([2])(batch.columns[2])
    values, low, high = parsed.values, np.minimum(one, other), np.maximum(one, other)
    faults.add_rows(table.source, batch.rows, ~np.isfinite(values), lambda at: f"column 3: {parsed.fault(at)}")
    faults.raise_if_any()
    matrix = np.zeros((len(number), len(number)))
    matrix[low, high] = values
    faults.add_rows(
        table.source,
        batch.rows,
        ~np.isclose(matrix[low, high], values, rtol=1e-9, atol=0),
        lambda at: f"column 3: this pair is {values[at]:g} here and {matrix[low[at], high[at]]:g} later. Keep one.",
    )
    faults.raise_if_any()
    matrix[high, low] = matrix[low, high]
    listed = np.flatnonzero(np.isin(np.arange(len(number)), low[low == high]))
    names = list(number)
    if lost := sorted(set(names) - {names[index] for index in listed}):
        problems.notice("no variance", f"{name} has covariances but no variance for {some(lost)}; they are left out.")
    return [names[index] for index in listed], matrix[np.ix_(listed, listed)]
