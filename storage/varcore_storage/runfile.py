"""Reads and checks a run file. Free of heavy imports, so that it is checked at once."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, get_type_hints

from msgspec import convert

from varcore.catalog import METHODS
from varcore.errors import InputError
from varcore.rules import Rule, Text, Unfit, parts_of
from varcore_storage import Json
from varcore_storage.documents import Schema, checked_table, parse_toml
from varcore_storage.settings import CURVE, INPUTS, Correction, Quoting, Reading, Settings, Under
from varcore_storage.urls import FRAME, is_url, local_path, url_fault

_BEST_FORECASTER = "filtered-historical"


def _declared(kind: type) -> Iterator[tuple[str | None, str, Rule]]:
    """Each field's table, key and rule."""
    for key, rule in get_type_hints(kind, include_extras=True).items():
        yield next((note.table for note in parts_of(rule)[1] if isinstance(note, Under)), None), key, rule


def _tables(value: object) -> object:
    if not isinstance(value, list) or not all(isinstance(table, dict) for table in value):
        raise Unfit((value, "Write each under its own [[correction]], with two pairs of brackets."))
    return value


def _schema(curves: Iterable[str]) -> Schema:
    schema: Json = {}
    for table, key, rule in _declared(Settings):
        (schema.setdefault(table, {}) if table else schema)[key] = rule
    del schema["optional"]
    reading = list(_declared(Reading))
    of_a_curve = {key: rule for only, key, rule in [*_declared(Quoting), *reading] if not only} | {"file": Text}
    return schema | {
        "curves": dict.fromkeys(curves, of_a_curve),
        "inputs": dict.fromkeys(INPUTS, Text),
        "correction": Annotated[object, _tables],
        "method": {name: method.parameters for name, method in METHODS.items()},
        "read": {role: {key: rule for only, key, rule in reading if only in (None, role)} for role in INPUTS},
    }


def read_run_file(path: Path, as_of: str | date | None = None, rolling: bool = False) -> Settings:
    """Check a run file and fill in its defaults. `as_of` overrides the file's. Raises one error for all faults.

    A `rolling` run file is for many dates, so its inputs need not be there yet.
    """
    document = parse_toml(path) | ({} if as_of is None else {"as_of": as_of})
    return settings_of(document, path.parent, path.name, rolling)


def overlaid(document: Json, other: Json) -> Json:
    """With the `other`'s keys, table by table."""
    both = {key for key in document.keys() & other.keys() if type(document[key]) is type(other[key]) is dict}
    return document | other | {key: overlaid(document[key], other[key]) for key in both}


def settings_of(document: Json, folder: Path, name: str, rolling: bool = False) -> Settings:
    """From a run file's keys, however they were given. Paths start from the `folder`, and faults with the `name`."""
    values, problems = checked_table(document, _schema(own if isinstance(own := document.get("curves"), dict) else ()))
    problems += _place_curves(values, bool(problems))
    for table in {table for table, _, _ in _declared(Settings) if table}:
        values |= values.pop(table, {})
    values["inputs"] = {role: _located(folder, location) for role, location in values.get("inputs", {}).items()}
    has_prices = "prices" in values["inputs"] or bool(values.get("curves"))
    if "methods" not in values:
        values["optional"] = [_BEST_FORECASTER] if has_prices else []
        values["methods"] = ["normal", "student-t", _BEST_FORECASTER] if has_prices else ["normal"]
    values["correction"], faults = _corrections(values.get("correction", []), has_prices)

    settings = convert(values, Settings)
    settings = replace(
        settings,
        currency=settings.currency and settings.currency.strip().upper(),
        levels=list(dict.fromkeys(settings.levels)),
        methods=list(dict.fromkeys(settings.methods)),
    )
    # Conflicts between keys mean little while a key is misspelt or was dropped as faulty.
    if problems := problems + faults or list(_conflicts(settings, rolling)):
        raise InputError([f"{name}, {problem}" for problem in problems])
    return settings


def _place_curves(values: Json, has_faults: bool) -> Iterator[str]:
    """A curve's file is an input like any other."""
    for name, table in values.get("curves", {}).items():
        if not re.fullmatch(r"\w[\w .+&-]*", name):
            yield f'table [curves]: "{name}" cannot name a curve. Use letters, digits, spaces and - _ . + &.'
        elif "file" in table:
            values.setdefault("inputs", {})[CURVE + name] = table.pop("file")
        elif not has_faults:
            yield f'table [curves.{name}]: it has no file. Add file = "FILE".'
        if reading := {key: table.pop(key) for key in table.keys() - Quoting.__annotations__.keys()}:
            values.setdefault("read", {})[CURVE + name] = dict(sorted(reading.items()))


def _corrections(tables: list[Json], has_prices: bool) -> tuple[list[Json], list[str]]:
    corrections, problems, seen = [], [], set()
    for number, written in enumerate(tables, 1):
        table, faults = checked_table(written, get_type_hints(Correction, include_extras=True))
        key = table.get("factor"), table.get("date"), "split" in table
        if not faults and (None in key or ("split" in table) == table.get("drop", False)):
            faults.append("give a factor, a date, and either split = NEW SHARES FOR ONE or drop = true.")
        elif not faults and key in seen:
            faults.append(f"{key[0]} is already corrected on {key[1]}. Keep one.")
        elif not has_prices:
            faults.append("there are no prices to correct. Remove it.")
        seen.add(key)
        corrections.append(table)
        problems += [f"correction {number}, {fault}" for fault in faults]
    return corrections, problems


def _located(folder: Path, location: str) -> str:
    return location if is_url(location) else str((folder / local_path(location)).absolute())


def _conflicts(settings: Settings, rolling: bool) -> Iterator[str]:
    inputs = settings.inputs
    if not {"positions", "sensitivities"} & inputs.keys():
        yield 'table [inputs]: there is nothing to measure. Add positions = "FILE" or sensitivities = "FILE".'
    if "positions" in inputs and not settings.market_roles:
        yield 'table [inputs]: positions need prices, for their spot. Add prices = "FILE", or for bonds [curves.NAME].'
    elif not {*settings.market_roles, "covariance", "loadings"} & inputs.keys():
        yield "table [inputs]: nothing says how the factors move. Add prices, covariance or loadings."
    if {"covariance", "loadings"} <= inputs.keys():
        yield "table [inputs]: covariance and loadings are two models of one thing. Give only one."
    for role, location in inputs.items():
        key = f"{role}.file" if role.startswith(CURVE) else f"inputs.{role}"
        if location.startswith(FRAME):
            continue
        if fault := url_fault(location, ("s3", "https", "http")):
            yield f'key "{key}": {fault}'
        elif "{as_of}" in location and rolling:
            continue
        elif "{as_of}" in location and settings.as_of is None:
            yield f'key "{key}": it has {{as_of}}, and no date is set. Set as_of, or pass --as-of.'
        elif not {*"*?["} & {*location} and not is_url(location) and not Path(settings.location(role)).exists():
            yield f'key "{key}": there is no {settings.location(role)}. Paths are relative to the run file.'
    for method in settings.laws:
        plan = settings.plan(method)
        if conflict := plan.conflict(settings.given(method)):
            yield f"table [method.{method}]: {conflict}"
        if settings.market_roles:
            continue
        if missing := " and ".join(settings.to_fit(method)):
            yield f"method {method}: there are no prices to fit it to. Give {missing} under [method.{method}]."
        elif plan.fewest_days:
            other = f", or its parameters under [method.{method}]" * (plan != METHODS[method])
            yield f'method {method}: it needs past moves. Give prices = "FILE" under [inputs]{other}.'
