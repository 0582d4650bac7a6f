"""The file of stress scenarios."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from varcore.errors import InputError
from varcore.rules import Text
from varcore_storage import Json
from varcore_storage.documents import Day, Schema, checked_table, parse_toml
from varcore_storage.settings import Scenario

EXAMPLE = '[[scenario]]\nname = "crash"\nshocks = { AAPL = -0.2 }   # or: from = 2020-02-19, to = 2020-03-23'


# The first is the crash and the three days before it, as in McKeon and Netter, "What Caused the 1987 Stock Market Crash
# and Lessons for the 2008 Crash". The others end at the S&P 500's lowest close of their season, and begin at its
# highest one, or at the last before the event that they are named for.
_EPISODES = {
    "1987 crash": ("1987-10-13", "1987-10-19"),
    "1998 Russia": ("1998-07-17", "1998-08-31"),
    "2001 September 11": ("2001-09-10", "2001-09-21"),
    "2008 Lehman": ("2008-09-12", "2008-11-20"),
    "2011 debt crises": ("2011-07-07", "2011-10-03"),
    "2015 China": ("2015-07-20", "2015-08-25"),
    "2018 autumn": ("2018-09-20", "2018-12-24"),
    "2020 Covid": ("2020-02-19", "2020-03-23"),
    "2022 inflation": ("2022-01-03", "2022-10-12"),
}
STANDARD = [Scenario(name, dates, optional=True) for name, dates in _EPISODES.items()]

_Move = Annotated[float, Meta(ge=-1e308, le=1e308)]
_SHOCKS = 'Write factors and their moves, such as { AAPL = -0.2, "BRK.B" = -0.1 }.'
_TWIST = 'Write tenors and their moves, such as { "USD:2Y" = -0.0025, "USD:10Y" = 0.0025 }.'
_KEYS: Schema = {
    "name": Text,
    "from": Day,
    "to": Day,
    "shocks": Annotated[dict[str, _Move], Meta(min_length=1, description=_SHOCKS)],
    "twist": Annotated[dict[str, _Move], Meta(min_length=1, description=_TWIST)],
    "follow": bool,
    "days": Annotated[int, Meta(ge=0, le=2520)],
}


def read_scenarios(path: Path) -> list[Scenario]:
    document = parse_toml(path)
    tables = document.get("scenario")
    if (
        set(document) != {"scenario"}
        or not isinstance(tables, list)
        or not all(isinstance(table, dict) for table in tables)
    ):
        raise InputError(f"{path.name}: it must hold [[scenario]] tables and nothing else, such as\n{EXAMPLE}")
    return scenarios_of(tables, path.name)


def scenarios_of(tables: list[Json], origin: str) -> list[Scenario]:
    problems, scenarios = [], list[Scenario]()
    for number, written in enumerate(tables, 1):
        table, faults = checked_table(written, _KEYS)
        start, end, name = table.get("from"), table.get("to"), table.get("name", f"scenario {number}")
        if not faults and (bool(start) != bool(end) or not (start or "shocks" in table or "twist" in table)):
            faults.append("give both from and to, or shocks.")
        if start and end and start >= end:
            faults.append(f"from, {start}, must be before to, {end}.")
        if name in (scenario.name for scenario in scenarios):
            faults.append(f'the name "{name}" is taken. Give each its own.')
        problems += [f"{origin}, scenario {number}, {fault}" for fault in faults]
        episode = (start, end) if start and end else None
        scenarios.append(
            Scenario(
                name,
                episode,
                table.get("shocks", {}),
                table.get("follow", False),
                table.get("days", 0),
                table.get("twist", {}),
            )
        )
    if problems or not scenarios:
        raise InputError(problems or f"{origin}: it has no scenario. Add one such as\n{EXAMPLE}")
    return scenarios
