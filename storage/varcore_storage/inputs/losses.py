"""One series of losses."""

from pathlib import Path

from varcore.arrays import FloatArray
from varcore.errors import InputError
from varcore_storage.inputs.columns import Columns
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.tables.dialect import by_names
from varcore_storage.inputs.tables.opening import open_table
from varcore_storage.inputs.vocabulary import LOSSES


class _Plain(Source):
    """A file named on the command line, which has no run file to hold its settings."""

    def setting(self, example: str) -> str:
        return "--decimal . or ," if example.startswith("decimal") else "the file right"


def read_losses(path: Path, positive: bool, decimal: str | None, problems: Problems) -> FloatArray:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    source = _Plain("losses", path, {"decimal": decimal} if decimal else {})
    columns = Columns(open_table(source, by_names(LOSSES), problems), LOSSES, problems, ["loss"], ["loss"])
    losses = columns.numbers("loss")
    columns.refuse((losses <= 0) & positive, "loss", lambda at: f"{losses[at]:g} has no logarithm. Leave out --log.")
    problems.raise_if_any()
    problems.notices = [notice for notice in problems.notices if "columns are not used" not in notice.text]
    return losses
