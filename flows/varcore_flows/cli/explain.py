"""`varcore explain`."""

from argparse import ArgumentParser, Namespace

from varcore.words import decimals_for
from varcore_flows.cli.arguments import OF_A_QUESTION, add_shared, level, of_a_question, open_record
from varcore_flows.cli.printing import money, percent, print_json, print_table, print_warnings
from varcore_storage import Json

PURPOSE = "contributions to a node's VaR and AVaR"
_ROWS_SHOWN = 25


def add_arguments(parser: ArgumentParser) -> None:
    add_shared(parser, "run_id")
    parser.add_argument("--node", default="total", help="default: total")
    parser.add_argument("--method", help="default: the run's first that has contributions")
    parser.add_argument("--level", type=level, metavar="P", help="default: the run's highest")
    parser.add_argument(
        "--by",
        default="book",
        metavar="WHAT",
        help="book (default), factor, position, tenor, curve, or any column of the positions",
    )
    add_shared(parser, *OF_A_QUESTION)


def main(parsed: Namespace) -> None:
    from varcore_flows.questions.explain import explain
    from varcore_flows.questions.stored import reopened

    with reopened(*open_record(parsed, "run"), of_a_question(parsed)) as run:
        document = explain(run, parsed.node, parsed.method, parsed.level, [parsed.by])
    rows = document["contributions"][parsed.by]
    if parsed.json:
        print_json({**document, "by": parsed.by, "contributions": rows})
        return
    print(f"{document['node']}, {document['method']} at {percent(document['level'])}: contributions by {parsed.by}\n")
    if len(rows) > _ROWS_SHOWN:
        top = {row["name"] for row in sorted(rows, key=lambda row: -abs(row["var"]))[:_ROWS_SHOWN]}
        rest = {name: sum(row[name] for row in rows if row["name"] not in top) for name in ("var", "avar")}
        rows = [*(row for row in rows if row["name"] in top), {"label": f"({len(rows) - len(top):,} others)", **rest}]
    decimals, alone = decimals_for(row["var"] for row in rows), ["standalone_var"] * (parsed.by == "book")

    def line(row: Json) -> list[str]:
        share = f"{row['var'] / document['var']:z.1%}" if document["var"] else "n/a"
        var, *others = (money(row.get(name), decimals) for name in ["var", "avar", *alone])
        return [row["label"], *[row.get("name", "")] * (parsed.by == "position"), var, share, *others]

    total = {**document, "label": "sum", "standalone_var": document["var"] + document["diversification"]["var"]}
    names = [parsed.by, *["id"] * (parsed.by == "position")]
    print_table([*names, "VaR", "share", "AVaR", *["VaR alone"] * len(alone)], map(line, [*rows, total]), len(names))
    benefit = {name: money(value, decimals) for name, value in document["diversification"].items()}
    print(f"\nDiversification among its books saves {benefit['var']} of VaR and {benefit['avar']} of AVaR.")
    print_warnings([("explain", text) for text in document["warnings"]], document["doubts"])
