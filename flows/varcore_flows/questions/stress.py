"""A stored run under scenarios."""

from varcore.doubts import METHOD_KINDS, ranked, with_doubts
from varcore.errors import InputError
from varcore_flows.questions.stored import StoredRun
from varcore_flows.stages import stress as stage
from varcore_storage import Json
from varcore_storage.results import doubt_rows
from varcore_storage.settings import Scenario


def stress(run: StoredRun, scenarios: list[Scenario]) -> Json:
    found = stage.stress(run, scenarios)
    if not found.table.scenarios:
        raise InputError([*(text for _, text in found.notices), "Give more history, or a file of scenarios."])
    # What the run found in the holdings and the prices holds here too. Its methods play no part.
    own = [doubt for doubt in run.record.doubts if doubt.kind not in METHOD_KINDS and doubt not in found.doubts]
    doubts = ranked(own + found.doubts)
    return {
        "run_id": run.record.run_id,
        "as_of": run.record.as_of,
        "results": found.table.rows(),
        "doubts": doubt_rows(doubts, run.settings.accept),
        "warnings": with_doubts(found.notices, doubts),
    }
