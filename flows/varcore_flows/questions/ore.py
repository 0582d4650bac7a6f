"""Open Source Risk Engine's breakdown by portfolio, risk class and risk type, as quantiles of P&L."""

from dataclasses import replace
from itertools import product

import numpy as np

from varcore.catalog import METHODS
from varcore.errors import InputError
from varcore.inversion.distribution import probe
from varcore.portfolio.books import ROOT
from varcore.portfolio.sensitivities import Sensitivities
from varcore.projection.parts import Part, Projector
from varcore.projection.reduction import MOST_KEPT
from varcore_flows.questions.stored import StoredRun
from varcore_flows.stages.price import ledgers_of
from varcore_storage.inputs import ore

Row = tuple[tuple[str, str, str], dict[float, float]]


def ore_breakdown(run: StoredRun) -> list[Row]:
    """By the run's first method. Rows without any risk are left out, as they are there."""
    settings, method = run.settings, run.settings.methods[0]
    plan, levels = settings.plan(method), np.array(settings.levels)
    if plan.paths or plan.model != "plain":
        raise InputError(
            f"--format ore takes the run's first method, which must work from the covariance; {method} does not."
        )
    entries = Sensitivities.joined([ledger.load().among(run.nodes) for ledger in ledgers_of(run.priced)]).netted()
    if settings.portfolios_only:
        tops = entries.reassigned(np.array([-1 if node == ROOT or "/" in node else 0 for node in run.nodes]))
        entries = Sensitivities.joined([tops, entries.take(entries.owner > 0)]).netted()

    projector = Projector(run.fitted.model("plain").load(), settings.horizon_days, MOST_KEPT)
    measure, parameters = METHODS[method].load().measure, run.record.parameters[method]
    classes, types = (np.array(column) for column in zip(*map(ore.classify, run.factors.names), strict=True))
    rows = []
    for risk_class, risk_type in product(["All", *ore.RISK_CLASSES], ["All", "DeltaGamma", "Vega"]):
        inside = ((classes == risk_class) | (risk_class == "All")) & ((types == risk_type) | (risk_type == "All"))
        # Theta has no risk class.
        own = entries if risk_class == risk_type == "All" else replace(entries, theta=0 * entries.theta)
        part = Part(run.nodes, own.take(inside[own.first] & inside[own.second]))
        for node, found in part.finished(projector, settings.tolerance, probe):
            if found.loss.deviation:
                losses, gains = (measure(loss, parameters, levels).var for loss in (found.loss, -found.loss))
                quantiles = dict(zip(np.r_[1 - levels, levels].tolist(), np.r_[-losses, gains].tolist(), strict=True))
                rows.append((("All" if node == ROOT else node, risk_class, risk_type), quantiles))
    return rows
