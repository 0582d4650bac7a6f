"""A whole historical run of a million bonds and swaps, beside QuantLib repricing a slice of them.

QuantLib's time leaves out reading, building its instruments and its curves, and is shared perfectly among the cores.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import QuantLib as ql
from harness import best_run, fresh_run, machine, report

from varcore_storage.examples.rates import AS_OF, write_rates

POSITIONS, SCENARIOS, SLICE, TIMED = 1_000_000, 500, 2000, 10
DESKS = {"rates/government": ("bond", 0.25), "credit": ("bond", 0.25), "rates/swaps": ("swap", 0.5)}


def book(folder: Path, positions: int) -> Path:
    run_file = write_rates(folder, positions, 0, DESKS)
    run_file.write_text(run_file.read_text().replace('"garch-historical", "normal", "student-t"', '"historical"'))
    return run_file


def quantlib_seconds(rows: pd.DataFrame) -> dict[str, float]:
    """For one instrument of each type under one scenario."""
    ql.Settings.instance().evaluationDate = today = ql.Date(str(AS_OF), "%Y-%m-%d")
    handle, every_day, random = ql.RelinkableYieldTermStructureHandle(), ql.NullCalendar(), np.random.default_rng(0)
    nodes = [today + ql.Period(months, ql.Months) for months in (0, 1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 372)]
    curves = [ql.ZeroCurve(nodes, random.normal(0.04, 5e-4, 12).tolist(), ql.Actual365Fixed()) for _ in range(TIMED)]
    index, held = ql.Sofr(handle), {"bond": [], "swap": []}
    for day in range(1, 400):
        if index.isValidFixingDate(today - day):
            index.addFixing(today - day, 0.04)
    for row in rows.itertuples():
        end, months = ql.Date(row.maturity, "%Y-%m-%d"), 12 // row.frequency
        start = end - ql.Period(months * (1 + int((end - today) / 365.25 * row.frequency)), ql.Months)
        calendar, roll = (every_day, ql.Unadjusted) if row.type == "bond" else (index.fixingCalendar(), ql.Following)
        dates = ql.Schedule(
            start, end, ql.Period(months, ql.Months), calendar, roll, roll, ql.DateGeneration.Backward, False
        )
        if row.type == "bond":
            one = ql.FixedRateBond(0, 100, dates, [row.coupon], ql.Thirty360(ql.Thirty360.BondBasis))
            one.setPricingEngine(ql.DiscountingBondEngine(handle))
        else:
            terms = ql.Swap.Receiver, 100, dates, row.coupon, ql.Actual360(), index
            one = ql.OvernightIndexedSwap(*terms, 0.0, 0, ql.Following, calendar, True)  # with telescopic value dates
            one.setPricingEngine(ql.DiscountingSwapEngine(handle))
        held[row.type].append(one)
    times = {kind: [] for kind in held}
    for curve in curves:
        handle.linkTo(curve)
        for kind, instruments in held.items():
            started = time.perf_counter()
            assert np.isfinite(sum(one.NPV() for one in instruments))
            times[kind].append((time.perf_counter() - started) / len(instruments))
    return {kind: min(own) for kind, own in times.items()}


def main(folder: Path) -> None:
    print(machine())
    fresh_run(book(folder / "warm", 200))
    run_file, cores = book(folder / "book", POSITIONS), len(psutil.Process().cpu_affinity())
    run = best_run(3, run_file)
    each = quantlib_seconds(pd.read_csv(run_file.with_name("positions.csv"), nrows=SLICE))
    theirs = np.mean(list(each.values())) * POSITIONS * SCENARIOS / cores
    print(
        f"varcore: {run}\nQuantLib: {1e6 * each['bond']:.1f} µs a bond, {1e6 * each['swap']:.1f} a swap, "
        f"{theirs:,.0f} s"
    )
    report("QuantLib's repricing / a whole run", theirs / run.seconds, "≥ 200")
    report("the largest process, GiB", max(run.worker_memory, run.client_memory) / 1024, "≤ 2")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
