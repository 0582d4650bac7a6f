"""A generated book of stocks, futures and options, and the files of an example."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from varcore.arrays import FloatArray, IntArray
from varcore.errors import InputError


def prepare(folder: Path, run_file: str, inputs: Sequence[str]) -> Path:
    """Write the run file. A folder may be written again, but a user's own files are never replaced."""
    path = folder / "run.toml"
    try:
        ours = path.is_file() and path.read_text(errors="replace") == run_file
        if not ours and (taken := [name for name in ["run.toml", *inputs] if (folder / name).exists()]):
            raise InputError(f"{folder / taken[0]} exists, and would be replaced. Name a new folder.")
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(run_file)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another folder.") from None
    return path


def positions_table(
    random: np.random.Generator,
    books: pa.Array,
    kinds: np.ndarray,
    factor: IntArray,
    direction: FloatArray,
    names: pa.Array,
    spot: FloatArray,
    volatility: FloatArray,
    as_of: np.datetime64,
    before: int = 0,
) -> pa.Table:
    """Positions of about 100,000 in underlying value each. `spot` and the yearly `volatility` are by factor.

    So many stand `before` them in their file.
    """
    count, price = len(kinds), spot[factor]
    option = (kinds == "call") | (kinds == "put")
    multiplier = np.where(kinds == "stock", 1, 100)
    quantity = direction * np.ceil(random.lognormal(np.log(1e5), 0.7, count) / (price * multiplier))
    expiry = as_of.astype("datetime64[D]") + random.choice([23, 51, 79, 170, 352], count)
    return pa.table(
        {
            "id": pc.binary_join_element_wise("T", pa.array(before + np.arange(1, count + 1)).cast(pa.string()), ""),
            "book": books,
            "type": kinds,
            "underlying": names.take(factor),
            "quantity": quantity.astype(int),
            "multiplier": multiplier,
            "strike": pa.array(np.round(price * random.uniform(0.85, 1.15, count), 2), mask=~option),
            "expiry": pa.array(expiry, mask=~option),
            "volatility": pa.array(np.round(volatility[factor] * random.uniform(0.9, 1.3, count), 4), mask=~option),
        }
    )


def write_csv(tables: Iterable[pa.Table], path: Path) -> None:
    with path.open("wb") as file:
        for table in tables:
            if not file.tell():
                file.write(f"{','.join(table.column_names)}\n".encode())
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
