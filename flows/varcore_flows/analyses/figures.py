"""The numbers behind a report's charts."""

from dataclasses import replace
from typing import Any

import numpy as np

from varcore.arrays import FloatArray
from varcore.backtests import exceptions_of
from varcore.catalog import ESTIMATORS, METHODS
from varcore.errors import InputError
from varcore.inversion.distribution import Inverter, LossDistribution
from varcore.laws.evidence import standard_scores
from varcore.laws.law import Law
from varcore.laws.normal import Normal
from varcore.projection.quadratic import QuadraticLoss
from varcore_flows.analyses.stored import StoredRun
from varcore_flows.stages.project import project
from varcore_storage.results import factor_rows
from varcore_storage.store import layouts
from varcore_storage.store.datasets import Dataset
from varcore_storage.store.model import take_rows

_POINTS = 120
_PROBABILITIES = 1 / (1 + np.exp(-np.linspace(-6.2, 6.2, 50)))


def rounded(values: Any) -> Any:
    """Five digits are all that a chart shows. NaN becomes None."""
    array = np.asarray(values, float)
    if array.ndim > 1:
        return [rounded(row) for row in array]
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in array.tolist()]


def densities(run: StoredRun, nodes: list[int]) -> dict[int, list[Any]]:
    """For these nodes, each method's curve: exact where it has a law, a histogram where it has paths, else None."""
    settings, names = run.settings, {run.nodes[node] for node in nodes}
    exact = [method for method in settings.methods if hasattr(METHODS[method].load(), "law")]
    projected = project(run.engine, replace(settings, methods=exact), run.ingested, run.priced, run.fitted).datasets
    losses = {
        model: {
            node: loss
            for digest in digests
            for node, loss in layouts.read_losses(run.store.read(digest)).items()
            if node in names
        }
        for model, digests in projected.items()
    }
    curves: dict[int, list[Any]] = {node: [] for node in nodes}
    for method in settings.methods:
        paths = run.record.published.get(f"paths/{method}")
        sample = _first_paths(run.store.read(paths), nodes) if paths else None
        for column, node in enumerate(nodes):
            top, curve = run.results[run.nodes[node], method, max(settings.levels)], None
            if top["avar"] is not None and top["avar"] > top["var"]:
                if sample:
                    curve = _histogram(sample[0][:, column], sample[1], top["avar"])
                elif method in exact:
                    own = {"dimension": int(top["dimension"])} if "dimension" in top else {}
                    law = METHODS[method].load().law(run.record.parameters[method] | own)
                    curve = _exact_curve(losses[settings.plan(method).model or ""][run.nodes[node]], law, top)
            curves[node].append(curve)
    return curves


def _first_paths(stored: Dataset, nodes: list[int]) -> tuple[FloatArray, FloatArray | None]:
    described = stored.arrays["loss"]
    chunks = min(-(-described["shape"][0] // described["chunk_grid"]["configuration"]["chunk_shape"][0]), 25)
    losses = np.vstack([stored.chunk("loss", index)[:, nodes] for index in range(chunks)])
    return losses, stored["weight"][: len(losses)] if "weight" in stored else None


def _histogram(losses: FloatArray, weights: FloatArray | None, avar: float) -> Any:
    low, middle = np.quantile(losses, [0.002, 0.5], weights=weights, method="inverted_cdf")
    bins = int(np.clip(2 * np.sqrt(len(losses)), 20, 80))
    heights, edges = np.histogram(losses, bins, (low, avar + 0.3 * abs(avar - middle)), density=True, weights=weights)
    return rounded(np.column_stack([np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)]))


def _exact_curve(loss: QuadraticLoss, law: Law, top: dict[str, Any]) -> Any:
    low = -Inverter(-loss, law).tail(np.array([0.998])).var[0]
    edges = np.linspace(low, top["avar"] + 0.3 * abs(top["avar"] - loss.mean), _POINTS + 1)
    # Cell averages, because the density of a one-factor book is infinite at its bound.
    heights = np.diff(LossDistribution(Inverter(loss, law)).cdf(edges)) / np.diff(edges)
    return rounded(np.column_stack([(edges[1:] + edges[:-1]) / 2, heights]))


def quantile_plots(run: StoredRun) -> list[dict[str, Any]]:
    """The leading drivers against the run's laws, and its least normal held series against a normal."""
    settings, fitted, plots = run.settings, run.fitted, []
    if fitted.drivers:
        market, decay = (
            run.store.read(fitted.drivers),
            settings.decay if ESTIMATORS[settings.estimator].follows_volatility else None,
        )
        modules = {method: METHODS[method].load() for method in settings.laws if METHODS[method].fitted}
        laws = {
            method: module.law(run.record.parameters[method])
            for method, module in modules.items()
            if hasattr(module, "law")
        }
        try:
            scores = standard_scores(market["drivers"], market["eigenvalue"], market["open"], decay)
            plots.append(_plot("the leading drivers", scores.values.ravel(), laws, scores.singly().weights))
        except InputError:  # too few days to standardise
            plots = []
    for row in factor_rows(run.store, run.record)[:3] if fitted.moves else []:
        number = np.array([run.factors.index(row["factor"])])
        moves = take_rows(run.store, fitted.moves, settings.chunk_size, "moves", number)[0]
        if moves.std():
            plots.append(_plot(row["factor"], (moves - moves.mean()) / moves.std(), {}))
    return plots


def _plot(title: str, sample: FloatArray, laws: dict[str, Law], weights: FloatArray | None = None) -> dict[str, Any]:
    probabilities = np.clip(_PROBABILITIES, 0.5 / len(sample), 1 - 0.5 / len(sample))
    unit, upper = QuadraticLoss(0.0, np.ones(1), np.zeros(1)), probabilities[len(probabilities) // 2 :]
    halves = {name: Inverter(unit, law).tail(upper).var for name, law in {"normal": Normal(), **laws}.items()}
    expected = {name: rounded(np.r_[-half[::-1], half]) for name, half in halves.items()}
    order = np.argsort(sample)
    shares = (np.ones(len(sample)) if weights is None else weights)[order]
    observed = np.interp(probabilities, (np.cumsum(shares) - shares / 2) / shares.sum(), sample[order])
    return {"title": title, "sample": rounded(observed), "laws": expected}


def backtest_series(tested: Dataset, nodes: list[int]) -> dict[int, Any]:
    losses, var = tested["loss"], tested["var"].transpose(1, 2, 3, 0)
    return {
        node: {
            "loss": rounded(losses[:, node]),
            "var": rounded(var[node]),
            "exceptions": [
                [np.flatnonzero(exceptions_of(losses[:, node], days)).tolist() for days in method]
                for method in var[node]
            ],
        }
        for node in nodes
    }
