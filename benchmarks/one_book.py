"""One book, in memory, beside Monte Carlo, gx2 and Open Source Risk Engine."""

import sys
from pathlib import Path

import gx2
import numpy as np
import pandas as pd
from harness import best_of, machine, report
from ore_peer import saddlepoint_var

import varcore
from varcore.inversion.distribution import Inverter, probe
from varcore.market.loadings import Loadings
from varcore.projection.exposure import Exposure
from varcore.projection.reduction import MOST_KEPT, reduce
from varcore.projection.summary import Summary

CASES = Path(__file__).parents[1] / "tests/cases"
LEVELS = np.array([0.9, 0.925, 0.95, 0.975, 0.99])
RANDOM = np.random.default_rng(0)


def warrants() -> None:
    table = pd.read_csv(CASES / "warrants-normal/sensitivities.csv")
    delta, gamma, theta = table.delta.to_numpy(), table.gamma.to_numpy(), table.theta.sum()

    def simulated() -> np.ndarray:
        moves = RANDOM.standard_normal((300_000, 5))
        return np.quantile(-(theta + moves @ delta + moves**2 @ gamma / 2), LEVELS)

    terms = -gamma / 2, np.ones(5), (delta / gamma) ** 2, 0, -theta + (delta**2 / gamma).sum() / 2
    ours, var = best_of(200, lambda: varcore.delta_gamma(delta, gamma, np.eye(5), theta).var(LEVELS))
    exact = pd.read_csv(CASES / "warrants-normal/expected.csv").query("node == 'total'")["var"]
    print(
        f"five levels of Chen and Yu's warrants: {ours * 1e3:.2f} ms, "
        f"{np.abs(var[::2] / exact - 1).max():.0e} from quadrature"
    )
    for name, target, (seconds, theirs) in [
        ("300,000 NumPy paths", 30, best_of(5, simulated)),
        ("gx2.inv", 500, best_of(1, lambda: gx2.inv(LEVELS, *terms))),
    ]:
        report(
            f"{name} / varcore",
            seconds / ours,
            f"≥ {target}",
            f"it is {np.abs(np.ravel(theirs) / var - 1).max():.0e} off",
        )


def factor_model() -> None:
    model = pd.read_csv(CASES / "factor-model/loadings.csv", index_col="factor")
    book = (
        pd.read_csv(CASES / "factor-model/sensitivities.csv")
        .query("book == 'mixed'")
        .set_index("factor")
        .loc[model.index]
    )
    common, private = np.ascontiguousarray(model.iloc[:, 1:]), np.sqrt(model.specific_variance.to_numpy())
    delta, gamma = book.delta.to_numpy(float), book.gamma.to_numpy(float)

    def projected() -> float:
        exposure = Exposure(
            np.arange(len(book)), Loadings(common, private), 0, delta, gamma, np.empty((2, 0), int), np.empty(0)
        )
        return (
            Inverter(reduce(Summary.of(exposure, MOST_KEPT // 8), 1e-4, probe).loss, varcore.Normal())
            .tail(LEVELS)
            .var[-1]
        )

    def simulated() -> float:
        losses = []
        for _ in range(50):
            moves = RANDOM.standard_normal((1000, common.shape[1])) @ common.T + private * RANDOM.standard_normal(
                (1000, len(book))
            )
            losses.append(-(moves @ delta + moves**2 @ gamma / 2))
        return np.quantile(losses, 0.99)

    covariance = common @ common.T + np.diag(private**2)
    (ours, var), (dense, exact) = (
        best_of(20, projected),
        best_of(2, lambda: varcore.delta_gamma(delta, gamma, covariance).var(LEVELS)[-1]),
    )
    seconds, rough = best_of(1, simulated)
    print(
        f"2,000 factors, projected and inverted: {ours * 1e3:.1f} ms, {abs(var / exact - 1):.0e} from the dense answer"
    )
    report("without projection / with it", dense / ours, "≥ 12.5")
    report("50,000 NumPy paths / projection", seconds / ours, "≥ 42", f"they are {abs(rough / exact - 1):.0e} off")


def dense_book(factors: int = 1000) -> None:
    common = RANDOM.normal(0, 0.2, (factors, 10)) + np.eye(10)[0] * 0.6
    covariance = common @ common.T + np.diag(RANDOM.uniform(0.3, 0.8, factors))
    delta, gamma = RANDOM.normal(0, 100, factors), RANDOM.normal(-10, 30, factors)
    ours, var = best_of(3, lambda: varcore.delta_gamma(delta, gamma, covariance).var(0.99))
    theirs, seconds = saddlepoint_var(delta, gamma, covariance)
    print(f"1,000 factors with a dense covariance: {ours * 1e3:.0f} ms")
    report(
        "Open Source Risk Engine's saddlepoint / varcore",
        seconds / ours,
        "≥ 100",
        f"it is {abs(theirs / var - 1):.1%} off",
    )


def from_frames() -> None:
    from skfolio.datasets import load_sp500_dataset

    from varcore_flows import compute

    prices = load_sp500_dataset()
    weights = dict.fromkeys(prices, 0.05)
    first, later = (best_of(count, lambda: compute(weights=weights, prices=prices))[0] for count in (1, 5))
    report("seconds of `compute` on twenty stocks, once imported", later, "< 0.5", f"the first call takes {first:.2f}")


if __name__ == "__main__":
    print(machine())
    from_frames()
    warrants()
    factor_model()
    if "--quick" not in sys.argv:
        dense_book()
