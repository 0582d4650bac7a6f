"""Euler contributions to one node's VaR and AVaR, by book, factor or position."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from varcore.catalog import METHODS
from varcore.errors import InputError
from varcore.portfolio.books import lineage
from varcore_flows.analyses.shares import Shares, exact_shares, simulated_shares
from varcore_flows.analyses.stored import StoredRun
from varcore_storage.ingest.holdings import read_labels
from varcore_storage.results import recorded_doubts


def explainable(run: StoredRun) -> list[str]:
    return [method for method in run.settings.methods if METHODS[method].contributions]


def explain(run: StoredRun, node: str, method: str | None, level: float | None, ways: list[str]) -> dict[str, Any]:
    """The document that `varcore explain` prints, with `contributions` for each of the `ways`."""
    method, level = _checked(run, node, method, level)
    whole = run.results[node, method, level]
    find = simulated_shares if METHODS[method].paths else exact_shares
    shares = find(run, node, method, level, by_factor="factor" in ways)

    # Projection and tabulation leave a small gap to the reported totals, which goes to each part by its size.
    totals = np.array([whole["var"], whole["avar"]])
    gap = totals - sum((share.amounts.sum(axis=0) for share in shares), np.zeros(2))
    gross = sum((np.abs(share.amounts).sum(axis=0) for share in shares), np.zeros(2))
    for share in shares:
        share.amounts[:] += np.abs(share.amounts) * np.divide(gap, gross, out=np.zeros(2), where=gross > 0)
    warnings = []
    if (np.abs(gap) > 1e-3 * np.abs(totals) + 1e-9 * gross).any():
        warnings.append(
            f"The parts missed the run's VaR by {gap[0]:.6g} and its AVaR by {gap[1]:.6g}, and were adjusted."
        )

    books = _rows(_by_book(shares, node))
    for row in books:
        alone = run.results.get((row["name"], method, level))
        row |= {f"standalone_{name}": alone[name] if alone else None for name in ("var", "avar")}
    benefit = {
        name: sum(row[name] if row[f"standalone_{name}"] is None else row[f"standalone_{name}"] for row in books)
        - whole[name]
        for name in ("var", "avar")
    }
    doubts = [doubt for doubt in recorded_doubts(run.record) if node in doubt["nodes"]]
    groupings = {"factor": _by_factor, "position": _by_position}
    return {
        "run_id": run.record.run_id,
        **{name: whole[name] for name in ("node", "method", "level", "var", "avar")},
        "contributions": {way: books if way == "book" else _rows(groupings[way](run, shares)) for way in ways},
        "diversification": benefit,
        "doubts": doubts,
        "warnings": [*(doubt["text"] for doubt in doubts), *warnings],
    }


def _checked(run: StoredRun, node: str, method: str | None, level: float | None) -> tuple[str, float]:
    run.check_node(node)
    methods, levels = run.settings.methods, run.settings.levels
    method = method or (explainable(run) or methods)[0]
    if method not in methods:
        raise InputError(f'--method: the run has no "{method}". It has: {", ".join(methods)}.')
    if not METHODS[method].contributions:
        others = ", ".join(name for name, plan in METHODS.items() if plan.contributions)
        raise InputError(f"{method} has no contributions. These methods have: {others}.")
    if level is not None and level not in levels:
        raise InputError(f"--level: the run has no level {level:g}. It has: {', '.join(map(str, levels))}.")
    return method, level or max(levels)


def _rows(sums: dict[str, Any]) -> list[dict[str, Any]]:
    rows = [{"name": name, "var": float(var), "avar": float(avar)} for name, (var, avar) in sums.items()]
    return sorted(rows, key=lambda row: -row["var"])


def _summed(keys: np.ndarray, amounts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    distinct, places = np.unique(keys, return_inverse=True)
    sums = np.column_stack([np.bincount(places, column, len(distinct)) for column in amounts.T])
    return zip(distinct.tolist(), sums, strict=True)


def _by_book(shares: list[Shares], node: str) -> dict[str, Any]:
    sums, depth = defaultdict[str, Any](float), len(lineage(node))
    for share in shares:
        for book, amounts in _summed(share.book[share.row], share.amounts):
            line = lineage(share.books[book])
            sums[line[depth] if len(line) > depth else f"{node} (own positions)"] += amounts
    return sums


def _by_factor(run: StoredRun, shares: list[Shares]) -> dict[str, Any]:
    """A cross term is split equally between its two factors."""
    sums = defaultdict[str, Any](float)
    for share in shares:
        for factor, amounts in _summed(np.concatenate([share.first, share.second]), np.vstack([share.amounts] * 2) / 2):
            sums[run.factors[factor]] += amounts
    return sums


def _by_position(run: StoredRun, shares: list[Shares]) -> dict[str, Any]:
    sums = defaultdict[str, Any](float)
    for share in shares:
        labels = read_labels(run.store.read(share.labels), share.role)
        for row, amounts in _summed(share.row, share.amounts):
            sums[labels[row]] += amounts
    return sums
