"""Documents that users write, checked key by key against declared rules, so that one error lists every fault."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated

from varcore.errors import InputError
from varcore.rules import Rule, Unfit, checked
from varcore_storage import Json

Schema = Mapping[str, Rule]  # a key's rule may be the schema of a table


def iso_date(value: object) -> str:
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    try:
        return date.fromisoformat(value if isinstance(value, str) else "").isoformat()
    except ValueError:
        raise Unfit((value, "Write a date such as 2022-12-28.")) from None


Day = Annotated[str, iso_date]


def parse_toml(path: Path) -> Json:
    try:
        data = path.read_bytes()
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None


def checked_table(table: Json, schema: Schema, prefix: str = "", whole: Schema | None = None) -> tuple[Json, list[str]]:
    """The keys that are good, with their values converted, and a description of each that is not."""
    good, faults = dict[str, object](), []
    for key, value in table.items():
        name, rule = prefix + key, schema.get(key)
        if rule is None:
            faults.append(f'key "{name}": unknown. {_suggestion(key, schema, prefix, whole or schema)}')
        elif isinstance(rule, Mapping) and isinstance(value, dict):
            good[key], inner = checked_table(value, rule, f"{name}.", whole or schema)
            faults += inner
        elif isinstance(rule, Mapping):
            faults.append(f'key "{name}": {_shown(value)} will not do. Write a table, [{name}].')
        else:
            try:
                good[key] = checked(rule, value)
            except Unfit as unfit:
                faults += [f'key "{name}": {_shown(item)} will not do. {remedy}' for item, remedy in unfit.args]
    return good, faults


def _shown(value: object) -> str:
    return re.sub(r"://[^\"]*", "://...", json.dumps(value, default=str, ensure_ascii=False))


def _suggestion(key: str, schema: Schema, prefix: str, whole: Schema) -> str:
    homes = dict(_homes(whole, ""))
    if key in homes:
        return f"It belongs under [{homes[key]}]." if homes[key] else "It belongs at the top, above the first table."
    if near := get_close_matches(key.lower(), schema, n=1):
        return f'Did you mean "{near[0]}"?'
    if near := get_close_matches(key.lower(), homes, n=1):
        return f'Did you mean "{near[0]}", ' + (f"under [{homes[near[0]]}]?" if homes[near[0]] else "at the top?")
    return f"The keys here are: {', '.join(schema)}." if schema else f"[{prefix[:-1]}] takes no keys."


def _homes(schema: Schema, table: str) -> Iterator[tuple[str, str]]:
    for key, rule in reversed(list(schema.items())):
        if isinstance(rule, Mapping):
            yield from _homes(rule, f"{table}.{key}".lstrip("."))
        else:
            yield key, table
