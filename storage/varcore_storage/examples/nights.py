"""Seven nights of a generated fund in October 2018, on real prices, with limits, a benchmark and one large trade."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from varcore_storage import Json
from varcore_storage.examples.book import prepare, write_csv
from varcore_storage.examples.sp500 import real_stocks

NIGHTS = np.busday_offset(np.datetime64("2018-10-04"), np.arange(7)).astype(str).tolist()
_RUN_FILE = f"""\
# Stocks and the S&P 500 are from the skfolio package (BSD-3-Clause), and VIX from the arch package (NCSA).
# The positions are generated.
name = "demo-fund"
as_of = {NIGHTS[-1]}
currency = "USD"
rate = 0.022
nav = 1e8
methods = ["garch-historical", "student-t", "normal"]

[inputs]
positions = "positions/{{as_of}}.csv"
prices = "prices.csv"

[benchmark]
factor = "SP500"

[stress]
scenarios = "built-in"

[[limit]]
max_percent = 4

[[limit]]
max_ratio = 2

[[limit]]
node = "equity/*"
max = 1.8e6

[[limit]]
node = "options"
max = 1e6
"""
# Each book's stocks, and the money in each on the first night.
_STOCKS = {
    "equity/core": dict.fromkeys(["JNJ", "PG", "KO", "PEP", "WMT", "XOM", "CVX", "JPM", "PFE", "MRK"], 4.5e6),
    "equity/growth": {"AAPL": 8e6, "MSFT": 8e6, "UNH": 6e6, "HD": 5e6, "AMD": 1.5e6},
    "equity/pairs": {"BAC": 5e6, "JPM": -5e6, "LLY": 4e6, "MRK": -4e6},
}
# Each one's book, type, strike, expiry and contracts, and its volatility over VIX.
_OPTIONS = [
    ("options/protection", "put", 2750, "2018-12-21", 60, 1.2),
    ("options/overwriting", "call", 2950, "2018-11-16", -80, 0.85),
    ("options/overwriting", "put", 2650, "2018-12-21", -110, 1.35),
]
_TRADE = "equity/growth", "AMD", 250_000  # shares, on the last night


def write_nights(folder: Path) -> Path:
    from arch.data import vix

    prices = real_stocks(with_index=True).loc["1998" : NIGHTS[-1]].join(vix.load()["vix"].rename("VIX"))
    run_file = prepare(folder, _RUN_FILE, ["positions", "prices.csv"])
    prices.rename_axis("date").to_csv(folder / "prices.csv")
    (folder / "positions").mkdir(exist_ok=True)
    first = prices.loc[NIGHTS[0]]
    stocks = [
        (book, name, round(money / first[name], -2)) for book, own in _STOCKS.items() for name, money in own.items()
    ]
    for night in NIGHTS:
        rows: list[Json] = [
            {"book": book, "type": "stock", "underlying": name, "quantity": shares}
            for book, name, shares in [*stocks, *[_TRADE] * (night == NIGHTS[-1])]
        ]
        for book, kind, strike, expiry, contracts, skew in _OPTIONS:
            terms = {"type": kind, "underlying": "SP500", "quantity": contracts, "multiplier": 100, "strike": strike}
            marks = {"volatility": round(skew * prices.loc[night, "VIX"] / 100, 4), "volatility_factor": "VIX"}
            rows.append({"book": book, **terms, "expiry": expiry, **marks})
        write_csv(
            [pa.table({name: [row.get(name) for row in rows] for name in rows[-1]})], folder / f"positions/{night}.csv"
        )
    return run_file
