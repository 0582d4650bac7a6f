"""The end of stage `aggregate`: the run's figures beside its trials and its suspects, and the doubts that follow."""

from dataclasses import replace
from typing import Any

import numpy as np

from varcore.arrays import FloatArray, IntArray
from varcore.challenge import opinion, verdict
from varcore.challenge.figures import Basis, Figures
from varcore.challenge.influence import Books, Weighing
from varcore.challenge.wording import Wording
from varcore.doubts import Concern, Doubt
from varcore.market.moves import deviation
from varcore.market.suspects import Suspects
from varcore.portfolio.books import lineage
from varcore.portfolio.sensitivities import Sensitivities
from varcore_flows.engine import Engine
from varcore_flows.stages.price import terms_of
from varcore_flows.stages.state import Fitted, Ingested, Simulated
from varcore_flows.stages.trial import tail_draws
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.store import Store


def challenge(
    engine: Engine,
    settings: Settings,
    ingested: Ingested,
    fitted: Fitted,
    plan: dict[str, Any],
    trials: list[str],
    simulated: dict[str, Simulated],
    projected: list[str],
    results: str,
) -> list[Doubt]:
    """`projected` holds the nodes' quadratic losses, of which a later dataset overrides an earlier one."""
    covariance = settings.estimator if settings.model_source == "prices" else "given"
    bases = [
        Basis.of(method, settings.plan(method), fitted.parameters[method].get("revaluation") == "full", covariance)
        for method in settings.methods
    ]
    brief = {
        "results": results,
        "bases": [[basis.name, basis.moves, basis.order] for basis in bases],
        "decay": settings.decay,
        "plan": plan,
        "trials": trials,
        "projected": projected,
        "holdings": [terms_of(held) for held in ingested.holdings],
        "dates": ingested.dates,
        "lengths": ingested.lengths,
        "concerns": ingested.concerns,
        "passes": {basis.moves: simulated[basis.name].spans[0]["losses"] for basis in bases if basis.is_historical},
    }
    found = engine.one("aggregate", Task(judge, "the doubts", brief))
    return [Doubt.from_json(doubt) for doubt in found]


def judge(
    store: Store,
    results: str,
    bases: list[Any],
    decay: float,
    plan: dict[str, Any],
    trials: list[str],
    passes: dict[str, list[str]],
    projected: list[str],
    holdings: list[Any],
    dates: list[str],
    lengths: list[list[int]],
    concerns: list[dict[str, Any]],
) -> list[Any]:
    """The doubts. `passes` are the datasets that add up to the losses of the historical methods, by their moves."""
    reported = store.read(results)
    nodes, levels = reported.text("node"), reported["level"].tolist()
    values = np.array([reported[name][:, :, int(np.argmax(levels))] for name in ("var", "avar")])
    figures = Figures(nodes, [Basis(*basis) for basis in bases], max(levels), values, plan["horizon"][0], decay)
    doubts = list(verdict.of_concerns(figures, (Concern(**concern) for concern in concerns)))
    if not trials:
        return [doubt.as_json() for doubt in doubts]

    tried, exposures = _added_up(store, trials, nodes)
    losses = {
        moves: np.sum([store.read(digest)["loss"] for digest in parts], axis=0) for moves, parts in passes.items()
    }
    if "filtered" in losses:
        tried["past_0"] = losses["filtered"]
    seen = tried["blind"] == 0 if plan["past"] else np.zeros(len(nodes), bool)
    if not plan["past"]:
        by_node = _approximations(store, figures, plan, tried, levels, seen)
    else:
        daily, curved, variances = tried["daily"], tried["curved"] > 0, _variances(store, projected, nodes)
        filtered = tried.get("past_0", daily * np.sqrt(figures.horizon))
        if variances is None:
            beyond_delta = deviation(filtered) ** 2 / figures.horizon - deviation(daily) ** 2
            gamma_variance = np.where(curved, np.maximum(beyond_delta, 0), 0.0)
        else:
            gamma_variance = variances[1] / figures.horizon**2
        spans = np.ones(len(dates), int)
        spans[[day for day, _ in lengths]] = [length for _, length in lengths]
        doubts += verdict.of_holes(figures, daily, gamma_variance, spans, dates)
        books = Books(daily, gamma_variance, losses, exposures, any(held["positions"] for held in holdings))
        suspects = layouts.read_suspects(store.read(plan["suspects"]))
        weighing = Weighing(figures, books, suspects)
        of_prices = _influences(store, figures, weighing, suspects, plan, holdings, dates) if len(exposures) else []

        # A node whose history or approximation is in doubt has nothing sound left to compare.
        sound = seen & ~np.isin(nodes, [node for doubt in of_prices if doubt.kind == "jump" for node in doubt.nodes])
        plain = losses.get("past", tried.get("plain", filtered))
        past = opinion.Past(sound, curved, weighing.tainted(filtered) | weighing.tainted(plain), daily, filtered, plain)
        by_node = _approximations(store, figures, plan, tried, levels, sound & ~past.tainted)
        by_node += [] if variances is None else opinion.failed_covariance(figures, past, variances)
        past = replace(past, seen=sound & ~np.isin(nodes, [doubt.nodes[0] for doubt in by_node]))
        far = list(opinion.far_from_history(figures, past)) if plan["spans"] else []
        doubts, by_node = doubts + of_prices, by_node + far
    return [doubt.as_json() for doubt in doubts + verdict.of_nodes(by_node)]


def _added_up(store: Store, trials: list[str], nodes: list[str]) -> tuple[dict[str, FloatArray], Sensitivities]:
    """The chunks' arrays by name, and the nodes' exposures to series that have suspects."""
    number, sums, tables = {node: index for index, node in enumerate(nodes)}, dict[str, FloatArray](), []
    for dataset in map(store.read, trials):
        rows = [number[node] for node in dataset.attributes["nodes"]]
        for name, described in dataset.arrays.items():
            if name not in sums:
                sums[name] = np.zeros((len(nodes), *described["shape"][1:]))
            sums[name][rows] += dataset[name]
        entries, owners = layouts.read_sensitivities(store.read(dataset.attributes["exposures"]))
        tables.append(entries.reassigned(np.array([number[node] for node in owners], int)))
    return sums, Sensitivities.joined(tables).netted()


def _variances(store: Store, projected: list[str], nodes: list[str]) -> FloatArray | None:
    """(2, n_nodes) of the deltas and of the gammas, under the run's covariance."""
    losses = {node: loss for digest in projected for node, loss in layouts.read_losses(store.read(digest)).items()}
    return (
        np.array([[losses[node].delta_variance, losses[node].gamma_variance] for node in nodes]).T if losses else None
    )


def _approximations(
    store: Store, figures: Figures, plan: dict[str, Any], tried: dict[str, FloatArray], levels: list[float], seen: Any
) -> list[Doubt]:
    def by_order(name: str) -> dict[int, FloatArray]:
        return {order: tried[f"{name}_{order}"] for order in [0, *plan["orders"]]}

    trials, usable, bent = [], [], tried["curved"] + tried.get("options", 0) > 0
    if drawn := plan["drawn"]:
        words = f"{drawn['paths']:,} moves drawn from the {drawn['law']} law"
        trials.append(opinion.Trial(words, by_order("drawn"), tail_draws(store, drawn).weights, drawn["law"]))
        usable.append(bent)
    if plan["spans"]:
        trials.append(opinion.Trial("its past moves at today's volatility", by_order("past")))
        usable.append(bent & seen)
    expiring = tried.get("expiring", np.zeros(len(seen))) > 0
    return list(opinion.failed_approximations(figures, trials, levels, usable, expiring))


def _influences(
    store: Store,
    figures: Figures,
    weighing: Weighing,
    suspects: Suspects,
    plan: dict[str, Any],
    holdings: list[Any],
    dates: list[str],
) -> list[Doubt]:
    from varcore_flows.stages.scenarios import Past

    pasts = {
        "filtered": Past(store, figures.horizon, **plan["past"]),
        "past": Past(store, figures.horizon, **plan["past"] | {"filtering": None}),
    }

    def moves_of(which: IntArray) -> FloatArray:
        factors, rows = np.unique(suspects.factor[which], return_inverse=True)
        return pasts["past"].daily(factors)[rows]

    def revalue(node: IntArray, which: IntArray, moves: str) -> FloatArray:
        return _changed_losses(
            store, holdings, figures.nodes, plan["horizon"], suspects, pasts[moves], node, which, moves_of(which)
        )

    influences = weighing.singly(moves_of, revalue)
    influences += list(weighing.jointly(influences))
    if not influences:
        return []
    universe = store.read(plan["past"]["factors"])
    inverted = np.concatenate([store.read(digest)["inverted"] for digest in plan["history"]])
    wording = Wording(suspects, universe.text("factor"), dates, universe["absolute"], inverted)
    return list(verdict.of_influences(figures, influences, wording))


def _changed_losses(
    store: Store,
    holdings: list[Any],
    nodes: list[str],
    horizon: Any,
    suspects: Suspects,
    past: Any,
    node: IntArray,
    which: IntArray,
    daily: FloatArray,
) -> FloatArray:
    """For each pair of a node and a suspect, how the node's losses change without it."""
    from varcore.challenge.substitution import changed_losses
    from varcore.simulation.revaluation import Horizon

    factor, number = suspects.factor[which], {name: index for index, name in enumerate(nodes)}
    mended = past.made_of(daily + suspects.rows(which, daily.shape[1]), factor)
    changes = np.zeros_like(mended)

    def lines(books: list[str]) -> list[list[int]]:
        return [[number[name] for name in lineage(book)] for book in books]

    for held in holdings:
        for role, read in (("positions", layouts.read_positions), ("sensitivities", layouts.read_sensitivities)):
            if held[role]:
                table, books = read(store.read(held[role]))
                changes += changed_losses(table, lines(books), node, factor, mended, past.block(0), Horizon(*horizon))
    return changes
