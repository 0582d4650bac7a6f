"""Reads and checks a run file. Free of heavy imports, so that it is checked at once."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, get_type_hints

from msgspec import convert, to_builtins

from varcore.catalog import METHODS
from varcore.errors import InputError
from varcore.rules import Rule, Text, Unfit, parts_of
from varcore.words import some
from varcore_storage import Json
from varcore_storage.documents import Schema, checked_table, parse_toml
from varcore_storage.scenario_file import STANDARD, read_scenarios
from varcore_storage.settings import (
    BENCHMARK,
    BOUNDS,
    BUILT_IN,
    CURVE,
    INPUTS,
    Correction,
    Limit,
    Quoting,
    Reading,
    Settings,
    Under,
)
from varcore_storage.urls import FRAME, is_url, local_path, url_fault

_FROM_PRICES = "filtered-historical"


def _declared(kind: type) -> Iterator[tuple[str | None, str, Rule]]:
    """Each field's table, key and rule."""
    for key, rule in get_type_hints(kind, include_extras=True).items():
        yield next((note.table for note in parts_of(rule)[1] if isinstance(note, Under)), None), key, rule


def _tables(key: str) -> Rule:
    def check(value: object) -> object:
        if not isinstance(value, list) or not all(isinstance(table, dict) for table in value):
            raise Unfit((value, f"Write each under its own [[{key}]], with two pairs of brackets."))
        return value

    return Annotated[object, check]


def _schema(curves: Iterable[str]) -> Schema:
    schema: Json = {}
    for table, key, rule in _declared(Settings):
        (schema.setdefault(table, {}) if table else schema)[key] = rule
    for key in ("optional", "origin", "benchmark_factor", "scenarios"):
        del schema[key]
    reading = list(_declared(Reading))
    by_role = {role: {key: rule for only, key, rule in reading if only in (None, role)} for role in INPUTS}
    of_a_curve = {key: rule for only, key, rule in [*_declared(Quoting), *reading] if not only} | {"file": Text}
    return schema | {
        "curves": dict.fromkeys(curves, of_a_curve),
        "inputs": dict.fromkeys(INPUTS, Text),
        "correction": _tables("correction"),
        "limit": _tables("limit"),
        BENCHMARK: {"positions": Text, "factor": Text},
        "stress": {"scenarios": Text},
        "method": {name: method.parameters for name, method in METHODS.items()},
        "read": by_role | {BENCHMARK: by_role["positions"]},
    }


def read_run_file(path: Path, as_of: str | date | None = None, rolling: bool = False) -> Settings:
    """Check a run file and fill in its defaults. `as_of` overrides the file's. Raises one error for all faults.

    A `rolling` run file is for many dates, so its inputs need not be there yet.
    """
    document = parse_toml(path) | ({} if as_of is None else {"as_of": as_of})
    return settings_of(document, path, path.name, rolling)


def overlaid(document: Json, other: Json) -> Json:
    """With the `other`'s keys, table by table."""
    both = {key for key in document.keys() & other.keys() if type(document[key]) is type(other[key]) is dict}
    return document | other | {key: overlaid(document[key], other[key]) for key in both}


def settings_of(document: Json, origin: Path | None, name: str, rolling: bool = False) -> Settings:
    """From a run file's keys, however given. Paths start beside their `origin`, and faults with the `name`."""
    folder = origin.parent if origin else Path()
    values, problems = checked_table(document, _schema(own if isinstance(own := document.get("curves"), dict) else ()))
    problems += _place_curves(values, bool(problems))
    problems += _place_benchmark(values, bool(problems))
    values["origin"] = str(folder.resolve() / origin.name) if origin else name
    if scenarios := values.pop("stress", {}).get("scenarios"):
        try:
            values["scenarios"] = STANDARD if scenarios == BUILT_IN else read_scenarios(folder / local_path(scenarios))
        except InputError as error:
            problems += [f'key "stress.scenarios": {problem}' for problem in error.problems]
    for table in {table for table, _, _ in _declared(Settings) if table}:
        values |= values.pop(table, {})
    values["inputs"] = {role: _located(folder, location) for role, location in values.get("inputs", {}).items()}
    has_prices = "prices" in values["inputs"] or bool(values.get("curves"))
    if "methods" not in values:
        values["optional"] = [_FROM_PRICES] if has_prices else []
        values["methods"] = ["normal", "student-t", _FROM_PRICES] if has_prices else ["normal"]
    values["correction"], faults = _corrections(values.get("correction", []), has_prices)

    limits = [checked_table(table, get_type_hints(Limit, include_extras=True)) for table in values.get("limit", [])]
    values["limit"] = [table for table, _ in limits]
    faults += [f"limit {number}, {fault}" for number, (_, own) in enumerate(limits, 1) for fault in own]
    if "window_end" in values:  # every day of a stressed window counts alike
        values |= {"decay": 1.0} | ({"estimator": "factor"} if values.get("estimator") == "ogarch" else {})
    settings = convert(to_builtins(values), Settings)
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


def _place_benchmark(values: Json, has_faults: bool) -> Iterator[str]:
    if (table := values.pop(BENCHMARK, None)) is None:
        return
    if len(table) != 1 and not has_faults:
        yield 'table [benchmark]: give either positions = "FILE" or factor = "NAME".'
    if "positions" in table:
        values.setdefault("inputs", {})[BENCHMARK] = table["positions"]
    values["benchmark_factor"] = table.get("factor")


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
        key = (
            f"{role}.file"
            if role.startswith(CURVE)
            else "benchmark.positions"
            if role == BENCHMARK
            else f"inputs.{role}"
        )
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
    for key, wanted in (("[benchmark]", settings.has_benchmark), ("window_end", settings.window_end)):
        if wanted and not settings.market_roles:
            yield f'{key} needs prices. Give prices = "FILE" under [inputs].'
    for number, limit in enumerate(settings.limit, 1):
        yield from (f"limit {number}: {fault}" for fault in _limit_faults(settings, limit))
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


def _limit_faults(settings: Settings, limit: Limit) -> Iterator[str]:
    if sum(bound in limit for bound in BOUNDS) != 1:
        yield "give one of max (money), max_percent (of the NAV) and max_ratio (of the benchmark's figure)."
    if "max_ratio" in limit and not settings.has_benchmark:
        yield 'max_ratio needs a benchmark. Add a table [benchmark] with positions = "FILE" or factor = "NAME".'
    if "method" in limit and limit["method"] not in settings.methods:
        yield f"the run has no method {limit['method']}. Add it to methods, which are: {', '.join(settings.methods)}."
    if "level" in limit and limit["level"] not in settings.levels:
        yield f"the run has no level {limit['level']:g}. Add it to levels, which are: {some(settings.levels)}."
