"""A simulated market of any size, with fat tails and changing volatility, and a random book on it."""

from collections.abc import Iterator
from itertools import pairwise, starmap
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from varcore.arrays import FloatArray
from varcore_storage.examples.book import positions_table, prepare, write_csv

_LAST_DAY = np.datetime64("2024-12-31")
_SECTORS = 20
_SLICE = 5000  # factors made at a time; a larger market is written as zarr
_BATCH = 1_000_000  # positions made at a time
_RUN_FILE = """\
# Simulated prices and positions: {factors:,} factors, {positions:,} positions, {books:,} books, seed {seed}.
levels = [0.95, 0.99]
rate = 0.03

[inputs]
positions = "positions.csv"
prices = "{prices}"

[covariance]
estimator = "factor"
window = {days}
"""


def write_synthetic(folder: Path, factors: int, positions: int, books: int, days: int, seed: int) -> Path:
    """`days` is the number of daily moves."""
    prices_name = "prices.zarr" if factors > _SLICE else "prices.parquet"
    text = _RUN_FILE.format(factors=factors, positions=positions, books=books, days=days, seed=seed, prices=prices_name)
    run_file = prepare(folder, text, ["positions.csv", prices_name])
    random = np.random.default_rng(seed)
    names = [f"F{index:06d}" for index in range(factors)]
    dates = np.busday_offset(_LAST_DAY, np.arange(-days, 1))
    volatility = random.uniform(0.15, 0.6, factors)
    slices = _price_slices(random, volatility, days)
    if factors > _SLICE:
        spot = _write_zarr(folder / prices_name, dates, names, slices)
    else:
        prices = next(slices)
        pq.write_table(pa.table({"date": dates} | dict(zip(names, prices.T, strict=True))), folder / prices_name)
        spot = prices[-1]

    paths = pa.array([f"division-{book // 50 + 1}/desk-{book // 10 + 1}/book-{book + 1}" for book in range(books)])
    named = pa.array(names)

    def batch(start: int, stop: int) -> pa.Table:
        kinds = random.choice(["stock", "future", "call", "put"], stop - start, p=[0.25, 0.05, 0.35, 0.35])
        direction = random.choice([1.0, -1.0], stop - start)
        factor, book = (start + random.permutation(stop - start)) % factors, paths.take(np.arange(start, stop) % books)
        return positions_table(random, book, kinds, factor, direction, named, spot, volatility, dates[-1], start)

    write_csv(starmap(batch, pairwise([*range(0, max(positions, 1), _BATCH), positions])), folder / "positions.csv")
    return run_file


def _price_slices(random: np.random.Generator, volatility: FloatArray, days: int) -> Iterator[FloatArray]:
    """(days + 1, n) prices that share a market, sectors, and each day's level of volatility."""
    mood = np.zeros(days)
    for day in range(1, days):
        mood[day] = 0.97 * mood[day - 1] + 0.06 * random.standard_normal()
    level = (np.exp(mood) * np.sqrt(4 / random.chisquare(6, days)))[:, None]
    market, sectors = random.standard_normal((days, 1)), random.standard_normal((days, _SECTORS))
    for start in range(0, len(volatility), _SLICE):
        daily = volatility[start : start + _SLICE] / np.sqrt(252)
        beta, count = random.uniform(0.3, 0.7, len(daily)), len(daily)
        common = beta * market + 0.35 * sectors[:, random.integers(_SECTORS, size=count)]
        moves = level * daily * (common + np.sqrt(1 - beta**2 - 0.35**2) * random.standard_normal((days, count)))
        logs = np.vstack([np.zeros(count), np.cumsum(moves, axis=0)])
        yield random.uniform(20, 200, count) * np.exp(logs - logs[-1])


def _write_zarr(path: Path, dates: np.ndarray, names: list[str], slices: Iterator[FloatArray]) -> FloatArray:
    import xarray
    import zarr

    xarray.Dataset(coords={"date": dates, "factor": np.array(names, object)}).to_zarr(
        path, mode="w", consolidated=False
    )
    array = zarr.open_group(path).create_array(
        "price",
        shape=(len(dates), len(names)),
        chunks=(len(dates), _SLICE),
        dtype="float64",
        fill_value=np.nan,
        compressors=None,
        dimension_names=("date", "factor"),
    )
    spots = []
    for index, prices in enumerate(slices):
        array[:, index * _SLICE : (index + 1) * _SLICE] = prices
        spots.append(prices[-1].copy())
    return np.concatenate(spots)
