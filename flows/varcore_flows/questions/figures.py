"""A report's charts, as its page takes them."""

from dataclasses import replace

import numpy as np

from varcore import charts
from varcore.arrays import FloatArray
from varcore.backtesting.forecasts import Tested
from varcore.backtesting.statistics import exceptions_of
from varcore.catalog import METHODS
from varcore.errors import InputError
from varcore.laws.evidence import standard_scores
from varcore.laws.law import Law
from varcore.laws.normal import Normal
from varcore.market.drivers import standardised
from varcore.parameters import Parameters
from varcore.portfolio.tree import places
from varcore.projection.quadratic import NodeLosses
from varcore.simulation.paths import Paths
from varcore_flows.execution.tasks import Task, task
from varcore_flows.questions.stored import StoredRun
from varcore_flows.stages.fit import law_of
from varcore_flows.stages.project import project
from varcore_storage import Json
from varcore_storage.results import factor_rows
from varcore_storage.store.chunked import ChunkedRows
from varcore_storage.store.stored import later, written

_SLICES_OF_PATHS = 25  # that a histogram is made of

Curve = list[object]
Tops = dict[str, tuple[float, float | None]]  # by node: its highest AVaR, and its law's own dimension if it has one


def rounded(values: FloatArray) -> list[object]:
    """Five digits are all that a chart shows. NaN becomes None."""
    if values.ndim > 1:
        return [rounded(row) for row in values]
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values.tolist()]


def _has_law(method: str) -> bool:
    return hasattr(METHODS[method].load(), "law")


def densities(run: StoredRun, nodes: list[int]) -> dict[int, list[Curve | None]]:
    """For these nodes, each method's curve: exact where it has a law, a histogram where it has paths, else None."""
    settings, tasks = run.settings, dict[str, list[Task[dict[str, Curve]]]]()
    exact = list(filter(_has_law, settings.methods))
    projected = project(run.engine, replace(settings, methods=exact), run.ingested, run.priced, run.fitted)
    for method in settings.methods:
        plan, label, tops = settings.plan(method), f"the densities of {method}", {}
        for node in (run.nodes[at] for at in nodes):
            top = run.figures[node, method, max(settings.levels)]
            var, avar = top["var"], top["avar"]
            if var is not None and avar is not None and avar > var:
                tops[node] = avar, top.get("dimension")
        if plan.paths:
            paths = written(run.store, Paths, run.record.published[f"paths/{method}"])
            tasks[method] = [task(label, histograms, later(paths), tops)]
        elif method in exact:
            batches, parameters = projected.losses[plan.model or ""], run.record.parameters[method]
            tasks[method] = [task(label, exact_curves, later(batch), tops, method, parameters) for batch in batches]
    run.engine.run("aggregate", [one for own in tasks.values() for one in own])
    curves = {
        (method, node): curve for method, own in tasks.items() for one in own for node, curve in one.output.items()
    }
    return {at: [curves.get((method, run.nodes[at])) for method in settings.methods] for at in nodes}


def histograms(paths: Paths, tops: Tops) -> dict[str, Curve]:
    sample = paths.of_nodes(places(tops, paths.nodes).tolist(), _SLICES_OF_PATHS)
    weights = None if paths.weight is None else paths.weight[: len(sample)]
    columns = zip(tops.items(), sample.T, strict=True)
    return {node: rounded(charts.histogram(losses, weights, avar)) for (node, (avar, _)), losses in columns}


def exact_curves(losses: NodeLosses, tops: Tops, method: str, parameters: Parameters) -> dict[str, Curve]:
    curves = {}
    for node in tops.keys() & losses.by_node.keys():
        avar, dimension = tops[node]
        law = law_of(method, parameters | ({"dimension": int(dimension)} if dimension else {}))
        curves[node] = rounded(charts.density(losses.by_node[node], law, avar))
    return curves


def quantile_plots(run: StoredRun) -> list[Json]:
    """The leading drivers against the run's laws, and its least normal held series against a normal."""
    settings, fitted, plots = run.settings, run.fitted, []
    if fitted.drivers:
        market = fitted.drivers.load()
        decay = settings.tail_decay
        methods = [method for method in settings.laws if METHODS[method].fitted and _has_law(method)]
        laws = {method: law_of(method, run.record.parameters[method]) for method in methods}
        try:
            scores = standard_scores(market.drivers, market.eigenvalue, market.open, decay)
            plots.append(_plot("the leading drivers", scores.values.ravel(), laws, scores.singly().weights))
        except InputError:  # too few days to standardise
            plots = []
    for row in factor_rows(run.store, run.record)[:3] if fitted.moves else []:
        number = np.array([run.factors.names.index(row["factor"])])
        (unit,) = standardised(ChunkedRows(fitted.moves, settings.chunk_size, "moves").take(number))
        if unit.any():
            plots.append(_plot(row["factor"], unit * np.sqrt(len(unit)), {}))
    return plots


def _plot(title: str, sample: FloatArray, laws: dict[str, Law], weights: FloatArray | None = None) -> Json:
    observed, expected = charts.quantiles(sample, {"normal": Normal(), **laws}, weights)
    return {"title": title, "sample": rounded(observed), "laws": {name: rounded(one) for name, one in expected.items()}}


def backtest_series(tested: Tested, nodes: list[int]) -> dict[int, Json]:
    def series(losses: FloatArray, var: FloatArray) -> Json:
        exceptions = [[np.flatnonzero(exceptions_of(losses, days)).tolist() for days in method] for method in var]
        return {"loss": rounded(losses), "var": rounded(var), "exceptions": exceptions}

    return {node: series(tested.loss[:, node], tested.var[:, node].transpose(1, 2, 0)) for node in nodes}
