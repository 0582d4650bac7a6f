"""A run's figures beside its limits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase

from varcore.portfolio.books import ROOT
from varcore.words import amount, did_you_mean
from varcore_storage import Json
from varcore_storage.settings import Limit, Settings

_NEAR = 0.8


def nodes_under(limit: Limit, nodes: Sequence[str]) -> list[str]:
    """The node of that name, else those that the glob takes. Only `**` crosses a slash, or takes the total."""
    if (pattern := limit.get("node", ROOT)) in nodes:
        return [pattern]
    if "**" in pattern:
        return [node for node in nodes if fnmatchcase(node, pattern)]
    return [one for one in nodes[1:] if one.count("/") == pattern.count("/") and fnmatchcase(one, pattern)]


def limit_faults(settings: Settings, nodes: list[str]) -> Iterator[str]:
    """Once the nodes are known, and the methods that the history allows."""
    for number, limit in enumerate(settings.limit, 1):
        if not nodes_under(limit, nodes):
            yield f'limit {number}: there is no node "{limit["node"]}". {did_you_mean(limit["node"], nodes)}'
        if limit.get("method", settings.methods[0]) not in settings.methods:
            yield f"limit {number}: the history does not allow {limit['method']}. Give more, or name another method."


def limit_rows(settings: Settings, results: list[Json], navs: Mapping[str, float | None]) -> list[Json]:
    """A figure or a limit that is null is a breach."""
    if not settings.limit:
        return []
    by_key, nodes, rows = {(one["node"], one["method"], one["level"]): one for one in results}, list(navs), []
    for limit in settings.limit:
        measure, method = limit.get("measure", "var"), limit.get("method", settings.headline[0])
        level = limit.get("level", settings.headline[1])
        for node in nodes_under(limit, nodes):
            found = by_key[node, method, level]
            value, (most, basis) = found[measure], _bound(limit, navs[node], found.get(f"benchmark_{measure}"))
            use = value / most if value is not None and most is not None and most > 0 else None
            status = "near" if use is not None and use >= limit.get("near", _NEAR) else "ok"
            if value is None or most is None or value > most:
                status = "breach"
            key = {"node": node, "measure": measure, "method": method, "level": level}
            rows.append(key | {"value": value, "limit": most, "use": use, "status": status, "basis": basis})
    return rows


def _bound(limit: Limit, nav: float | None, of_benchmark: float | None) -> tuple[float | None, str]:
    """In money, and in words."""
    lacking = "" if nav else ", and the node has no NAV: give one"
    if "max_percent" in limit:
        return nav and nav * limit["max_percent"] / 100, f"{limit['max_percent']:g}% of NAV{lacking}"
    if "max_ratio" in limit:
        most = None if of_benchmark is None else of_benchmark * limit["max_ratio"]
        return most, f"{limit['max_ratio']:g} times the benchmark's{lacking}"
    return limit["max"], "money"


def breaches(limits: list[Json]) -> list[Json]:
    return [row for row in limits if row["status"] == "breach"]


def by_urgency(limits: list[Json]) -> list[Json]:
    return sorted(
        limits, key=lambda row: (row["status"] != "breach", -(math.inf if row["use"] is None else row["use"]))
    )


def limit_text(row: Json) -> str:
    title = (
        f"{row['node']}: the {100 * row['level']:.10g}% {row['method']} {'VaR' if row['measure'] == 'var' else 'AVaR'}"
    )
    basis = f" ({row['basis']})" * (row["basis"] != "money")
    if row["value"] is None:
        return f"{title} could not be computed, which counts as a breach."
    if row["limit"] is None:
        return f"{title} is {amount(row['value'])}, and its limit{basis} is unknown, which counts as a breach."
    use = "over" if row["use"] is None else f"{row['use']:.1%} of"
    return f"{title} is {amount(row['value'])}, {use} its limit of {amount(row['limit'])}{basis}."
