"""What can be reproduced of the five papers, beside the printed values. docs/methods.md explains the differences."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_index

import varcore
from varcore import backtests
from varcore.instruments.black_scholes import black_scholes
from varcore.simulation.sample import Sample, interval_ranks

CASES = Path(__file__).parents[1] / "tests/cases"


def show(title: str, columns: dict[str, object], index: object) -> None:
    print(f"\n{title}\n{pd.DataFrame(columns, index).to_string(float_format='{:.5g}'.format)}")


def chen_and_yu() -> None:
    levels, found = [0.9, 0.925, 0.95, 0.975, 0.99], {}
    for case, method, parameters in [
        ("mixture", "mixture", {"weight": 0.6316, "ratio": 8.9813}),
        ("normal", "normal", {}),
        ("normal", "cornish-fisher", {}),
    ]:
        book, covariance = (
            pd.read_csv(CASES / f"warrants-{case}/{name}.csv", index_col="factor")
            for name in ("sensitivities", "covariance")
        )
        found[method] = varcore.measure(
            method, book.delta, book.gamma, covariance, book.theta.sum(), levels=levels, **parameters
        ).var
    columns = {
        "mixture": found["mixture"],
        "printed MC": [1.0669, 1.0776, 1.0939, 1.1196, 1.1462],
        "printed Fourier": [1.0447, 1.0492, 1.0531, 1.0671, 1.07],
        "normal": found["normal"],
        "printed MC ": [0.4801, 0.4833, 0.4874, 0.4935, 0.5002],
        "printed Fourier ": [0.5845, 0.5864, 0.5883, 0.5901, 0.5915],
        "cornish-fisher": found["cornish-fisher"],
        "printed": [0.4837, 0.4849, 0.4904, 0.4986, 0.5086],
    }
    show("Chen and Yu, Table 6: VaR. Its Fourier columns are wrong.", columns, levels)


def chen_and_lu() -> None:
    eigenvalues = 1e-6 * np.array([14765, 2631, 1891, 1253, 1071, 786, 670, 531, 402, 282, 237, 149, 81.9])
    found = varcore.measure("convolution", np.zeros(13), -eigenvalues, np.eye(13), dof=6, epsilon=2e-6).extra
    columns = {"varcore": [found["dimension"], found["dropped"]], "printed": [5, 1.6749e-6]}
    show(
        "Chen and Lü, Table 3, with ε = 2e-6. Table 4 needs a covariance that is not printed.",
        columns,
        ["k", "dropped Σλ²"],
    )


def date_and_bustreo() -> None:
    tests = pd.read_csv(CASES / "coverage-tests.csv")
    columns = {
        "Kupiec": [backtests.kupiec(row.days, row.exceptions, row.level) for row in tests.itertuples()],
        "printed": tests.kupiec_lr.tolist(),
        "independence": [backtests.independence(row.n00, row.n01, row.n10, row.n11) for row in tests.itertuples()],
        "printed ": tests.independence_lr.tolist(),
    }
    show(
        "Date and Bustreo, Tables 9, 11 and 12",
        columns,
        [f"{row.exceptions} at {row.level}" for row in tests.itertuples()],
    )
    draws = [500, 1000, 10_000, 50_000, 100_000]
    ours = [tuple(count + 1 - rank for rank in interval_ranks(count, 0.99)[::-1]) for count in draws]
    show(
        "Their Table 1: ranks that enclose the 99% VaR",
        {"varcore": ours, "printed": [(1, 10), (4, 17), (81, 120), (456, 545), (938, 1063)]},
        draws,
    )

    # The parameters are printed only as ranges, so this is one draw from them, and only ratios compare.
    random, count, day = np.random.default_rng(0), 50, 1 / 252
    spot, strike, dof = random.uniform(12, 123, count), random.uniform(2, 99, count), random.integers(4, 11, count)
    volatility, root = random.uniform(0.2, 0.6, count), random.normal(0.1, 0.3, (count, count))
    shocks = (random.standard_t(dof, (10_000, count)) * np.sqrt(1 - 2 / dof)) @ (root / np.linalg.norm(root, axis=0))
    moves = spot * np.expm1(volatility * np.sqrt(day) * shocks - volatility**2 * day / 2)
    now, later = (
        black_scholes(1.0, spot + move, strike, 1 - time, volatility, 0.05, 0.0)
        for move, time in ((0, 0), (moves, day))
    )
    book, levels = (1 + now.delta, now.gamma, np.cov(moves.T), now.theta.sum() * day), np.array([0.95, 0.99])
    full = Sample(-(moves + later.value - now.value).sum(axis=1)).tail(levels)
    rows = {
        "full Monte Carlo": full.var,
        "delta-gamma Monte Carlo": varcore.measure("historical", *book, moves=moves).var,
        "delta-gamma-q": varcore.measure("delta-gamma-q", *book, moves=moves).var,
        "normal": varcore.measure("normal", *book).var,
    }
    ours, printed = np.array(list(rows.values())), np.array([[90.4, 131.5], [92.3, 136], [91, 135.4], [84, 127.1]])
    columns = {}
    for at, level in enumerate(levels):
        columns |= {
            f"VaR {level}": ours[:, at],
            f"ratio {level}": ours[:, at] / ours[0, at],
            f"printed {level}": printed[:, at] / printed[0, at],
        }
    show(
        f"Their Table 3, experiment 1: 50 stocks and 50 calls. Full Monte Carlo is ± {full.error.round(1)}.",
        columns,
        list(rows),
    )


def brummelhuis_and_sadefo_kamdem() -> None:
    levels, book = [0.99, 0.999, 0.9999, 0.999999], ([0, 0, 0], [-1, -0.3, 0.4], np.eye(3))
    exact, formula = (
        varcore.measure(method, *book, levels=levels, alpha=1.4) for method in ("laplace", "laplace-asymptotic")
    )
    title = "Brummelhuis and Sadefo Kamdem. Their covariance is not printed; this is Theorem 1.2 at α = 1.4."
    show(title, {"exact": exact.var, "formula": formula.var, **formula.extra}, levels)


def kim_and_others() -> None:
    losses = -np.diff(np.log(load_sp500_index().loc["1997-01-02":"2006-12-29"].iloc[:, 0]))
    table = pd.read_csv(CASES / "tempered-stable.csv").groupby("family", sort=False).first()
    laws = [
        varcore.TemperedStable(
            family, **{name: float(value) for name, value in (pair.split("=") for pair in text.split())}
        )
        for family, text in table.parameters.items()
    ]
    fits = [varcore.fit_losses(losses, family) for family in table.index]
    columns = {
        "VaR 99%": [law.var(0.99) for law in laws],
        "printed": [0.0311, 0.0311, 0.0311, 0.0311, 0.0312],
        "AVaR 99%": [law.avar(0.99) for law in laws],
        "printed ": [0.0399, 0.0397, 0.0398, 0.0399, 0.0393],
        "our fit's gain in likelihood": [fit.log_likelihood for fit in fits] - table.log_likelihood.to_numpy(),
        "its KS": [fit.ks for fit in fits],
        "printed KS": [0.0151, 0.015, 0.0152, 0.0151, 0.0155],
    }
    show(
        "Kim et al., Tables 3, 5 and 6, at the printed parameters. Those of RDTS do not give its tables.",
        columns,
        table.index,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", varcore.RepairWarning)
    for paper in (chen_and_yu, chen_and_lu, date_and_bustreo, brummelhuis_and_sadefo_kamdem, kim_and_others):
        paper()
