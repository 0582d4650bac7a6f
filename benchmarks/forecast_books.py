"""The books that `forecasts.py` tests, each kind as a run file in a folder of its own."""

from pathlib import Path

import numpy as np
import pandas as pd

BOOKS, AS_OF = 20, pd.Timestamp("2013-12-31")
FLOATING = ["USD", "JPY", "CZK", "GBP", "HUF", "PLN", "SEK", "CHF", "NOK", "AUD", "CAD", "KRW", "NZD", "SGD", "ZAR"]
# Each leg's type, strike over the spot, and contracts.
STRATEGIES = {
    "put": [("put", 0.95, 1)],
    "far-put": [("put", 0.85, 1)],
    "call": [("call", 1.02, 1)],
    "straddle": [("call", 1.0, 1), ("put", 1.0, 1)],
    "strangle": [("call", 1.05, 1), ("put", 0.92, 1)],
    "put-spread": [("put", 0.98, 1), ("put", 0.9, -1)],
    "reversal": [("call", 1.05, 1), ("put", 0.95, -1)],
    "covered-call": [("stock", np.nan, 1), ("call", 1.03, -1)],
    "collar": [("stock", np.nan, 1), ("put", 0.95, 1), ("call", 1.05, -1)],
    "condor": [("put", 0.88, -1), ("put", 0.95, 1), ("call", 1.04, 1), ("call", 1.1, -1)],
}


def _sizes(random: np.random.Generator, count: int, hedged: bool) -> np.ndarray:
    sizes = random.lognormal(0, 1, count)
    if hedged:
        sizes[::2] *= -sizes[1::2].sum() / sizes[::2].sum()
    return sizes


def _name(book: int) -> str:
    return f"{'hedged' if book % 2 else 'outright'}-{book // 2}"


def stocks(data: Path, folder: Path) -> str:
    books = Path(__file__).with_name("forty_books.csv").resolve()
    return f"[inputs]\nsensitivities = '{books}'\nprices = '{data / 'us-stocks.parquet'}'\n"


def currencies(data: Path, folder: Path) -> str:
    """Six of fifteen, against the euro. Of the outright books every other one is short."""
    random, rows = np.random.default_rng(1), []
    (1 / pd.read_csv(data / "fx-per-eur.csv", index_col=0)[FLOATING]).to_csv(folder / "prices.csv")
    for book in range(BOOKS):
        sizes = 1e5 * _sizes(random, 6, bool(book % 2)) * (-1 if book % 4 == 2 else 1)
        rows += zip([_name(book)] * 6, random.choice(FLOATING, 6, replace=False), sizes.round(), strict=True)
    pd.DataFrame(rows, columns=["book", "factor", "delta"]).to_csv(folder / "books.csv", index=False)
    return "[inputs]\nsensitivities = 'books.csv'\nprices = 'prices.csv'\n"


def bonds(data: Path, folder: Path) -> str:
    """Six Treasuries of 2 to 30 years. The hedged books have about no duration."""
    random, rows = np.random.default_rng(2), []
    for book in range(BOOKS):
        years = np.sort(random.uniform(2, 29.5, 6))
        faces = 1e7 * _sizes(random, 6, bool(book % 2)) * (-1 if book % 4 == 2 else 1) * 0.03 / -np.expm1(-0.03 * years)
        maturities = (AS_OF + pd.to_timedelta((365 * years).round(), "D")).date
        rows += zip([_name(book)] * 6, faces.round(-3), maturities, strict=True)
    table = pd.DataFrame(rows, columns=["book", "quantity", "maturity"])
    table.assign(type="bond", coupon=0.03).to_csv(folder / "books.csv", index=False)
    curve = f"[curves.USD]\nfile = '{data / 'us-treasury-yields.csv'}'\nquotes = 'par'\n"
    return f"as_of = {AS_OF.date()}\n[inputs]\npositions = 'books.csv'\n{curve}"


def options(data: Path, folder: Path) -> str:
    """Ten strategies on the S&P 500, each long and short, of one to three months, whose volatilities move with VIX."""
    index, vix = (pd.read_csv(data / name, index_col=0).iloc[:, -1] for name in ("sp500.csv", "vix.csv"))
    pd.DataFrame({"SPX": index, "VIX": vix}).dropna().to_csv(folder / "prices.csv")
    spot, rows = index[str(AS_OF.date())], []
    for at, (name, legs) in enumerate(STRATEGIES.items()):
        expiry = (AS_OF + pd.Timedelta(days=30 * (1 + at % 3))).date()
        for side, sign in (("long", 1), ("short", -1)):
            for kind, strike, contracts in legs:
                row = {"book": f"{side}-{name}", "type": kind, "quantity": 10 * sign * contracts}
                terms = {"strike": round(strike * spot, 2), "expiry": expiry, "volatility_factor": "VIX"}
                rows.append(row if kind == "stock" else row | terms | {"volatility": round(0.68 - 0.5 * strike, 3)})
    pd.DataFrame(rows).assign(underlying="SPX", multiplier=100).to_csv(folder / "books.csv", index=False)
    return f"as_of = {AS_OF.date()}\n[inputs]\npositions = 'books.csv'\nprices = 'prices.csv'\n"


KINDS = {"stocks": stocks, "currencies": currencies, "bonds": bonds, "options": options}
