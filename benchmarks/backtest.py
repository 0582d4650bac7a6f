"""A year's backtest of 100,000 positions on 3,000 stocks, beside as many runs.

`python backtest.py 200` takes that many books.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
from harness import analytic, best_run, fresh_run, machine, report, varcore

TWO = ("--workers", 2)
DAYS = 250


def main(folder: Path, books: int) -> None:
    print(machine())
    fresh_run(warm := analytic(folder / "warm", 50, 500, 3))
    start_up = best_run(3, warm, *TWO).seconds
    run_file = analytic(folder / "book", 3000, 100_000, books, 510 + DAYS)
    run_file.write_text(run_file.read_text().replace(f"window = {510 + DAYS}", "window = 500"))
    run = best_run(3, run_file, *TWO)
    shutil.rmtree(run_file.with_name(".varcore"))
    days = pd.bdate_range(end=run.document["as_of"], periods=DAYS + 1).date
    tested = varcore("backtest", run_file, "--from", days[0], "--to", days[-1], "--direct", *TWO)
    assert tested.row()["days"] == DAYS
    print(f"start-up: {start_up:.1f} s\na run: {run}")
    ratio = (tested.seconds - start_up) / (DAYS * (run.seconds - start_up))
    report(f"a backtest of {books} books / {DAYS} runs, start-up aside", ratio, "≤ 0.25", str(tested))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 20)
