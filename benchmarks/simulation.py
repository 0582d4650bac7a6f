"""Full revaluation beside vectorised NumPy, and what tabulation and importance sampling do to VaR."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from harness import best_of, fresh_run, machine, report, synthetic
from scipy.special import ndtr

from varcore.instruments.kernels import add_options

OPTIONS, PATHS = 200_000, 500_000


def numpy_value(terms: np.ndarray, spots: np.ndarray) -> np.ndarray:
    """With the logarithm taken once, and in pieces that stay in the cache."""
    logs, total = np.log(spots), np.zeros(len(spots))
    for piece in np.array_split(terms, len(terms) // 4):
        _, sign, strike, time, volatility, rate, _, units = piece.T[:, :, None]
        spread = volatility * np.sqrt(time)
        d1 = (logs + (rate * time - np.log(strike) + spread**2 / 2)) * (sign / spread)
        total += (units * sign * (spots * ndtr(d1) - strike * np.exp(-rate * time) * ndtr(d1 - sign * spread))).sum(
            axis=0
        )
    return total


def kernel() -> float:
    """Returns NumPy's seconds for each option and path, on two cores."""
    random, count = np.random.default_rng(0), 2000
    ranges = [(0, 0), (1, 1), (85, 115), (0.06, 1), (0.15, 0.6), (0.03, 0.03), (0, 0), (-1, 1)]
    terms, spots = (
        np.column_stack([random.uniform(*pair, count) for pair in ranges]),
        100 * random.lognormal(0, 0.02, 4096),
    )
    terms[::2, 1] = -1

    def compiled(terms: np.ndarray, spots: np.ndarray) -> np.ndarray:
        add_options(terms, spots, np.ones(len(spots)), total := np.zeros(len(spots)))
        return total

    with ThreadPoolExecutor(2) as pool:
        (theirs, exact), (ours, fast) = (
            best_of(5, lambda way=way: sum(pool.map(way, np.split(terms, 2), [spots] * 2)))
            for way in (numpy_value, compiled)
        )
    each = 1 / (count * len(spots))
    note = f"{theirs * each * 1e9:.1f} and {ours * each * 1e9:.2f} ns"
    note += f"; the sums differ by {np.abs(fast - exact).max() / 100:.0e} of spot"
    report("NumPy with ndtr / the exact kernel", theirs / ours, "≥ 6", note)
    return theirs * each


def configured(run_file: Path, **parameters: object) -> Path:
    head = 'methods = ["monte-carlo"]\n' + run_file.read_text()
    table = "".join(f"{name} = {str(value).lower()}\n" for name, value in parameters.items())
    (path := run_file.with_name("simulated.toml")).write_text(f"{head}\n[method.monte-carlo]\n{table}")
    return path


def main(folder: Path) -> None:
    print(machine())
    each = kernel()
    fresh_run(configured(synthetic(folder / "warm", 20, 500, 2), paths=100))  # fills the cache of compiled kernels
    run_file = synthetic(folder, 1000, 2 * OPTIONS, 2)
    pd.read_csv(folder / "positions.csv").dropna().head(OPTIONS).to_csv(folder / "positions.csv", index=False)
    for estimator in ("factor", "ewma"):
        run_file.write_text(run_file.read_text().replace('"factor"', f'"{estimator}"'))
        whole = fresh_run(configured(run_file, paths=PATHS))
        report(
            f"NumPy's pricing alone / a whole run, {estimator}",
            each * OPTIONS * PATHS / whole.seconds,
            "≥ 30",
            str(whole),
        )
    tabulated, exact = (
        fresh_run(configured(run_file, paths=8192, tabulate=flag)).document["results"] for flag in (True, False)
    )
    report(
        "what tabulation moves VaR by",
        max(abs(a["var"] / b["var"] - 1) for a, b in zip(tabulated, exact, strict=True)),
        "< 1e-4",
    )

    table = pd.read_csv(folder / "warm/positions.csv").dropna()
    table.assign(quantity=-table.quantity.abs()).to_csv(folder / "warm/positions.csv", index=False)
    (short := folder / "warm/run.toml").write_text(short.read_text().replace("[0.95, 0.99]", "[0.999]"))
    plain, tilted = (
        fresh_run(configured(short, paths=1_000_000, importance=flag)).document["results"][0] for flag in (False, True)
    )
    report("variance of a short book's 99.9% VaR, plain / tilted", (plain["error"] / tilted["error"]) ** 2, "≥ 20")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
