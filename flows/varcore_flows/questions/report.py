"""Writes a report in the format that its name asks for."""

from pathlib import Path

from varcore.errors import InputError
from varcore_flows.execution.options import Options
from varcore_flows.questions import pages, sheets
from varcore_flows.questions.briefing import briefing
from varcore_flows.questions.ore import ore_breakdown
from varcore_flows.questions.stored import reopened
from varcore_storage.reports import tables
from varcore_storage.reports.page import write_page
from varcore_storage.results import run_document
from varcore_storage.store.runs import RunRecord
from varcore_storage.store.store import Store


def write_report(store: Store, record: RunRecord, path: Path, layout: str | None, options: Options) -> None:
    suffix, document = path.suffix.lower(), run_document(store, record)
    if suffix not in (".html", ".xlsx", ".csv", ".parquet") or (layout and suffix != ".csv"):
        raise InputError(f"--out {path}: name a {'.csv' if layout else '.html, .xlsx, .csv or .parquet'} file.")
    if str(path.resolve()) in {str(Path(file.location).resolve()) for file in record.inputs.values()}:
        raise InputError(f"--out {path} is one of the run's inputs. Name another file.")
    dated = f" as of {record.as_of}" if record.as_of else ""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if layout:
            with reopened(store, record, options) as run:
                tables.write_ore(ore_breakdown(run), path)
        elif suffix in (".csv", ".parquet"):
            (tables.write_csv if suffix == ".csv" else tables.write_parquet)(document["results"], path)
        elif record.kind == "backtest" and suffix == ".html":
            write_page(f"Backtest{dated}", pages.of_backtest(store, record, document), path)
        elif record.kind == "backtest":
            tables.write_workbook(sheets.of_job(store, record, document), path)
        else:
            with reopened(store, record, options) as run:
                told = briefing(run, document["headline"]["previous"])
                if suffix == ".html":
                    write_page(f"{document['name'] or 'Market risk'}{dated}", pages.of_run(run, document, told), path)
                else:
                    tables.write_workbook(sheets.of_run(run, document, told), path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Name another file.") from None
