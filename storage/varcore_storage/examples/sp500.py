"""Real prices of twenty S&P 500 stocks, which skfolio bundles, and a generated book of several desks."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from varcore.errors import InputError
from varcore_storage.examples.book import positions_table, prepare, write_csv

# Each book's number of positions, their types, and the share of them that are long.
_DESKS = {
    "cash/long-only": (30, ["stock"], 1.0),
    "cash/long-short": (40, ["stock"], 0.5),
    "derivatives/market-making": (200, ["call", "put"], 0.45),
    "derivatives/overwriting": (40, ["call"], 0.0),
    "derivatives/protection": (40, ["put"], 1.0),
    "treasury/hedges": (10, ["future"], 0.0),
}
_RUN_FILE = """\
# Prices: twenty S&P 500 stocks, from the skfolio package (BSD-3-Clause). The positions are generated.
levels = [0.95, 0.99]
methods = ["delta-normal", "normal", "student-t", "mixture"]
rate = 0.04

[inputs]
positions = "positions.csv"
prices = "prices.csv"
"""


def real_stocks(with_index: bool = False) -> Any:
    """A DataFrame of dates by tickers."""
    try:
        from skfolio.datasets import load_sp500_dataset, load_sp500_index
    except ImportError:
        raise InputError(
            'This example takes its prices from skfolio. In varcore\'s source folder: pip install ".[examples]"'
        ) from None
    return load_sp500_dataset().join(load_sp500_index()) if with_index else load_sp500_dataset()


def write_sp500(folder: Path) -> Path:
    frame = real_stocks().loc["2015":]
    run_file = prepare(folder, _RUN_FILE, ["positions.csv", "prices.csv"])
    names, prices, dates = list(frame.columns), frame.to_numpy(), frame.index.to_numpy().astype("datetime64[D]")
    write_csv([pa.table({"date": dates} | dict(zip(names, prices.T, strict=True)))], folder / "prices.csv")

    random = np.random.default_rng(0)
    books = [book for book, (count, _, _) in _DESKS.items() for _ in range(count)]
    kinds = np.concatenate([random.choice(types, count) for count, types, _ in _DESKS.values()])
    direction = np.where(random.random(len(books)) < [_DESKS[book][2] for book in books], 1.0, -1.0)
    volatility = np.diff(np.log(prices[-253:]), axis=0).std(axis=0) * np.sqrt(252)
    factor = random.integers(len(names), size=len(books))
    table = positions_table(
        random, pa.array(books), kinds, factor, direction, pa.array(names), prices[-1], volatility, dates[-1]
    )
    write_csv([table], folder / "positions.csv")
    return run_file
