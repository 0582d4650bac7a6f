"""`varcore compare`."""

from argparse import ArgumentParser, Namespace

from varcore.words import decimals_for
from varcore_flows.cli.arguments import OF_A_QUESTION, add_shared, level, of_a_question, open_record
from varcore_flows.cli.printing import money, percent, print_answer, print_table, print_warnings, tree_labels
from varcore_storage import Json

PURPOSE = "why VaR changed: prices, volatility and trades"
_COLUMNS = {
    "var_before": "VaR before",
    "prices": "prices",
    "volatility": "volatility",
    "trades": "trades",
    "var": "VaR",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("before", nargs="?", metavar="BEFORE", help="default: the previous run of the series")
    add_shared(parser, "run_id")
    parser.add_argument("--node", default="total", help="whose positions and factors are listed; default: total")
    parser.add_argument("--method", help="default: the headline's")
    parser.add_argument("--level", type=level, metavar="P", help="default: the highest")
    add_shared(parser, *OF_A_QUESTION, "--depth")


def main(parsed: Namespace) -> None:
    from varcore_flows.questions.compare import compared
    from varcore_storage.store.runs import load_run

    store, after = open_record(parsed, "run")
    before = load_run(store, parsed.before, "run", parsed.name) if parsed.before else None
    document = compared(store, before, after, of_a_question(parsed), parsed.node, parsed.method, parsed.level)
    if parsed.json:
        print_answer(document)
        return
    rows = {
        row["node"]: row
        for row in document["results"]
        if (row["method"], row["level"]) == (document["method"], document["level"])
    }
    labels, decimals = tree_labels(list(rows), parsed.depth), decimals_for(row["var"] for row in rows.values())

    def cell(row: Json, name: str) -> str:
        return money(row[name], decimals) if name.startswith("var") or not row[name] else f"{row[name]:+z,.{decimals}f}"

    print(
        f"From run {document['before']['run_id']} to {document['run_id']}: {document['method']} at "
        f"{percent(document['level'])}\n"
    )
    print_table(
        ["book", *_COLUMNS.values()],
        ([label, *(cell(rows[node], name) for name in _COLUMNS)] for node, label in labels.items()),
    )
    for way in ("position", "factor"):
        if found := document[f"{way}s"]:
            print(f"\nThe {way}s whose part in {document['node']} changed most")
            cells = ([row["label"], *(cell(row, name) for name in ("var_before", "change", "var"))] for row in found)
            print_table([way, "before", "change", "after"], cells)
    print_warnings(document["warnings"], document["doubts"])
