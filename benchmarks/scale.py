"""A million positions on 100,000 factors, beside the dense method on one book of 5,000."""

import os
import shutil
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import zarr
from harness import (
    ANALYTIC,
    Measured,
    analytic,
    best_of,
    best_run,
    fresh_run,
    machine,
    one_core,
    report,
    varcore,
)
from threadpoolctl import threadpool_limits

from varcore.instruments.black_scholes import black_scholes
from varcore.market.series import Witnessed
from varcore_flows.cli import main as command
from varcore_flows.preparing import declare_layouts
from varcore_flows.stages.market import screen_chunk
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.store.runs import load_run
from varcore_storage.store.store import Store
from varcore_storage.store.stored import from_json, to_json

TWO = ("--workers", 2)


def dense(factors: int = 5000) -> None:
    random = np.random.default_rng(0)
    common = random.normal(size=(factors, 50))
    values, vectors = np.linalg.eigh(common @ common.T + np.diag(random.uniform(10, 50, factors)))
    root = vectors * np.sqrt(values)
    np.linalg.eigh(root.T @ (random.normal(size=(factors, 1)) * root))


def variant(run_file: Path, name: str, old: str, new: str) -> Path:
    (path := run_file.with_name(name)).write_text(run_file.read_text().replace(old, new))
    return path


def check_ewma(folder: Path, measured: Measured) -> None:
    """The whole book's VaR again, in plain NumPy: with the days as drivers it is one 500 × 500 problem."""
    import varcore

    prices, table = zarr.open_group(folder / "prices.zarr")["price"][:], pd.read_csv(folder / "positions.csv")
    factor, option = table.underlying.str[1:].astype(int).to_numpy(), table.type.isin(["call", "put"]).to_numpy()
    spot, units = prices[-1, factor], (table.quantity * table.multiplier).to_numpy()
    years = ((pd.to_datetime(table.expiry) - pd.Timestamp("2024-12-31")).dt.days / 365).to_numpy()
    terms = np.where(table.type == "put", -1.0, 1.0), spot, table.strike.to_numpy(), years, table.volatility.to_numpy()
    greeks = black_scholes(*terms, np.full(len(spot), 0.03), np.zeros(len(spot)))
    delta = np.bincount(factor, units * spot * np.where(option, greeks.delta, 1))
    gamma = np.bincount(factor, units * spot**2 * np.where(option, greeks.gamma, 0))
    weights = 0.94 ** np.arange(500)[::-1]
    days = (prices[1:] / prices[:-1] - 1) * np.sqrt(weights / weights.sum())[:, None]
    var = varcore.delta_gamma(
        days @ delta, (days * gamma) @ days.T, np.eye(500), np.nansum(units * greeks.theta * option) / 252
    ).var(0.99)
    print(f"  its 99% VaR is {abs(measured.row()['var'] / var - 1):.0e} from plain NumPy's")


def floors(folder: Path, measured: Measured) -> None:
    """Each stage beside reading its bytes once and its unavoidable products, on two cores."""
    square = np.random.default_rng(0).normal(size=(2000, 2000))
    flops = 2 * 2000**3 / best_of(3, lambda: square @ square)[0]
    files = [folder / "positions.csv", *(path for path in (folder / "prices.zarr").rglob("*") if path.is_file())]
    seconds, size = best_of(2, lambda: sum(len(path.read_bytes()) for path in files))
    rate, moves, rows = size / seconds, 8 * 100_000 * 500, 2.2e6
    least = {
        "ingest": (size + moves) / rate,
        "price": 70e6 / rate,
        "fit": 2 * moves / rate + (100_000 * 500**2 + 2 * 100_000 * 500 * 50) / flops,
        "project": (40e6 + 36 * rows) / rate + 3 * rows * 51**2 / flops,
    }
    print(
        f"  floors at {rate / 1e9:.1f} GB/s and {flops / 1e9:.0f} GFLOP/s:",
        *(f"{name} {floor:.2f} s (×{measured.stages[name] / floor:.0f})" for name, floor in least.items()),
    )


def checks(folder: Path, measured: Measured) -> float:
    """The seconds that a run without a simulated method spends on its doubts."""
    declare_layouts()
    store = Store.open(str(folder / ".varcore"))
    ingested = from_json(load_run(store, "latest").ingested, Ingested, store)

    def screen(chunk: int) -> None:
        sample = Witnessed.joined([one.load() for one in ingested.witnesses], len(ingested.dates))
        to_json(screen_chunk(ingested.history[chunk].load(), None, 5000 * chunk, sample, tails=True), store)

    # The search for suspects is a part of the stage fit, so it is timed again, on one core for two.
    with threadpool_limits(1):
        screening = best_of(2, lambda: [screen(chunk) for chunk in range(len(ingested.history))])[0] / 2
    return screening + measured.stages["simulate"] + measured.stages["aggregate"]


def with_currencies(folder: Path) -> Path:
    """The same book in ten currencies, with one volatility factor for every option."""
    codes = ["USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "SEK", "NOK", "HKD"]
    shutil.copytree(folder / "prices.zarr", folder / "hubs.zarr")
    names = zarr.open_group(folder / "hubs.zarr", mode="r+")["factor"]
    names[-10:] = [*(f"{code}USD" for code in codes[1:]), "VIX"]
    table = pd.read_csv(folder / "positions.csv")
    number = table.underlying.str[1:].astype(int)
    table.assign(currency=np.array(codes)[number % 10], volatility_factor="VIX")[number < 99_990].to_csv(
        folder / "hubs.csv", index=False
    )
    path = variant(
        variant(folder / "run.toml", "hubs.toml", "prices.zarr", "hubs.zarr"), "hubs.toml", "positions.csv", "hubs.csv"
    )
    return variant(path, "hubs.toml", "rate =", 'currency = "USD"\nrate =')


def skew(run_file: Path, table: pd.DataFrame, even: Measured) -> None:
    def books(count: int) -> pd.DataFrame:
        names = ["/".join(f"{number:05d}"[-4:-1]) + f"/b{number}" for number in range(count)]
        return table.assign(book=np.array(names)[table.index % count])

    # The strikes keep their distance from the spot.
    spots = zarr.open_group(run_file.with_name("prices.zarr"))["price"][-1]
    factor, moved = table.underlying.str[1:].astype(int), table.index % 2 == 0
    strike = table.strike.astype(float) * np.where(moved, spots[0] / spots[factor], 1)
    crowded = table.assign(underlying=table.underlying.mask(moved, "F000000"), strike=strike.round(2))
    for name, positions in {
        "5,000 books / 200": books(5000),
        "50,000 books / 200": books(50_000),
        "half of the positions on one factor / spread out": crowded,
    }.items():
        positions.to_csv(run_file.with_name("skewed.csv"), index=False)
        skewed = fresh_run(variant(run_file, "skewed.toml", "positions.csv", "skewed.csv"), *TWO)
        report(name, skewed.seconds / even.seconds, "-", str(skewed))


def by_node(run_file: Path) -> None:
    for days in (1, 10):
        filtered, garch = (
            best_run(2, variant(run_file, "past.toml", ANALYTIC, f'methods = ["{one}"]\nhorizon_days = {days}\n'), *TWO)
            for one in ("filtered-historical", "garch-historical")
        )
        note = f"{garch}; filtered: {filtered}"
        report(f"garch-historical / filtered-historical, {days} days", garch.seconds / filtered.seconds, "≤ 2", note)


def main(folder: Path) -> None:
    print(machine())
    fresh_run(analytic(folder / "warm", 50, 500, 3))  # fills the cache of compiled kernels
    # Start-up is what a run of next to nothing takes, with as many worker processes.
    start_up = {
        count: best_run(3, folder / "warm/run.toml", *options).seconds
        for count, options in enumerate([(), ("--workers", 1), TWO])
    }
    run_file, peer = analytic(big := folder / "big", 100_000, 1_000_000, 200), best_of(1, dense)[0]
    first = best_run(3, run_file, *TWO)
    work = first.seconds - start_up[2]
    print(
        f"start-up: {start_up[2]:.1f} s with two workers, {start_up[1]:.1f} s with one, {start_up[0]:.1f} s with none"
    )
    error = max(row["error"] / abs(row["var"]) for row in first.document["results"])
    tasks = sum(stage["computed"] for stage in first.document["stages"])
    print(f"dense NumPy: {peer:.1f} s\nvarcore: {first}; {tasks} tasks; largest reported error {error:.0e} of VaR")
    floors(big, first)
    report("a million positions / dense", first.seconds / peer, "≤ 0.3")
    doubting = checks(big, first)
    report(
        "the doubts' checks / the rest of the run", doubting / (first.seconds - doubting), "≤ 0.2", f"{doubting:.1f} s"
    )
    report("GiB, all processes", first.all_memory / 1024, "< 4")

    table = pd.read_csv(big / "positions.csv", dtype=str)
    table.sample(10, random_state=0).to_csv(big / "trades.csv", index=False)
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        quick = best_of(
            2,
            lambda: command(["whatif", "latest", str(big / "trades.csv"), "--store", str(big / ".varcore"), "--json"]),
        )[0]
    report("what-if of ten trades / the run, start-up aside", quick / work, "≤ 0.1", f"{quick:.2f} s")

    def changed(quantity: str) -> Measured:
        table.loc[12_345, "quantity"] = quantity
        table.to_csv(big / "positions.csv", index=False)
        os.sync()
        return varcore("run", run_file, "--direct", *TWO)

    again = min(map(changed, ["777", "778", "779"]), key=lambda run: run.seconds)
    redone = again.seconds - start_up[2 if again.worker_memory else 0]
    report("one trade changed / the first run, start-up aside", redone / work, "≤ 0.08", str(again))

    alone = best_run(2, run_file, "--workers", 1)
    report("one worker / two, start-up aside", (alone.seconds - start_up[1]) / work, "-", str(alone))
    if hasattr(psutil.Process, "cpu_affinity"):  # macOS has none
        with one_core():  # above, the client and the scheduler had the second core to themselves
            idle, pinned = (best_run(2, path, "--workers", 1) for path in (folder / "warm/run.toml", run_file))
        ratio = (pinned.seconds - idle.seconds) / work
        report("one worker on one core / two on two, start-up aside", ratio, "≥ 1.8", str(pinned))
    tenth = fresh_run(analytic(folder / "tenth", 10_000, 100_000, 200), *TWO)
    report("the whole / a tenth of it", first.seconds / tenth.seconds, "≤ 11", str(tenth))
    default = fresh_run(variant(run_file, "default.toml", ANALYTIC, ""), *TWO)
    report(
        "the default methods, with filtered-historical / without", default.seconds / first.seconds, "-", str(default)
    )
    ewma = fresh_run(variant(run_file, "ewma.toml", '"factor"', '"ewma"'), *TWO)
    report("ewma / factor", ewma.seconds / first.seconds, "≤ 3", str(ewma))
    check_ewma(big, ewma)
    hubs = fresh_run(with_currencies(big), *TWO)
    report("ten currencies and a shared volatility factor / without", hubs.seconds / first.seconds, "≤ 2", str(hubs))

    by_node(run_file)
    skew(run_file, table, first)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
