"""A finished run, for a notebook."""

import html
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from varcore.errors import RepairWarning
from varcore.portfolio.exposures import SHOWN
from varcore.words import decimals_for
from varcore_flows.execution.options import Options
from varcore_flows.questions.compare import compared
from varcore_flows.questions.explain import explain
from varcore_flows.questions.history import history
from varcore_flows.questions.report import write_report
from varcore_flows.questions.stored import reopened
from varcore_flows.questions.stress import stress
from varcore_flows.questions.whatif import whatif
from varcore_storage import Json
from varcore_storage.documents import Schema
from varcore_storage.inputs.frames import as_parquet
from varcore_storage.limits import breaches, by_urgency, limit_text
from varcore_storage.results import headline_text, run_document
from varcore_storage.scenario_file import STANDARD, read_scenarios, scenarios_of
from varcore_storage.store.runs import RunRecord, load_run
from varcore_storage.store.store import Store

_ROWS_SHOWN = 60
_WORDS = ("node", "method", "name", "label", "scenario", "as_of", "run_id", "exception")
_OF_A_LIMIT = ["node", "measure", "method", "level", "value", "limit", "use", "status", "basis"]


class RiskRun:
    """`results`, `exposures`, `limits` and `doubts` are DataFrames with the JSON's columns, and `warnings` is a list.

    The frame that a question returns has its own `doubts` and `warnings` among its `attrs`.
    """

    def __init__(self, store: Store, record: RunRecord, options: Options) -> None:
        self._store, self.record, self._options = store, record, options
        self._document = document = run_document(store, record)
        self.run_id, self.as_of, self.warnings = record.run_id, record.as_of, document["warnings"]
        self.results, self.exposures = (
            _frame(document["results"]),
            _frame(document["exposures"], None if document["exposures"] else ["node", *SHOWN]),
        )
        self.limits = pd.DataFrame(document["limits"], columns=_OF_A_LIMIT).astype(
            dict.fromkeys(["value", "limit", "use"], float)
        )
        self.doubts = pd.DataFrame(document["doubts"], columns=["kind", "text", "nodes", "series", "accepted"])

    def explain(
        self, by: str = "book", node: str = "total", method: str | None = None, level: float | None = None
    ) -> pd.DataFrame:
        """Contributions to a node's VaR and AVaR: by `book`, `factor`, `position` or any column of the positions."""
        with reopened(self._store, self.record, self._options) as run:
            document = explain(run, node, method, level, [by])
        return self._answer(document.pop("contributions")[by], document)

    def whatif(self, trades: Any) -> pd.DataFrame:
        """The results with some positions or sensitivities added: a frame, a path, or sizes by ticker.

        Those are weights if the run's are, and else quantities.
        """
        with TemporaryDirectory(prefix="varcore-") as folder, reopened(self._store, self.record, self._options) as run:
            path = Path(trades) if isinstance(trades, str | os.PathLike) else Path(folder, "trades")
            if path.parent == Path(folder):
                path.write_bytes(
                    as_parquet("weights" if run.ingested.weighted and _is_by_ticker(trades) else "positions", trades)
                )
            document = whatif(run, path)
        return self._answer(
            document.pop("results"), document | {"warnings": [text for _, text in document["warnings"]]}
        )

    def stress(self, scenarios: Any = None, **keys: Any) -> pd.DataFrame:
        """Each node's loss under moves by factor, a list of scenarios as their file has them, or such a file.

        The `keys`, such as `follow=True`, are those of a scenario of moves by factor. Without any scenario,
        the built-in episodes are run.
        """
        if scenarios is None:
            checked = STANDARD
        elif isinstance(scenarios, str | os.PathLike):
            checked = read_scenarios(Path(scenarios))
        else:
            checked = scenarios_of(_tables(scenarios, keys), "stress")
        with reopened(self._store, self.record, self._options) as run:
            document = stress(run, checked)
        return self._answer(
            document.pop("results"), document | {"warnings": [text for _, text in document["warnings"]]}
        )

    def compare(self, before: "RiskRun | str | None" = None) -> pd.DataFrame:
        """VaR's change in three parts, since another run of its store: by default the previous one of its series."""
        earlier = load_run(self._store, before if isinstance(before, str) else before.run_id, "run") if before else None
        document = compared(self._store, earlier, self.record, self._options)
        return self._answer(
            document.pop("results"), document | {"warnings": [text for _, text in document["warnings"]]}
        )

    def history(self, pnl: str | os.PathLike[str] | None = None) -> pd.DataFrame:
        """Its series' VaR up to this run, beside the losses that followed. The `tests` are among the `attrs`."""
        with reopened(self._store, self.record, self._options) as run:
            found = history(run.engine, self._store, self.record, Path(pnl) if pnl else None)
        said = {"tests": found.tested().results, "doubts": [], "warnings": [text for _, text in found.notices]}
        return self._answer(found.rows(), said)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write a .html, .xlsx, .csv or .parquet file."""
        write_report(self._store, self.record, Path(path), None, self._options)
        return Path(path)

    def plot(self, node: str = "total", method: str | None = None) -> Any:
        """A matplotlib figure of a node's loss density, its VaR by method, and its top contributors."""
        from varcore_flows.notebook.plots import plot

        with reopened(self._store, self.record, self._options) as run:
            return plot(run, node, method)

    def _answer(self, rows: list[Json], document: Json) -> pd.DataFrame:
        known = {doubt.text for doubt in self.record.doubts}
        for doubt in document["doubts"][:10]:
            if not doubt["accepted"] and doubt["text"] not in known:
                warnings.warn(doubt["text"], RepairWarning, stacklevel=3)
        frame = _frame(rows)
        frame.attrs = {name: value for name, value in document.items() if name != "exposures"}
        return frame

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        """A title, the top of the tree, and lines to go below."""
        document, results = self._document, self.results
        title = f"Run {self.run_id}: {headline_text(document)}"
        top = results.loc[results["node"].str.count("/").sort_values(kind="stable").index[:_ROWS_SHOWN]].sort_index()
        decimals, table = decimals_for(top["var"].dropna()), top[["node", "method"]].copy()
        table["level"] = top["level"].map(lambda level: f"{100 * level:.10g}%")
        for name, heading, digits in [
            ("var", "VaR", decimals),
            ("avar", "AVaR", decimals),
            ("var_percent", "VaR, % of NAV", 2),
        ]:
            if top[name].notna().any():
                table[heading] = [f"{value:z,.{digits}f}" if value == value else "n/a" for value in top[name]]
        lines = [f"Breach: {limit_text(row)}" for row in by_urgency(breaches(document["limits"]))[:10]]
        lines += [f"Doubt: {text[:600]}" for text in self.doubts["text"][~self.doubts["accepted"].astype(bool)][:10]]
        lines += [f"{len(results) - len(top):,} more rows are in .results."] * (len(top) < len(results))
        return title, table, lines + [f"Warnings: {len(self.warnings):,}, in .warnings."] * bool(self.warnings)

    def __repr__(self) -> str:
        title, table, lines = self._shown()
        return "\n".join([title, table.to_string(index=False), *lines])

    def _repr_html_(self) -> str:
        title, table, lines = self._shown()
        below = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        return f"<p><b>{html.escape(title)}</b></p>{table.to_html(index=False, border=0)}{below}"


def _frame(rows: list[Json], columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Null becomes NaN."""
    frame = pd.DataFrame(rows, columns=columns)
    return frame.astype({name: float for name in frame if name not in _WORDS and frame[name].dtype == object})


def _is_by_ticker(trades: Any) -> bool:
    if isinstance(trades, pd.Series):
        return trades.name is None
    return isinstance(trades, Mapping) and not any(map(pd.api.types.is_list_like, trades.values()))


def _tables(scenarios: Any, keys: Schema) -> list[Json]:
    if isinstance(scenarios, Mapping | pd.Series) and not {"shocks", "from", "twist"} & set(scenarios.keys()):
        scenarios = {"shocks": scenarios}
    tables = [{**table, **keys} for table in ([scenarios] if isinstance(scenarios, Mapping) else scenarios)]
    for table in (table for table in tables if hasattr(table.get("shocks"), "items")):
        table["shocks"] = {
            str(name): getattr(move, "item", lambda move=move: move)() for name, move in table["shocks"].items()
        }
    return tables
