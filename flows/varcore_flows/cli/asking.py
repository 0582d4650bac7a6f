"""What a run is asked to do: a run file or a file of positions, and flags for the run file's keys."""

import shlex
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import reduce
from pathlib import Path

from varcore.errors import InputError
from varcore_flows.cli.arguments import add_shared, level, whole
from varcore_storage import Json
from varcore_storage.documents import parse_toml
from varcore_storage.runfile import overlaid, settings_of
from varcore_storage.settings import SIZES, Settings
from varcore_storage.urls import is_url

_TABLES = (".csv", ".tsv", ".gz", ".xlsx", ".xls", ".xlsm", ".parquet", ".pq", ".zarr")


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _levels(text: str) -> list[float]:
    return list(map(level, _words(text)))


def _location(text: str) -> str:
    return text if is_url(text) else str(Path(text).expanduser().absolute())


def _pair(text: str) -> tuple[str, str]:
    if not all((pair := text.partition("="))[::2]):
        raise ArgumentTypeError(f"{text} is not NAME=VALUE")
    return pair[0].strip(), pair[2].strip()


def _curve(text: str) -> Json:
    name, value = _pair(text)
    file, _, quotes = value.rpartition(",")
    table = (
        {"file": _location(file), "quotes": quotes}
        if quotes in ("par", "zero", "spread")
        else {"file": _location(value)}
    )
    return {"curves": {name: table}}


def _key(text: str) -> Json:
    """A value that is no TOML is text."""
    name, value = _pair(text)
    try:
        return tomllib.loads(f"{name} = {value}")
    except tomllib.TOMLDecodeError:
        return _nested(name, value)


# Each with the key that it sets.
_FLAGS: dict[str, tuple[str, Json]] = {
    "--prices": ("inputs.prices", {"type": _location, "metavar": "FILE"}),
    "--name": ("name", {}),
    "--levels": ("levels", {"type": _levels, "metavar": "P,P", "action": "extend"}),
    "--methods": ("methods", {"type": _words, "metavar": "NAME,NAME", "action": "extend"}),
    "--horizon-days": ("horizon_days", {"type": whole(1), "metavar": "N"}),
    "--currency": ("currency", {"metavar": "CODE"}),
    "--nav": ("nav", {"type": float, "metavar": "AMOUNT"}),
    "--rate": ("rate", {"type": float}),
    "--window": ("covariance.window", {"type": whole(2), "metavar": "DAYS"}),
    "--estimator": ("covariance.estimator", {"metavar": "NAME"}),
    "--size": ("read.positions.size", {"choices": SIZES}),
    "--missing": ("read.positions.missing", {"choices": ["refuse", "skip", "proxy"]}),
    "--book": ("read.positions.book", {"type": _words, "metavar": "COLUMN,COLUMN", "action": "extend"}),
    "--bad-price": ("options.bad_price", {"choices": ["refuse", "fallback"]}),
}


def add_asking(parser: ArgumentParser) -> None:
    parser.add_argument("run_file", type=Path, metavar="FILE", help="a run file, or positions that --prices go with")
    add_shared(parser, "--as-of")
    keys = parser.add_argument_group("keys of the run file, which these override")
    for flag, (key, options) in _FLAGS.items():
        keys.add_argument(flag, dest=key, help=key, **options)
    keys.add_argument("--alias", type=_pair, action="append", metavar="NAME=SERIES", help="one of the aliases")
    keys.add_argument("--curve", type=_curve, action="append", metavar="NAME=FILE[,QUOTES]", help="one of the curves")
    keys.add_argument(
        "--set", type=_key, action="append", metavar="KEY=VALUE", help="any, such as covariance.decay=0.97"
    )


def _nested(key: str, value: object) -> Json:
    first, _, rest = key.partition(".")
    return {first: _nested(rest, value) if rest else value}


def _has_market(parsed: Namespace) -> bool:
    return getattr(parsed, "inputs.prices") is not None or bool(parsed.curve)


def names_positions(parsed: Namespace) -> bool:
    suffix = parsed.run_file.suffix.lower()
    return suffix in _TABLES or (suffix != ".toml" and _has_market(parsed))


def document_of(parsed: Namespace) -> Json:
    if not names_positions(parsed):
        document = parse_toml(parsed.run_file)
    elif not _has_market(parsed):
        raise InputError(
            f"{parsed.run_file.name} is no run file. If it has positions, add --prices FILE or --curve NAME=FILE."
        )
    else:
        document = {"inputs": {"positions": str(parsed.run_file.absolute())}}
    given = {key: getattr(parsed, key) for key, _ in _FLAGS.values()}
    given |= {"as_of": parsed.as_of, "aliases": dict(parsed.alias or ()) or None}
    flags = [_nested(key, value) for key, value in given.items() if value is not None]
    return reduce(overlaid, [*flags, *(parsed.curve or ()), *(parsed.set or ())], document)


def asked(parsed: Namespace, rolling: bool = False) -> Settings:
    name = "the command" if names_positions(parsed) else parsed.run_file.name
    return settings_of(document_of(parsed), parsed.run_file, name, rolling)


def as_flags(error: InputError) -> str:
    """The keys that would settle an error, for a command without a run file."""
    flags, found = {key: flag for flag, (key, _) in _FLAGS.items()}, []
    for key, text in sorted(error.keys.items()):
        value = tomllib.loads(f"value = {text}")["value"]
        written = value if isinstance(value, str) else text
        found += [flags[key], written] if key in flags else ["--set", f"{key}={text.partition('  #')[0]}"]
    return f"Or as flags: {shlex.join(found)}"
