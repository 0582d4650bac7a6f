"""Generated curves and prices, and a book of bonds, swaps, forwards and stocks on them. Nothing in it is real."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varcore.arrays import FloatArray
from varcore.market.curves import tenor_name
from varcore_storage.examples.book import prepare, write_csv

AS_OF, _DAYS, _ROWS_AT_ONCE = np.datetime64("2025-06-30"), 760, 250_000
# Each curve's tenors in months, and today's rates in percent at the short and the long end.
_CURVES = {
    "USD": ([1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360], 4.0, 4.7),
    "EUR": ([3, 6, 12, 24, 60, 120, 240, 360], 1.9, 3.1),
    "BBB": ([24, 84, 240], 0.6, 1.6),
}
_STOCKS = ["ALPHA", "BETA", "GAMMA", "DELTA", "OMEGA"]
# Each book's type, and its share of the positions.
_DESKS = {
    "rates/bills": ("bond", 0.05),
    "rates/government": ("bond", 0.25),
    "rates/swaps": ("swap", 0.35),
    "credit": ("bond", 0.25),
    "currency": ("fx-forward", 0.05),
    "equity": ("stock", 0.05),
}
_RUN_FILE = """\
# Everything here is generated.
currency = "USD"
methods = ["garch-historical", "normal", "student-t"]

[inputs]
positions = "positions.csv"
prices = "prices.csv"

[curves.USD]
file = "usd.csv"
quotes = "par"

[curves.EUR]
file = "eur.csv"
quotes = "zero"

[curves.BBB]
file = "bbb.csv"
quotes = "spread"
"""
_SCENARIOS = """\
[[scenario]]
name = "Rates up 100 bp"
shocks = { "USD:*" = 0.01, "EUR:*" = 0.01 }

[[scenario]]
name = "Steeper dollar curve"
twist = { "USD:2Y" = -0.0025, "USD:10Y" = 0.0025 }

[[scenario]]
name = "Spreads up 50 bp"
shocks = { "BBB:*" = 0.005 }
follow = true
"""


def write_rates(folder: Path, positions: int, seed: int, desks: Mapping[str, tuple[str, float]] = _DESKS) -> Path:
    files = ["positions.csv", "prices.csv", "scenarios.toml", *(f"{name.lower()}.csv" for name in _CURVES)]
    run_file, random = prepare(folder, _RUN_FILE, files), np.random.default_rng(seed)
    (folder / "scenarios.toml").write_text(_SCENARIOS)
    dates = {"date": np.busday_offset(AS_OF, np.arange(1 - _DAYS, 1))}
    shocks = random.standard_normal((12, _DAYS)) / np.sqrt(random.chisquare(8, _DAYS) / 6)
    walks = shocks.cumsum(axis=1) - shocks.sum(axis=1, keepdims=True)  # which end at zero
    levels = {"USD": 0.05 * walks[0], "EUR": 0.025 * (walks[0] + walks[1]), "BBB": 0.008 * (walks[2] - walks[3])}
    for (name, (months, _, _)), slope in zip(_CURVES.items(), walks[4:], strict=False):
        years = np.array(months)[:, None] / 12
        length = 1 - np.exp(-years / 3)
        rates = _today(name, years) + (0.3 + 0.7 * length) * levels[name] + 0.01 * (1 - length) * slope
        rates += random.normal(0, 0.003, rates.shape)
        columns = dict(zip(map(tenor_name, years.ravel().tolist()), rates.round(3), strict=True))
        write_csv([pa.table(dates | columns)], folder / f"{name.lower()}.csv")
    prices = {
        name: (100 * np.exp(0.01 * (walks[3] + own))).round(2) for name, own in zip(_STOCKS, walks[7:], strict=True)
    }
    prices["EURUSD"] = (1.17 * np.exp(0.003 * (walks[1] - walks[0]))).round(4)
    write_csv([pa.table(dates | prices)], folder / "prices.csv")
    starts = range(0, positions, _ROWS_AT_ONCE)
    write_csv(
        (_book(random, start, min(_ROWS_AT_ONCE, positions - start), desks) for start in starts),
        folder / "positions.csv",
    )
    return run_file


def _today(curve: str, years: FloatArray) -> FloatArray:
    _, short, long = _CURVES[curve]
    return short + (long - short) * (1 - np.exp(-years / 7))


def _book(random: np.random.Generator, before: int, count: int, desks: Mapping[str, tuple[str, float]]) -> pa.Table:
    chosen = random.choice(len(desks), count, p=[share for _, share in desks.values()])
    book, kind = np.array(list(desks))[chosen], np.array([kind for kind, _ in desks.values()])[chosen]
    bill, credit, swap, forward, stock = (
        book == "rates/bills",
        book == "credit",
        *(kind == one for one in ("swap", "fx-forward", "stock")),
    )
    years = np.where(bill | forward, random.uniform(0.05, 1, count), random.uniform(1, 30, count))
    in_euros = ~credit & ~stock & (random.random(count) < 0.3)
    rate = np.where(in_euros, _today("EUR", years), _today("USD", years)) + credit * _today("BBB", years)
    coupon, earned = (
        np.round(8 * (rate + random.normal(0, 0.6, count)).clip(0.25)) / 800,
        (rate + random.normal(0, 0.15, count)) / 100,
    )
    price = 100 + 100 * (coupon - earned) * (1 - (1 + earned / 2) ** (-2 * years)) / earned
    side = np.where(swap | forward, random.choice([-1, 1], count, p=[0.6, 0.4]), 1)
    return pa.table(
        {
            "id": pc.binary_join_element_wise("T", pa.array(before + np.arange(1, count + 1)).cast(pa.string()), ""),
            "book": book,
            "type": kind,
            "underlying": np.where(forward, "EURUSD", np.where(stock, random.choice(_STOCKS, count), "")),
            "currency": np.where(forward, "", np.where(in_euros, "EUR", "USD")),
            "quantity": side * random.integers(1, 50, count) * np.where(stock, 500, 100_000),
            "maturity": pa.array(AS_OF + (365 * years).astype(int), mask=stock),
            "coupon": pa.array(coupon, mask=bill | forward | stock),
            "frequency": pa.array(np.where(bill, 0, np.where(swap | in_euros, 1, 2)), mask=forward | stock),
            "day_count": np.where(credit, "30/360", ""),
            "price": pa.array(price.round(3), mask=~credit),
            "spread_curve": np.where(credit, "BBB", ""),
            "strike": pa.array(random.uniform(1.1, 1.24, count).round(4), mask=~forward),
        }
    )
