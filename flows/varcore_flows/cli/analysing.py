"""`varcore explain`, `whatif`, `stress` and `report`."""

from argparse import Namespace
from typing import Any

from varcore_flows.analyses.stored import reopened
from varcore_flows.cli import status_of
from varcore_flows.cli.looking import open_record
from varcore_flows.cli.printing import (
    decimals_for,
    money,
    percent,
    print_doubts,
    print_json,
    print_table,
    print_warnings,
    tree_labels,
)
from varcore_storage.results import recorded_doubts

_ROWS_SHOWN = 25


def _with_plain_warnings(document: dict[str, Any]) -> dict[str, Any]:
    return {**document, "warnings": [text for _, text in document["warnings"]]}


def explain(parsed: Namespace) -> None:
    from varcore_flows.analyses.explain import explain as explained

    with reopened(*open_record(parsed, "run")) as run:
        document = explained(run, parsed.node, parsed.method, parsed.level, [parsed.by])
    rows = document["contributions"][parsed.by]
    if parsed.json:
        print_json({**document, "by": parsed.by, "contributions": rows})
        return
    print(f"{document['node']}, {document['method']} at {percent(document['level'])}: contributions by {parsed.by}\n")
    if len(rows) > _ROWS_SHOWN:
        top = {row["name"] for row in sorted(rows, key=lambda row: -abs(row["var"]))[:_ROWS_SHOWN]}
        rest = {name: sum(row[name] for row in rows if row["name"] not in top) for name in ("var", "avar")}
        rows = [*(row for row in rows if row["name"] in top), {"name": f"({len(rows) - len(top):,} others)", **rest}]
    decimals, alone = decimals_for(row["var"] for row in rows), ["standalone_var"] * (parsed.by == "book")

    def line(row: dict[str, Any]) -> list[str]:
        share = f"{row['var'] / document['var']:z.1%}" if document["var"] else "n/a"
        return [
            row["name"],
            money(row["var"], decimals),
            share,
            *(money(row.get(name), decimals) for name in ["avar", *alone]),
        ]

    total = {**document, "name": "sum", "standalone_var": document["var"] + document["diversification"]["var"]}
    print_table([parsed.by, "VaR", "share", "AVaR", *["VaR alone"] * len(alone)], map(line, [*rows, total]))
    benefit = {name: money(value, decimals) for name, value in document["diversification"].items()}
    print(f"\nDiversification among its books saves {benefit['var']} of VaR and {benefit['avar']} of AVaR.")
    print_warnings([("explain", text) for text in document["warnings"]], document["doubts"])


def whatif(parsed: Namespace) -> int:
    from varcore_flows.analyses.whatif import whatif as after_trades

    with reopened(*open_record(parsed, "run")) as run:
        document = after_trades(run, parsed.trades)
    if parsed.json:
        print_json(_with_plain_warnings(document))
        return status_of(parsed, document)
    labels = tree_labels(document["nodes"], 99)
    rows = [row for row in document["results"] if row["node"] in labels]
    decimals = decimals_for(row["var"] for row in rows)

    def three(row: dict[str, Any], name: str) -> list[str]:
        before, after = row[f"{name}_before"], row[name]
        change = "n/a" if None in (before, after) else f"{after - before:+z,.{decimals}f}"
        return [money(before, decimals), money(after, decimals), change]

    print(f"Run {document['run_id']} with {parsed.trades.name}: the books that it changes")
    for method, level in dict.fromkeys((row["method"], row["level"]) for row in rows):
        print(f"\n{method} at {percent(level)}")
        cells = [
            [labels[row["node"]], *three(row, "var"), *three(row, "avar")]
            for row in rows
            if (row["method"], row["level"]) == (method, level)
        ]
        print_table(["book", "VaR before", "after", "change", "AVaR before", "after", "change"], cells)
    print_warnings(document["warnings"], document["doubts"])
    return status_of(parsed, document)


def stress(parsed: Namespace) -> int:
    from varcore_flows.analyses.stress import stress as stressed
    from varcore_storage.scenario_file import read_scenarios

    scenarios = read_scenarios(parsed.scenarios)
    with reopened(*open_record(parsed, "run")) as run:
        document, labels = stressed(run, scenarios), tree_labels(run.nodes, parsed.depth)
    if parsed.json:
        print_json(_with_plain_warnings(document))
        return status_of(parsed, document)
    losses = {(row["node"], row["scenario"]): row["loss"] for row in document["results"]}
    names, decimals = [scenario.name for scenario in scenarios], decimals_for(losses.values())
    print(f"Run {document['run_id']}: losses under stress (a gain is negative)\n")
    print_table(
        ["book", *names],
        ([label, *(money(losses[node, name], decimals) for name in names)] for node, label in labels.items()),
    )
    print_warnings(document["warnings"], document["doubts"])
    return status_of(parsed, document)


def report(parsed: Namespace) -> None:
    from varcore_flows.analyses.report import write_report

    store, record = open_record(parsed)
    write_report(store, record, parsed.out, parsed.format)
    if parsed.json:
        print_json({"report": str(parsed.out.resolve())})
    else:
        print(f"The report is {parsed.out.resolve()}")
        print_doubts(recorded_doubts(record))
