"""A run or a backtest on the terminal, for `run`, `resume`, `backtest` and `show`."""

from argparse import Namespace
from collections import defaultdict

from varcore.portfolio.exposures import SHOWN
from varcore.words import decimals_for
from varcore_flows.cli.printing import (
    TESTS,
    money,
    percent,
    print_json,
    print_limits,
    print_stress,
    print_table,
    print_tests,
    print_warnings,
    tree_labels,
)
from varcore_flows.cli.status import status_of
from varcore_storage import Json
from varcore_storage.results import factor_rows, headline_text, run_document
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store

_FACTORS_SHOWN = 10
# Further results that get a column, at the last level: their titles, and whether they are money.
_EXTRAS = {
    "delta_gamma_gap": ("delta-gamma gap {}", True),
    "effective_paths": ("effective paths", False),
    "dimension": ("dimension", False),
    "benchmark_var": ("benchmark {}", True),
    "active_var": ("active {}", True),
}


def present(parsed: Namespace, store: Store, record: RunRecord, fitted: bool = False) -> int:
    """With what was `fitted`, if that is wanted. Returns the exit status."""
    document = run_document(store, record)
    if parsed.json:
        print_json(document | ({"factors": factor_rows(store, record)} if fitted and parsed.factors else {}))
    elif record.kind == "backtest":
        _print_backtest(document, parsed.depth)
        print_warnings(record.warnings, document["doubts"])
    else:
        _print_run(document, parsed.depth, getattr(parsed, "every_method", False))
        if fitted:
            _print_fitted(record.fitted, factor_rows(store, record), parsed.factors)
        stages = [
            f"{stage.name} {stage.computed}/{stage.computed + stage.reused} in {stage.seconds:.1f} s"
            for stage in record.stages
            if stage.computed + stage.reused
        ]
        print_warnings(record.warnings, document["doubts"], f"Tasks computed: {', '.join(stages)}")
    return status_of(parsed, document)


def _print_run(document: Json, depth: int | None, every_method: bool) -> None:
    rows, first = document["results"], document["headline"]["method"]
    nodes, methods = (list(dict.fromkeys(row[key] for row in rows)) for key in ("node", "method"))
    labels, decimals = tree_labels(nodes, depth), decimals_for(row["var"] for row in rows)
    print(headline_text(document))
    print_limits(document["limits"], decimals)
    named, dated = (
        f" of {document['name']}" * bool(document["name"]),
        f", as of {document['as_of']}" * bool(document["as_of"]),
    )
    window = document["window"]
    stressed = f", on the moves from {window['from']} to {window['to']}" if window and window["stressed"] else ""
    print(f"\nRun {document['run_id']}{named}{dated}{stressed}. A loss is positive.")
    by_key, others = defaultdict(list), [method for method in methods if method != first]
    for row in rows:
        by_key[row["node"], row["method"]].append(row)
    for method in [first, *others * every_method]:
        shown = _listed(document["parameters"][method])
        print(f"\n{method}" + f" ({shown})" * bool(shown))
        _print_figures("book", [(label, by_key[node, method]) for node, label in labels.items()], decimals)
    if others and not every_method:
        print("\nThe total by the other methods (--every-method prints their trees)")
        _print_figures("method", [(method, by_key[nodes[0], method]) for method in others], decimals)
    _print_exposures([row for row in document["exposures"] if row["node"] in labels], labels)
    if document["stress"]:
        print("\nLosses under stress")
        print_stress(document["stress"], labels)
    if len(labels) < len(nodes):
        print(f"\n{len(nodes) - len(labels):,} deeper books are not shown; see --depth and --json.")


def _print_figures(what: str, lines: list[tuple[str, list[Json]]], decimals: int) -> None:
    """Each line has a label, and a row for each level."""
    levels, cells = [row["level"] for row in lines[0][1]], []
    extras = [name for name in _EXTRAS if any(found[-1].get(name) is not None for _, found in lines)]
    has_nav = any(found[-1]["var_percent"] is not None for _, found in lines)
    for label, found in lines:
        error = max((row["error"] for row in found if row["error"] is not None), default=None)
        amounts = [*(row[name] for row in found for name in ("var", "avar")), error]
        last = [money(found[-1].get(name), decimals * _EXTRAS[name][1]) for name in extras]
        share = [money(found[-1]["var_percent"], 2)] * has_nav
        cells.append([label, *(money(amount, decimals) for amount in amounts), *share, *last])
    titles = [f"{name} {percent(level)}" for level in levels for name in ("VaR", "AVaR")]
    further = [*["VaR {}, % of NAV"] * has_nav, *(_EXTRAS[name][0] for name in extras)]
    print_table([what, *titles, "error ±", *(title.format(percent(levels[-1])) for title in further)], cells)


def _print_exposures(rows: list[Json], labels: dict[str, str]) -> None:
    """Without the columns that have nothing to say."""
    names = [name for name in SHOWN[1:] if any(row[name] for row in rows)]
    if names:
        decimals = decimals_for(row[name] for row in rows for name in names)
        print("\nExposures")
        cells = [
            [labels[row["node"]], f"{row['positions']:,}", *(money(row[name], decimals) for name in names)]
            for row in rows
        ]
        titles = [name.upper() if name in ("nav", "dv01") else name for name in names]
        if "beta" in rows[0]:
            titles += ["tracking error", "beta"]
            for line, row in zip(cells, rows, strict=True):
                line += [
                    "n/a" if row["tracking_error"] is None else f"{row['tracking_error']:.2%}",
                    money(row["beta"], 2),
                ]
        print_table(["book", "positions", *titles], cells)


def _listed(values: Json) -> str:
    def shown(value: object) -> str:
        if isinstance(value, list):
            return " ".join(map(shown, value[:8])) + " ..." * (len(value) > 8)
        return f"{value:.{4 if abs(value) < 1000 else 7}g}" if isinstance(value, float) else str(value)

    return ", ".join(f"{name} {shown(value)}" for name, value in values.items())


def _print_fitted(fitted: Json, factors: list[Json], everything: bool) -> None:
    if fitted:
        print("\nFitted", *(f"{name}: {_listed(found)}" for name, found in fitted.items()), sep="\n  ")
    if not factors:
        return
    shown = factors if everything else factors[:_FACTORS_SHOWN]
    print(
        "\nHeld series, least normal first" + f" ({len(shown)} of {len(factors):,}; see --factors)" * (shown != factors)
    )
    formats = {
        "volatility": ".4g",
        "skewness": ".2f",
        "kurtosis": ".2f",
        "jarque_bera": ",.1f",
        "jarque_bera_p": ".2g",
        "coverage": ".0%",
    }
    cells = [
        [row["factor"], *("n/a" if row[name] is None else format(row[name], form) for name, form in formats.items())]
        for row in shown
    ]
    print_table(["factor", "daily volatility", "skewness", "kurtosis", "Jarque-Bera", "p", "days with data"], cells)


def _print_backtest(document: Json, depth: int | None) -> None:
    rows = document["results"]
    labels = tree_labels(list(dict.fromkeys(row["node"] for row in rows)), depth)
    print(f"Backtest {document['run_id']}: forecasts as of {document['from']} to {document['to']}")
    print(f"Tail laws are refitted every {document['refit_days']} days. A p-value under 0.05 rejects.")
    passes = []
    for method, level in dict.fromkeys((row["method"], row["level"]) for row in rows):
        own = [row for row in rows if (row["method"], row["level"]) == (method, level)]
        print_tests(own, labels)
        passed = (sum((row[name] or 0) >= 0.05 for row in own) for name in TESTS)
        passes.append([method, percent(level), *(f"{count} of {len(own)}" for count in passed)])
    print("\nNodes that pass")
    print_table(["method", "level", *(title.removesuffix(" p") for title in TESTS.values())], passes)
