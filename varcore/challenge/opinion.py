"""The second opinion: each method's figures beside the node's own losses, fully revalued.

Two comparisons say different things. The quadratic beside full revaluation on the same moves shows an approximation
that fails. A model beside the node's own history shows a model that fails.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from varcore.arrays import BoolArray, FloatArray
from varcore.catalog import ESTIMATORS
from varcore.challenge.figures import MEASURES, Figures, apart, tails
from varcore.doubts import Doubt
from varcore.market.estimators import ewma_weights
from varcore.market.moves import deviation
from varcore.words import amount

# Ratios from which two figures are far apart.
_APPROXIMATION, _ESTIMATED, _GIVEN, _ANY_METHOD, _FILTER = 1.25, 1.5, 1.8, 2.0, 3.0
_MANY_PATHS, _ON_FEW_PATHS = 400, 1.5  # with fewer, a figure hangs on one or two
_THIN_TAIL = 1.5  # times as far, for an AVaR that is too low: history's few worst days are always wilder
_FEWEST_BEYOND = 2  # paths beyond the highest level that a sample can speak of
_FEWEST_SPANS = 20  # horizons in the window, for its losses to be compared
_PERIODS = {252.0: "yearly", 21.0: "monthly", 5.0: "weekly", 10.0: "for ten days", 1e4: "in percent"}


@dataclass(frozen=True)
class Trial:
    """Every node's losses under one set of moves, (n_nodes, n_paths), by how they are revalued."""

    moves: str  # what they are, in words
    by_order: dict[int, FloatArray]  # as `Basis.order` numbers them
    weights: FloatArray | None = None
    law: str | None = None  # the method whose law they are drawn from


@dataclass(frozen=True)
class Past:
    """Every node's own history. Rows of nodes that are not `seen` mean nothing."""

    seen: BoolArray  # all that the node holds has a history
    curved: BoolArray  # it has gamma
    tainted: BoolArray  # its worst day is a suspect, which may be most of its AVaR
    daily: FloatArray  # one-day losses of its deltas
    filtered: FloatArray  # losses over the horizon, fully revalued at today's volatility
    plain: FloatArray  # the same as they happened; by the quadratic, unless a method has revalued them


def failed_approximations(
    figures: Figures, trials: list[Trial], levels: list[float], usable: list[BoolArray], expiring: BoolArray
) -> Iterator[Doubt]:
    """At most one doubt a node. `usable` says for which nodes each trial counts."""
    done = np.zeros(len(figures.nodes), bool)
    for order in sorted({basis.order for basis in figures.bases} - {0}, reverse=True):
        methods = [at for at, basis in enumerate(figures.bases) if basis.order == order]
        for trial, counts in zip(trials, usable, strict=True):
            full, rough = trial.by_order[0], trial.by_order[order]
            highest = 1 - _FEWEST_BEYOND / full.shape[1] if trial.weights is None else 1
            tried = sorted({min(level, highest) for level in levels}, reverse=True)
            exact, near = (
                np.vstack([tails(losses, level, trial.weights) for level in tried]) for losses in (full, rough)
            )
            spread = np.sqrt(np.average(full**2, axis=1, weights=trial.weights))
            ratios = apart(exact, near, 0.25 * spread + figures.floor)
            limit = _APPROXIMATION if full.shape[1] >= _MANY_PATHS else _ON_FEW_PATHS
            method = next((at for at in methods if figures.bases[at].name == trial.law), methods[0])
            for node in np.flatnonzero(counts & ~done & (ratios.max(axis=0) > limit)).tolist():
                at = int((ratios[:, node] > limit).argmax())
                names = ", ".join(figures.bases[one].name for one in methods)
                text = (
                    f"{'deltas alone fail' if order == 1 else 'the delta-gamma quadratic fails'} here, in {names}. On "
                    f"{trial.moves}, the {100 * tried[at // 2]:.4g}% {MEASURES[at % 2]} is {amount(near[at, node])} by "
                    f"that approximation and {amount(exact[at, node])} by full revaluation. "
                    f"The {figures.title(method, at % 2)} is {amount(figures.values[at % 2, node, method])}. "
                    f"{'Options expire within the horizon. ' * bool(expiring[node])}"
                    "Use garch-historical, filtered-historical or monte-carlo, which revalue in full."
                )
                done[node] = True
                yield Doubt("quadratic", text, [figures.nodes[node]], float(ratios[:, node].max()))


def failed_covariance(figures: Figures, past: Past, variances: FloatArray) -> Iterator[Doubt]:
    """`variances` (2, n_nodes) are the model's, of each node's deltas and of its gammas over the horizon."""
    methods = [at for at, basis in enumerate(figures.bases) if basis.moves == "given" or basis.moves in ESTIMATORS]
    source = figures.bases[methods[0]].moves if methods else "sample"
    if source in ("sample", "ewma"):  # these are the history's own
        return
    days = past.daily.shape[1]
    decays = [1.0] if source == "ledoit-wolf" else [1.0, figures.decay]
    own = np.sqrt([figures.horizon * past.daily**2 @ ewma_weights(days, decay) + variances[1] for decay in decays])
    model = np.sqrt(variances.sum(axis=0))
    nearest = np.clip(model, own.min(axis=0), own.max(axis=0))
    ratios, history = apart(model, nearest, figures.floor), tails(past.filtered, figures.level)[0]
    for node in np.flatnonzero(past.seen & (ratios > (_GIVEN if source == "given" else _ESTIMATED))).tolist():
        text = (
            f"gives its loss a deviation of {amount(model[node])}, and its own history {amount(nearest[node])}. The "
            f"{figures.title(methods[0], 0)} is {amount(figures.values[0, node, methods[0]])}, where its fully "
            f"revalued history gives {amount(history[node])}."
        )
        if source == "given":
            # The gammas' variance is the model's own on both sides, and so says nothing of its unit.
            linear = figures.horizon * np.mean(past.daily[node] ** 2)
            ratio = np.sqrt(variances[0, node] / linear) if linear else model[node] / (own[0, node] or 1)
            text = f"the given covariance {text} {_unit(ratio)}"
        else:
            lost = "breaks a hedge" if model[node] > nearest[node] else "misses what its positions have in common"
            text = f'the estimator {source} {text} The estimator {lost}: use "ewma", or filtered-historical.'
        yield Doubt("covariance" if source == "given" else "model", text, [figures.nodes[node]], float(ratios[node]))


def _unit(ratio: float) -> str:
    period = min(_PERIODS, key=lambda period: abs(np.log(max(ratio, 1e-9) ** 2 / period)))
    if 0.6 < ratio**2 / period < 1.7:
        return f"It looks {_PERIODS[period]}: divide it by {period:,.0f}, to give that of one day's moves."
    return "Check that it is of one day's moves, in decimals, and up to date."


def far_from_history(figures: Figures, past: Past) -> Iterator[Doubt]:
    """Figures that are far from the node's history both as it happened and at today's volatility."""
    spans = past.filtered.shape[1] / figures.horizon
    if spans < _FEWEST_SPANS:
        return
    level = min(figures.level, 1 - _FEWEST_BEYOND / spans)
    # Beyond what history shows, a figure may grow as a tail of the third power does, or twice as fast with gamma.
    growth = ((1 - level) / (1 - figures.level)) ** np.where(past.curved, 2 / 3, 1 / 3)
    seen = np.array([tails(losses, level) for losses in (past.filtered, past.plain)])
    floor, done = deviation(past.filtered) + figures.floor, ~past.seen
    for method, basis in enumerate(figures.bases):
        low, high, limit, values = seen.min(axis=0), seen.max(axis=0), _ANY_METHOD, figures.values[:, :, method]
        if basis.name in ("historical", "garch-historical") and basis.moves == "past":
            continue
        if basis.is_filtered:
            (low, high), limit = _rescaled(past, level, figures), _FILTER
        nearest = np.clip(values, low, np.maximum(high, high * growth))
        ratios = apart(values, nearest, floor)
        limits = limit * np.where((values < nearest) & np.c_[[False, True]], _THIN_TAIL, 1)
        far = (ratios > limits) & ~(past.curved & basis.is_filtered)
        far[1] &= ~past.tainted
        for node in np.flatnonzero(~done & far.any(axis=0)).tolist():
            measure = int(far[:, node].argmax())
            found = f"{amount(seen[0, measure, node])} at today's volatility"
            if basis.is_filtered:
                found = f"{amount(nearest[measure, node])} at the node's own volatility of today"
            elif not past.curved[node]:
                found += f" and {amount(seen[1, measure, node])} as it was"
            text = (
                f"the {figures.title(method, measure)} is {amount(values[measure, node])}, far from its own fully "
                f"revalued history, which gives {found}"
                f"{f' (at {100 * level:.3g}%)' * (level < figures.level)}. "
            )
            if basis.moves == "given":
                text += f"The given covariance does not fit it. {_unit(values[0, node] / (seen[1, 0, node] or 1))}"
            else:
                text += "That model does not describe this node: set it beside the others, and backtest it."
            done[node] = True
            kind = "covariance" if basis.moves == "given" else "model"
            yield Doubt(kind, text, [figures.nodes[node]], float(ratios[:, node].max()))


def _rescaled(past: Past, level: float, figures: Figures) -> tuple[FloatArray, FloatArray]:
    """The lowest and highest that a linear node's history gives, as it was and at its own recent volatilities."""
    days = past.daily.shape[1]
    recent = np.sqrt([past.daily**2 @ ewma_weights(days, decay) for decay in (1.0, figures.decay, 0.8)])
    ratios = recent / np.maximum(recent[0], 1e-300)
    plain = tails(past.daily, level) * np.sqrt(figures.horizon)
    return plain * ratios.min(axis=0), plain * ratios.max(axis=0)
