"""The run file: its keys, their rules and their defaults. Free of heavy imports, so that it is checked at once."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

from varcore.catalog import ESTIMATORS, METHODS, Choice, Flag, Method, Number, Setting, Text
from varcore.doubts import KINDS
from varcore.errors import InputError
from varcore_storage.urls import is_url, local_path, url_fault

INPUTS = ("positions", "sensitivities", "prices", "covariance", "loadings", "books")


@dataclass(frozen=True)
class Settings:
    """A run file with its defaults filled in. Each field has the name of its key."""

    inputs: dict[str, str]  # absolute locations
    methods: list[str]
    as_of: str | None = None
    horizon_days: int = 1
    levels: list[float] = field(default_factory=lambda: [0.95, 0.99])
    rate: float = 0.0
    currency: str | None = None
    estimator: str = "ewma"
    window: int = 500
    decay: float = 0.94
    drivers: int = 50
    tolerance: float = 1e-4
    chunk_size: int = 5000
    bad_price: str = "refuse"
    implied_carry: bool = False
    holidays: list[str] = field(default_factory=list)
    portfolios_only: bool = False
    lag_days: int = 0
    refit_days: int = 21
    absolute: list[str] = field(default_factory=list)
    method: dict[str, dict[str, Any]] = field(default_factory=dict)
    read: dict[str, dict[str, Any]] = field(default_factory=dict)
    accept: list[str] = field(default_factory=list)
    weekends: str = "auto"
    correction: list[dict[str, Any]] = field(default_factory=list)
    optional: list[str] = field(default_factory=list)  # no key: the default methods that go if history is lacking

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls(**document)

    def without(self, methods: list[str]) -> Self:
        return replace(self, methods=[method for method in self.methods if method not in methods])

    def location(self, role: str) -> str:
        return self.inputs[role].replace("{as_of}", self.as_of or "")

    def given(self, method: str) -> dict[str, Any]:
        return self.method.get(method, {})

    def to_fit(self, method: str) -> list[str]:
        return [name for name in METHODS[method].fitted if name not in self.given(method)]

    def takes_dimension_held(self, method: str) -> bool:
        """Whether the method's law depends on the number of factors held."""
        given = self.given(method)
        return "dimension" in METHODS[method].parameters and "alpha" in given and "dimension" not in given

    def plan(self, method: str) -> Method:
        return METHODS[method].planned(self.given(method))

    @property
    def laws(self) -> list[str]:
        """The methods whose parameters are needed: those asked for, and those whose laws they draw from."""
        return list(dict.fromkeys([*self.methods, *filter(None, (self.plan(method).law for method in self.methods))]))

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.plan(method).model for method in self.methods))))

    @property
    def estimates(self) -> bool:
        """Whether a covariance is estimated from prices."""
        return self.model_source == "prices" and bool({"plain", "traced"} & set(self.models))

    @property
    def uses_history(self) -> bool:
        """Whether each held factor's own past moves enter the results."""
        return self.estimates or any(self.plan(method).fewest_days for method in self.methods)

    @property
    def model_source(self) -> str:
        """The input that the covariance comes from."""
        return next(role for role in ("loadings", "covariance", "prices") if role in self.inputs)


class Date:
    def fault(self, value: Any) -> str | None:
        return None if iso_date(value) else "Write a date such as 2022-12-28."


@dataclass(frozen=True)
class _Hinted:
    rule: Setting
    hint: str

    def fault(self, value: Any) -> str | None:
        fault = self.rule.fault(value)
        return fault and f"{fault} {self.hint}"


@dataclass(frozen=True)
class _Each:
    rule: Setting
    may_be_empty: bool = False

    def fault(self, value: Any) -> str | None:
        return None if isinstance(value, list) and (value or self.may_be_empty) else "Write a list, in [ ], not empty."


class _Names:
    def fault(self, value: Any) -> str | None:
        named = isinstance(value, dict) and all(isinstance(name, str) for name in value.values())
        return None if named else 'Write a table such as { underlying = "Ticker" }.'


class _Acceptance:
    def fault(self, value: Any) -> str | None:
        kind, colon, name = str(value).partition(":")
        if not isinstance(value, str) or (colon and not name.strip()):
            return 'Write a kind of doubt, or a kind and a series or node, such as "jump:GME".'
        return Choice(KINDS).fault(kind.strip())


class _Tables:
    def fault(self, value: Any) -> str | None:
        tables = isinstance(value, list) and all(isinstance(table, dict) for table in value)
        return None if tables else "Write each under its own [[correction]], with two pairs of brackets."


class _Encoding:
    def fault(self, value: Any) -> str | None:
        try:
            "".encode(value)
        except (LookupError, TypeError, ValueError):
            return 'Write an encoding such as "utf-8", "utf-16", "cp1252" or "gbk".'
        return None


_READING: dict[str, Setting] = {
    "encoding": _Encoding(),
    "separator": Choice((",", ";", "\t", "|", " ")),
    "decimal": Choice((".", ",")),
    "date_format": Text(),
    "sheet": Text(),
    "columns": _Names(),
    "ignore": _Each(Text(), may_be_empty=True),
}
_READING_ONLY: dict[str, dict[str, Setting]] = {
    "positions": {"percent": _Each(Choice(("volatility", "rate", "dividend_yield"))), "repeated_ids": Flag()},
    "prices": {"duplicates": Choice(("first", "last"))},
}
_SCHEMA: dict[str, Any] = {
    "as_of": Date(),
    "horizon_days": Number(at_least=1, at_most=2520, whole=True),
    "levels": _Each(_Hinted(Number(above=0.5, below=1), "Levels are confidence levels: the worst 5% is 0.95.")),
    "methods": _Each(Choice(tuple(METHODS))),
    "rate": _Hinted(Number(above=-1, below=1), "5% a year is 0.05."),
    "currency": Text(),
    "inputs": dict.fromkeys(INPUTS, Text()),
    "covariance": {
        "estimator": Choice(tuple(ESTIMATORS)),
        "window": Number(at_least=2, at_most=20_000, whole=True),
        "decay": Number(above=0, at_most=1),
        "drivers": Number(at_least=1, whole=True),
    },
    "projection": {"tolerance": Number(above=0, below=1)},
    "execution": {"chunk_size": Number(at_least=1, whole=True)},
    "options": {"bad_price": Choice(("refuse", "fallback")), "implied_carry": Flag()},
    "schedule": {"holidays": _Each(Date(), may_be_empty=True), "lag_days": Number(at_least=0, at_most=30, whole=True)},
    "ore": {"portfolios_only": Flag()},
    "backtest": {"refit_days": Number(at_least=1, whole=True)},
    "factors": {"absolute": _Each(Text(), may_be_empty=True)},
    "doubts": {"accept": _Each(_Acceptance(), may_be_empty=True)},
    "calendar": {"weekends": Choice(("auto", "keep", "fold"))},
    "correction": _Tables(),
    "method": {name: method.parameters for name, method in METHODS.items()},
    "read": {role: _READING | _READING_ONLY.get(role, {}) for role in INPUTS},
}
_FLATTENED = (
    "covariance",
    "projection",
    "execution",
    "factors",
    "options",
    "schedule",
    "backtest",
    "ore",
    "doubts",
    "calendar",
)
_CORRECTION: dict[str, Setting] = {"factor": Text(), "date": Date(), "split": Number(above=0), "drop": Flag()}
_BEST_FORECASTER = "filtered-historical"


def iso_date(value: Any) -> str | None:
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    try:
        return date.fromisoformat(value).isoformat()
    except (TypeError, ValueError):
        return None


def read_run_file(path: Path, as_of: str | date | None = None, rolling: bool = False) -> Settings:
    """Check a run file and fill in its defaults. `as_of` overrides the file's. Raises one error for all faults.

    A `rolling` run file is for many dates, so its inputs need not be there yet.
    """
    document = parse_toml(path)
    if as_of is not None:
        document["as_of"] = as_of
    problems = list(table_faults(document, _SCHEMA, "", _SCHEMA))
    values = {key: value for key, value in document.items() if key not in _FLATTENED}
    for table in _FLATTENED:
        values |= document.get(table, {})
    inputs = {role: _located(path, location) for role, location in values.pop("inputs", {}).items()}
    values["optional"] = [_BEST_FORECASTER] if "prices" in inputs and "methods" not in values else []
    methods = values.pop("methods", ["normal", "student-t", _BEST_FORECASTER] if "prices" in inputs else ["normal"])
    problems += _correction_faults(values.get("correction", []), "prices" in inputs)
    if "as_of" in values:
        values["as_of"] = iso_date(values["as_of"])
    values["holidays"] = [iso_date(day) for day in values.get("holidays", [])]
    if "currency" in values:
        values["currency"] = values["currency"].strip().upper()
    if "levels" in values:
        values["levels"] = list(dict.fromkeys(values["levels"]))
    settings = Settings(inputs, list(dict.fromkeys(methods)), **values)
    # Conflicts between keys mean little while a key is misspelt or was dropped as faulty.
    if problems := problems or list(_conflicts(settings, rolling)):
        raise InputError([f"{path.name}, {problem}" for problem in problems])
    return settings


def _correction_faults(tables: list[dict[str, Any]], has_prices: bool) -> Iterator[str]:
    """Also writes each date as text."""
    seen = set()
    for number, table in enumerate(tables, 1):
        faults = list(table_faults(table, _CORRECTION, "", _CORRECTION))
        table["date"] = iso_date(table.get("date"))
        key = table.get("factor"), table["date"], "split" in table
        if not faults and (None in key or ("split" in table) == table.get("drop", False)):
            faults.append("give a factor, a date, and either split = NEW SHARES FOR ONE or drop = true.")
        elif not faults and key in seen:
            faults.append(f"{key[0]} is already corrected on {key[1]}. Keep one.")
        elif not has_prices:
            faults.append("there are no prices to correct. Remove it.")
        seen.add(key)
        yield from (f"correction {number}, {fault}" for fault in faults)


def parse_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None


def _located(run_file: Path, location: str) -> str:
    return location if is_url(location) else str((run_file.parent / local_path(location)).absolute())


def table_faults(
    table: dict[str, Any], schema: Mapping[str, Any], prefix: str, whole: Mapping[str, Any]
) -> Iterator[str]:
    """Describe each faulty key, and drop it from `table`."""
    for key, value in list(table.items()):
        name, rule = prefix + key, schema.get(key)
        if rule is None:
            found = [f'key "{name}": unknown. {_suggestion(key, schema, prefix, whole)}']
        elif isinstance(rule, Mapping) and isinstance(value, dict):
            yield from table_faults(value, rule, f"{name}.", whole)
            continue
        elif isinstance(rule, Mapping):
            found = [f'key "{name}": {_shown(value)} will not do. Write a table, [{name}].']
        else:
            checks = [(rule, value)]
            if isinstance(rule, _Each) and isinstance(value, list):
                checks += [(rule.rule, item) for item in value]
            found = [
                f'key "{name}": {_shown(item)} will not do. {fault}'
                for check, item in checks
                if (fault := check.fault(item))
            ]
        if found:
            del table[key]
            yield from found
        elif isinstance(rule, Number) and rule.whole:
            table[key] = int(value)


def _shown(value: Any) -> str:
    return re.sub(r"://[^\"]*", "://...", json.dumps(value, default=str, ensure_ascii=False))


def _suggestion(key: str, schema: Mapping[str, Any], prefix: str, whole: Mapping[str, Any]) -> str:
    homes = dict(_homes(whole, ""))
    if key in homes:
        return f"It belongs under [{homes[key]}]." if homes[key] else "It belongs at the top, above the first table."
    if near := get_close_matches(key.lower(), schema, n=1):
        return f'Did you mean "{near[0]}"?'
    if near := get_close_matches(key.lower(), homes, n=1):
        return f'Did you mean "{near[0]}", ' + (f"under [{homes[near[0]]}]?" if homes[near[0]] else "at the top?")
    return f"The keys here are: {', '.join(schema)}." if schema else f"[{prefix[:-1]}] takes no keys."


def _homes(schema: Mapping[str, Any], table: str) -> Iterator[tuple[str, str]]:
    for key, rule in reversed(list(schema.items())):
        if isinstance(rule, Mapping):
            yield from _homes(rule, f"{table}.{key}".lstrip("."))
        else:
            yield key, table


def _conflicts(settings: Settings, rolling: bool) -> Iterator[str]:
    inputs = settings.inputs
    if not {"positions", "sensitivities"} & inputs.keys():
        yield 'table [inputs]: there is nothing to measure. Add positions = "FILE" or sensitivities = "FILE".'
    if "positions" in inputs and "prices" not in inputs:
        yield 'table [inputs]: positions need prices, for their spot. Add prices = "FILE".'
    elif not {"prices", "covariance", "loadings"} & inputs.keys():
        yield "table [inputs]: nothing says how the factors move. Add prices, covariance or loadings."
    if {"covariance", "loadings"} <= inputs.keys():
        yield "table [inputs]: covariance and loadings are two models of one thing. Give only one."
    for role, location in inputs.items():
        if fault := url_fault(location, ("s3", "https", "http")):
            yield f'key "inputs.{role}": {fault}'
        elif "{as_of}" in location and rolling:
            continue
        elif "{as_of}" in location and settings.as_of is None:
            yield f'key "inputs.{role}": it has {{as_of}}, and no date is set. Set as_of, or pass --as-of.'
        elif not {*"*?["} & {*location} and not is_url(location) and not Path(settings.location(role)).exists():
            yield f'key "inputs.{role}": there is no {settings.location(role)}. Paths are relative to the run file.'
    for method in settings.laws:
        plan = settings.plan(method)
        if conflict := plan.conflict(settings.given(method)):
            yield f"table [method.{method}]: {conflict}"
        if "prices" in inputs:
            continue
        if missing := " and ".join(settings.to_fit(method)):
            yield f"method {method}: there are no prices to fit it to. Give {missing} under [method.{method}]."
        elif plan.fewest_days:
            other = f", or its parameters under [method.{method}]" * (plan != METHODS[method])
            yield f'method {method}: it needs past moves. Give prices = "FILE" under [inputs]{other}.'
