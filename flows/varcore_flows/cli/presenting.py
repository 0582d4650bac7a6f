"""A run or a backtest on the terminal, for `run`, `resume`, `backtest` and `show`."""

from argparse import Namespace

from varcore.portfolio.exposures import SHOWN
from varcore.words import decimals_for
from varcore_flows.cli.printing import money, percent, print_json, print_table, print_warnings, tree_labels
from varcore_flows.cli.status import status_of
from varcore_storage import Json
from varcore_storage.results import factor_rows, run_document
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store

_FACTORS_SHOWN = 10
# Further results that get a column, at the last level: their titles, and whether they are money.
_EXTRAS = {
    "delta_gamma_gap": ("delta-gamma gap {}", True),
    "effective_paths": ("effective paths", False),
    "dimension": ("dimension", False),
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
        _print_run(document, parsed.depth)
        if fitted:
            _print_fitted(record.fitted, factor_rows(store, record), parsed.factors)
        stages = [
            f"{stage.name} {stage.computed}/{stage.computed + stage.reused} in {stage.seconds:.1f} s"
            for stage in record.stages
            if stage.computed + stage.reused
        ]
        print_warnings(record.warnings, document["doubts"], f"Tasks computed: {', '.join(stages)}")
    return status_of(parsed, document)


def _print_run(document: Json, depth: int | None) -> None:
    rows, days = document["results"], document["horizon_days"]
    nodes, levels = (list(dict.fromkeys(row[key] for row in rows)) for key in ("node", "level"))
    by_key = {(row["node"], row["method"], row["level"]): row for row in rows}
    labels, decimals = tree_labels(nodes, depth), decimals_for(row["var"] for row in rows)
    dated = f", as of {document['as_of']}" if document["as_of"] else ""
    unit = f" in {document['currency']}" if document["currency"] else ""
    print(f"Run {document['run_id']}{dated}: losses{unit} over {days} trading day{'s' * (days > 1)}")
    has_nav = any(row["var_percent"] is not None for row in rows if row["node"] in labels)
    for method in dict.fromkeys(row["method"] for row in rows):
        shown = _listed(document["parameters"][method])
        print(f"\n{method}" + f" ({shown})" * bool(shown))
        cells = []
        extras = [name for name in _EXTRAS if name in by_key[nodes[0], method, levels[0]]]
        for node, label in labels.items():
            found = [by_key[node, method, level] for level in levels]
            error = max((row["error"] for row in found if row["error"] is not None), default=None)
            amounts = [*(row[name] for row in found for name in ("var", "avar")), error]
            last = [money(found[-1][name], decimals * _EXTRAS[name][1]) for name in extras]
            share = [money(found[-1]["var_percent"], 2)] * has_nav
            cells.append([label, *(money(amount, decimals) for amount in amounts), *share, *last])
        titles = [f"{name} {percent(level)}" for level in levels for name in ("VaR", "AVaR")]
        further = [*["VaR {}, % of NAV"] * has_nav, *(_EXTRAS[name][0] for name in extras)]
        print_table(["book", *titles, "error ±", *(title.format(percent(levels[-1])) for title in further)], cells)
    _print_exposures([row for row in document["exposures"] if row["node"] in labels], labels)
    if len(labels) < len(nodes):
        print(f"\n{len(nodes) - len(labels):,} deeper books are not shown; see --depth and --json.")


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
        print_table(
            ["book", "positions", *(name.upper() if name in ("nav", "dv01") else name for name in names)], cells
        )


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
    tests = {
        "kupiec_p": "Kupiec p",
        "independence_p": "independence p",
        "conditional_p": "conditional p",
        "avar_p": "AVaR p",
    }
    passes = []
    for method, level in dict.fromkeys((row["method"], row["level"]) for row in rows):
        own = [row for row in rows if (row["method"], row["level"]) == (method, level)]
        print(f"\n{method} at {percent(level)}")
        cells = [
            [
                labels[row["node"]],
                f"{row['days']:,}",
                f"{row['exceptions']:,} ({row['expected']:.1f})",
                *(money(row[name], 3) for name in tests),
                row["zone"] or "n/a",
                str(row["rank"] or "n/a"),
            ]
            for row in own
            if row["node"] in labels
        ]
        print_table(["book", "days", "exceptions (due)", *tests.values(), "zone", "rank"], cells)
        passed = (sum((row[name] or 0) >= 0.05 for row in own) for name in tests)
        passes.append([method, percent(level), *(f"{count} of {len(own)}" for count in passed)])
    print("\nNodes that pass")
    print_table(["method", "level", *(title.removesuffix(" p") for title in tests.values())], passes)
