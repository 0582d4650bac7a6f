"""How varcore says that something is wrong, or was put right."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

PROBLEMS_LISTED = 20


class InputError(ValueError):
    """Input that cannot be used. `problems` holds the first twenty, each with its remedy, and `count` all.

    `keys` are those of the run file that would settle them: dotted names, with their values in TOML.
    """

    def __init__(self, problems: str | Sequence[str], count: int = 0, keys: Mapping[str, str] | None = None) -> None:
        listed = [problems] if isinstance(problems, str) else list(problems)
        self.problems = listed[:PROBLEMS_LISTED]
        self.count, self.keys = max(count, len(listed)), dict(keys or {})
        super().__init__(self.problems, self.count, self.keys)

    def __str__(self) -> str:
        hidden = self.count - len(self.problems)
        lines = self.problems + ([f"... and {hidden} more: {self.count} problems in all."] if hidden else [])
        if self.keys:
            lines += ["", "Lines for the run file, if they say what you mean:", "", *toml_lines(self.keys)]
        return "\n".join(lines)


def toml_lines(keys: Mapping[str, str]) -> list[str]:
    """From dotted names: those of the top first, and then each table's."""
    tables: dict[str, list[str]] = {"": []}
    for name, value in sorted(keys.items()):
        parts = name.split(".")
        depth = min(2 if parts[0] in ("read", "method", "curves") else 1, len(parts) - 1)
        tables.setdefault(".".join(parts[:depth]), []).append(f"{'.'.join(parts[depth:])} = {value}")
    return [line for table, own in tables.items() for line in [*[f"[{table}]"] * bool(table), *own]]


class RepairWarning(UserWarning):
    """An input was slightly wrong and has been repaired, or a result is doubtful."""


class Notice(NamedTuple):
    """One of a run's warnings. Those of one `kind` are abridged together on a terminal."""

    kind: str
    text: str
