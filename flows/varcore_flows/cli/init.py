"""`varcore init`."""

import json
import os
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from varcore.errors import InputError
from varcore_flows.cli.asking import add_asking, asked, document_of, names_positions
from varcore_storage import Json
from varcore_storage.settings import BENCHMARK, CURVE
from varcore_storage.urls import is_url

PURPOSE = "write a commented run file, from the arguments of a run without one"

# By table and key: an example, and what it is for. A key that is not given is written as a comment.
_USUAL: dict[str, dict[str, tuple[object, str]]] = {
    "": {
        "name": ("growth-fund", "runs of one name are compared with each other"),
        "as_of": ("2024-12-31", "by default the last date in the prices"),
        "horizon_days": (1, "trading days"),
        "levels": ([0.95, 0.99], "confidence levels"),
        "methods": (["garch-historical", "student-t"], "default: normal, student-t and filtered-historical"),
        "currency": ("USD", "of the results; needed if the positions name several"),
        "nav": (1e6, "for VaR in percent, and for weights"),
        "rate": (0.0, "a year, for options"),
    },
    "inputs": {"positions": ("", "paths start from this file"), "prices": ("", "")},
    "read.positions": {
        "size": ("market_value", "or quantity or weight; by default the first that the file has"),
        "missing": ("skip", "holdings without a series: refuse (default), skip or proxy"),
        "book": (["Account", "Sector"], "columns that make up the tree of books"),
    },
    "aliases": {"FB": ("META", "a name in the positions, and its series in the prices")},
    "covariance": {
        "estimator": ("ewma", "or sample, ledoit-wolf, factor or ogarch"),
        "window": (500, "daily moves"),
    },
    "options": {"bad_price": ("fallback", "takes a historical volatility where no price gives one; default: refuse")},
}


def add_arguments(parser: ArgumentParser) -> None:
    add_asking(parser)
    parser.add_argument("--out", type=Path, default=Path("run.toml"), metavar="RUN.toml", help="default: run.toml")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def main(parsed: Namespace) -> None:
    if not names_positions(parsed):
        raise InputError("Name a file of positions, and its prices: varcore init holdings.csv --prices prices.csv")
    settings, document, out = asked(parsed, rolling=True), document_of(parsed), parsed.out
    folder = out.absolute().parent
    document["inputs"] = {
        role: place if is_url(place) else Path(os.path.relpath(place, folder)).as_posix()
        for role, place in settings.inputs.items()
    }
    if BENCHMARK in document["inputs"]:
        document[BENCHMARK]["positions"] = document["inputs"].pop(BENCHMARK)
    for name, table in document.get("curves", {}).items():
        table["file"] = document["inputs"].pop(CURVE + name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(_commented(document))
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Name another file with --out.") from None
    print(json.dumps({"run_file": str(out)}) if parsed.json else f"Wrote {out}. Next: varcore check {out}")


def _commented(document: Json) -> str:
    tables: dict[str, Json] = {table: {} for table in _USUAL}
    for key, value in document.items():
        if key in ("read", "method", "curves"):
            tables |= {f"{key}.{_name(name)}": own for name, own in value.items()}
        elif isinstance(value, dict):
            tables[key] = value
        else:
            tables[""][key] = value
    lines = ["# A run file for varcore. A line that starts with # is an example."]
    for table, given in tables.items():
        lines += ["", f"[{table}]"] if table else [""]
        for key in (usual := _USUAL.get(table, {})) | given:
            example, remark = usual.get(key, (None, ""))
            line = f"{'' if key in given else '# '}{_name(key)} = {_toml(given.get(key, example))}"
            lines.append(f"{line:<34}  # {remark}" if remark else line)
    return "\n".join([*lines, ""])


def _name(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_name(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)
