"""How varcore says that something is wrong, or was put right."""

from collections.abc import Sequence
from typing import NamedTuple

PROBLEMS_LISTED = 20


class InputError(ValueError):
    """Input that cannot be used. `problems` holds the first twenty, each with its remedy, and `count` all."""

    def __init__(self, problems: str | Sequence[str], count: int = 0) -> None:
        listed = [problems] if isinstance(problems, str) else list(problems)
        self.problems = listed[:PROBLEMS_LISTED]
        self.count = max(count, len(listed))
        super().__init__(self.problems, self.count)

    def __str__(self) -> str:
        hidden = self.count - len(self.problems)
        return "\n".join(self.problems + ([f"... and {hidden} more: {self.count} problems in all."] if hidden else []))


class RepairWarning(UserWarning):
    """An input was slightly wrong and has been repaired, or a result is doubtful."""


class Notice(NamedTuple):
    """One of a run's warnings. Those of one `kind` are abridged together on a terminal."""

    kind: str
    text: str
