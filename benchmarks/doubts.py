"""False alarms on real prices, and the share of planted faults that are mended or doubted.

    python benchmarks/doubts.py [RUN.toml]

The run file names `sensitivities` (book, factor, delta) and wide Parquet `prices` that reach back to 2010. Without one,
forty books are drawn on the twenty stocks that skfolio bundles.
"""

import io
import json
import shutil
import sys
import tempfile
import tomllib
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import machine, report

from varcore_flows.cli import main as command

DATES = [
    *("2014-03-31", "2014-10-15", "2015-03-31", "2015-08-25", "2016-02-11", "2016-06-27", "2016-11-30", "2017-05-31"),
    *("2017-11-30", "2018-02-08", "2018-07-31", "2018-12-24", "2019-05-31", "2019-10-31", "2020-02-27", "2020-03-16"),
    *("2020-03-31", "2020-11-09", "2021-04-30", "2021-11-30", "2022-06-16", "2022-11-10", "2023-03-13", "2023-10-31"),
]
METHODS = ["normal", "student-t", "historical", "filtered-historical"]
WINDOW, MUCH = 1000, 0.25
Random = np.random.Generator


def age(random: Random) -> int:
    """Days before the run. Most faults are recent, since those are the ones that move VaR."""
    return int(random.integers(1, 30 if random.random() < 0.8 else 900))


def split(column: np.ndarray, random: Random) -> None:
    column[: -age(random)] *= random.choice([1.25, 1.5, 2, 3, 4, 10, 0.5, 0.1])


def bad_tick(column: np.ndarray, random: Random) -> None:
    column[-age(random)] *= random.choice([0.01, 0.1, 10, 100, *np.exp(random.uniform(-0.7, 0.7, 8))])


def wrong_unit(column: np.ndarray, random: Random) -> None:
    column[-age(random) - random.integers(1, 30) :][: random.integers(2, 30)] *= 100


def frozen(column: np.ndarray, random: Random) -> None:
    end = len(column) - age(random)
    start = max(end - random.integers(10, 80), 0)
    column[start:end] = column[start]


def still_frozen(column: np.ndarray, random: Random) -> None:
    days = random.integers(11, 80)
    column[-days:] = column[-days]


def missing_last(column: np.ndarray, random: Random) -> None:
    column[-random.integers(1, 15) :] = np.nan


def long_gap(column: np.ndarray, random: Random) -> None:
    column[-(end := age(random)) - random.integers(3, 60) : -end] = np.nan


def shifted(column: np.ndarray, random: Random) -> None:
    column[:] = pd.Series(column).shift(random.choice([-1, 1])).to_numpy()


def weekends(prices: pd.DataFrame, random: Random) -> pd.DataFrame:
    return prices.resample("D").ffill()


def hole(prices: pd.DataFrame, random: Random) -> pd.DataFrame:
    return prices.drop(prices.index[-(end := age(random)) - random.integers(12, 80) : -end])


def absent_rows(prices: pd.DataFrame, random: Random) -> pd.DataFrame:
    return prices[np.append(random.random(len(prices) - 1) > random.uniform(0.2, 0.7), True)]


def in_series(fault: Callable[[np.ndarray, Random], None], count: int = 1) -> Any:
    """The fault in so many holdings of each book."""

    def plant(prices: pd.DataFrame, books: pd.DataFrame, random: Random) -> pd.DataFrame:
        values = prices.to_numpy(copy=True)
        chosen = books.groupby("book").sample(count, random_state=random).factor.unique()
        for place in prices.columns.get_indexer(chosen):
            fault(values[:, place], random)
        return pd.DataFrame(values, prices.index, prices.columns)

    return plant


FAULTS = {
    **{fault.__name__: in_series(fault) for fault in (split, bad_tick, wrong_unit)},
    **{fault.__name__: in_series(fault, 4) for fault in (frozen, still_frozen, missing_last, long_gap, shifted)},
    **{fault.__name__: lambda prices, _, random, f=fault: f(prices, random) for fault in (weekends, hole, absent_rows)},
}


def run(folder: Path, prices: pd.DataFrame, books: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, set[str]]]:
    """Each book's VaR by method, and its doubts by kind and series."""
    prices.reset_index().to_parquet(folder / "prices.parquet")
    books.to_csv(folder / "books.csv", index=False)
    inputs = '[inputs]\nprices = "prices.parquet"\nsensitivities = "books.csv"'
    (folder / "run.toml").write_text(f"levels = [0.99]\nmethods = {METHODS}\n{inputs}\n[covariance]\nwindow = {WINDOW}")
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        if command(["run", str(folder / "run.toml"), "--direct", "--json"]):
            raise SystemExit(err.getvalue())
    shutil.rmtree(folder / ".varcore")
    document, doubted = json.loads(out.getvalue()), defaultdict(set)
    for doubt in document["doubts"]:
        for node in doubt["nodes"]:
            doubted[node].add(":".join([doubt["kind"], *doubt["series"]]))
    return pd.DataFrame(document["results"]).pivot(index="node", columns="method", values="var").drop("total"), doubted


def unchecked(prices: pd.DataFrame, books: pd.DataFrame) -> pd.Series:
    """Each book's EWMA deviation, with every row taken for a day and every price at its word."""
    deltas = books.pivot_table("delta", "factor", "book", "sum", fill_value=0)
    gains = prices[deltas.index].ffill().pct_change().fillna(0) @ deltas
    return np.sqrt((gains**2).ewm(alpha=0.06).mean().iloc[-1])


def one_date(day: str, prices: pd.DataFrame, books: pd.DataFrame) -> tuple[list[set[str]], Counter[tuple[str, str]]]:
    prices, counts = prices[:day].iloc[-WINDOW - 50 :], Counter[tuple[str, str]]()
    with tempfile.TemporaryDirectory() as folder:
        truth, alarms = run(Path(folder), prices, books)
        for number, (name, plant) in enumerate(FAULTS.items()):
            faulty = plant(prices, books, np.random.default_rng([number, *map(int, day.split("-"))]))
            found, doubted = run(Path(folder), faulty, books)
            off = (found / truth - 1).abs().max(axis=1) > MUCH
            would_be = (unchecked(faulty, books) / unchecked(prices, books) - 1).abs() > MUCH
            for book in truth.index[off | would_be]:
                counts[name, "doubted" if doubted[book] - alarms[book] else "missed" if off[book] else "mended"] += 1
    return [alarms[book] for book in truth.index], counts


def inputs(run_file: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    if run_file:
        files = {
            role: Path(run_file).parent / name
            for role, name in tomllib.loads(Path(run_file).read_text())["inputs"].items()
        }
        prices = pd.read_parquet(files["prices"]).set_index("date").astype(float)
        return prices.set_axis(pd.to_datetime(prices.index)), pd.read_csv(files["sensitivities"], keep_default_na=False)
    from skfolio.datasets import load_sp500_dataset

    prices, random = load_sp500_dataset().rename_axis("date"), np.random.default_rng(0)
    rows = [
        (f"book-{book}", name, 1e5 * (-1 if book % 2 and at % 2 else 1))
        for book in range(40)
        for at, name in enumerate(random.choice(prices.columns, 10, replace=False))
    ]
    return prices, pd.DataFrame(rows, columns=["book", "factor", "delta"])


def main(run_file: str | None) -> None:
    print(machine())
    prices, books = inputs(run_file)
    dates = [day for day in DATES if pd.Timestamp(day) <= prices.index[-1]]
    with ProcessPoolExecutor(2) as pool:
        outcomes = list(
            pool.map(one_date, dates, (prices[:day].iloc[-WINDOW - 50 :] for day in dates), [books] * len(dates))
        )
    alarms, counts = [kinds for found, _ in outcomes for kinds in found], sum((one for _, one in outcomes), Counter())
    kinds = Counter(doubt.partition(":")[0] for found in alarms for doubt in found)
    report(
        f"share of {len(alarms)} books and dates with a doubt", np.mean([*map(bool, alarms)]), "≤ 0.1", str(dict(kinds))
    )
    table = pd.Series(counts).unstack(fill_value=0).reindex(columns=["mended", "doubted", "missed"], fill_value=0)
    print(table)
    caught = 1 - table.missed.sum() / table.to_numpy().sum()
    report(f"share mended or doubted, of {table.to_numpy().sum():,} that move VaR by a quarter", caught, "≥ 0.95")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
