"""How the methods fare on four kinds of book, by `varcore backtest`.

    python benchmarks/forecasts.py DATA              # 2014 to 2023; writes the tables in docs/backtests.md
    python benchmarks/forecasts.py DATA --choosing   # 2009 to 2013; only prints them

That page lists the files of the folder DATA, and their sources.
"""

import re
import tempfile
from argparse import ArgumentParser
from pathlib import Path

import pandas as pd
from forecast_books import KINDS
from harness import varcore

PAGE = Path(__file__).resolve().parents[1] / "docs" / "backtests.md"
METHODS = [
    "garch-historical",
    "filtered-historical",
]
OTHERS = ["student-t", "historical", "normal"]  # only for the stocks
REPORTING, CHOOSING = ("2014-01-01", "2023-12-31"), ("2009-01-01", "2013-12-31")
TESTS = {"kupiec_p": "Kupiec", "conditional_p": "conditional", "avar_p": "AVaR"}


def tested(kind: str, data: Path, folder: Path, horizon: int, period: tuple[str, str]) -> pd.DataFrame:
    """A row for each book, method and level."""
    folder.mkdir()
    keys = f"methods = {METHODS + OTHERS * (kind == 'stocks')}\nlevels = [0.99, 0.975]\nhorizon_days = {horizon}\n"
    (folder / "run.toml").write_text(f"{keys}{KINDS[kind](data, folder)}[covariance]\nwindow = 1000\n")
    found = varcore("backtest", folder / "run.toml", "--from", period[0], "--to", period[1], "--direct")
    return pd.DataFrame(found.document["results"]).query("node != 'total'").assign(kind=kind)


def table(rows: pd.DataFrame) -> str:
    """Each cell has the figure at 99%, and then that at 97.5%."""
    lines = [["books", "method", "exceptions, %", *TESTS.values(), "pinball loss"], ["---"] * (4 + len(TESTS))]
    for kind, own in rows.groupby("kind", sort=False):
        by_book = own.set_index(["method", "level", "node"]).sort_index()
        for method in own.method.unique():
            cells = []
            for level in (0.99, 0.975):
                books, peer = by_book.loc[method, level], by_book.loc["filtered-historical", level]
                passed = [str((books[test].astype(float) > 0.05).sum()) for test in TESTS]
                pinball = (books.quantile_loss / peer.quantile_loss).mean()
                cells.append([f"{100 * books.exceptions.sum() / books.days.sum():.2f}", *passed, f"{pinball:.3f}"])
            title = f"{len(books)} of {kind}" if method == METHODS[0] else ""
            lines.append([title, f"`{method}`", *map(" / ".join, zip(*cells, strict=True))])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    parser = ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--choosing", action="store_true")
    parser.add_argument("--horizons", type=int, nargs="+", choices=[1, 10], default=[10, 1])
    asked = parser.parse_args()
    for horizon in asked.horizons:
        with tempfile.TemporaryDirectory() as scratch:
            period = CHOOSING if asked.choosing else REPORTING
            rows = [tested(kind, asked.data.resolve(), Path(scratch, kind), horizon, period) for kind in KINDS]
        print(f"horizon_days = {horizon}\n{(text := table(pd.concat(rows)))}", flush=True)
        if not asked.choosing:
            marked = rf"(<!-- horizon {horizon} -->\n\n)(\|.*\n)*"
            PAGE.write_text(re.sub(marked, rf"\g<1>{text}", PAGE.read_text()))


if __name__ == "__main__":
    main()
