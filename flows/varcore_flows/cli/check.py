"""`varcore check`."""

import textwrap
from argparse import ArgumentParser, Namespace
from operator import itemgetter
from tempfile import TemporaryDirectory

from varcore.words import amount, decimals_for, some
from varcore_flows.cli.arguments import add_shared
from varcore_flows.cli.asking import add_asking, asked
from varcore_flows.cli.printing import money, print_answer, print_table, print_warnings
from varcore_flows.execution.options import Options
from varcore_storage import Json

PURPOSE = "read the inputs and say how they were understood"
_ROWS_SHOWN, _ROWS_LISTED = 200, 10_000


def add_arguments(parser: ArgumentParser) -> None:
    add_asking(parser)
    add_shared(parser, "--json")


def main(parsed: Namespace) -> None:
    """Ingest into a store that is thrown away."""
    settings = asked(parsed)
    from varcore_flows.run import open_engine
    from varcore_flows.stages.ingest.inputs import ingest
    from varcore_storage.ingest.captions import first_rows
    from varcore_storage.store.store import Store
    from varcore_storage.store.stored import to_json

    with (
        TemporaryDirectory(prefix="varcore-") as folder,
        open_engine(Store.open(folder, create=True), Options(direct=True)) as engine,
    ):
        ingested = ingest(engine, settings)
        nodes, factors = ingested.nodes.load().nodes, ingested.factors.load().names
        chunks = ((chunk.holdings.load(), chunk.labels.load()) for chunk in ingested.holdings if chunk.labels)
        rows = [row for chunk in chunks for row in first_rows(*chunk, factors, ingested.as_of, _ROWS_LISTED)]
        rows.sort(key=itemgetter("row"))
    settings = settings.without(ingested.left_out)
    warnings = [*(concern.notice for concern in ingested.concerns), *ingested.notices]
    if parsed.json:
        found = {"as_of": ingested.as_of, "inputs": to_json(ingested.files), "nodes": nodes, "factors": factors}
        print_answer(
            {**found, "factors_held": ingested.held, "rows": rows, "settings": to_json(settings), "warnings": warnings}
        )
        return
    for role, file in ingested.files.items():
        print(f"{role}: {file.location}")
        for line in file.understood.splitlines():
            print(textwrap.fill(line, 110, initial_indent="  ", subsequent_indent="    "))
    _print_rows(rows)
    print(f"\n{ingested.held:,} of {len(factors):,} factors are held, in {len(nodes):,} nodes: {some(nodes)}.")
    dated = f" as of {ingested.as_of}" if ingested.as_of else ""
    print(f"The inputs are good for {', '.join(settings.methods)}{dated}.")
    print_warnings(warnings, footer="Doubts are weighed by what they do to a figure, so only a run raises them.")


def _print_rows(rows: list[Json]) -> None:
    def cells(row: Json) -> list[str]:
        amounts = [
            f"{row['units']:,.10g}" if row["units"].is_integer() else amount(row["units"]),
            money(row["value"], decimals),
        ]
        own = [str(row["row"]), row["label"], row["type"], row["series"] or "", row["book"]]
        return own + (amounts if row["units"] else ["", "left out"])

    if shown := rows[:_ROWS_SHOWN]:
        decimals = decimals_for(row["value"] for row in shown)
        print()
        print_table(["row", "position", "type", "series", "book", "units", "value"], map(cells, shown), 5)
    if len(rows) > len(shown):
        print(f"... --json has the rows up to {_ROWS_LISTED:,}.")
