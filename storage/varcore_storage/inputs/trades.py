"""A file of trades that join a run."""

from pathlib import Path

from varcore.errors import InputError
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.statements.headers import POSITIONS
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.vocabulary import SENSITIVITIES
from varcore_storage.settings import SIZES, Settings


def trades_source(path: Path, settings: Settings) -> Source:
    """Positions or sensitivities, whichever the header says. The run's own reading settings apply."""
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    positions, sensitivities = (
        Source(role, path, settings.read.get(role, {}), one_of_many=True) for role in ("positions", "sensitivities")
    )
    header = open_table(positions, by_names(POSITIONS), Problems()).header
    has_size = not POSITIONS.match(header, positions).keys().isdisjoint(SIZES)
    return sensitivities if not has_size and "delta" in map(SENSITIVITIES.meaning, header) else positions
