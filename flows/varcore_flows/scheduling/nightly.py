"""The flow that a schedule fires, and the business date that it is for."""

from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from prefect import flow
from prefect.events import emit_event
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from varcore.errors import InputError
from varcore_flows.execution.options import Options
from varcore_flows.run import Run, is_large, open_engine
from varcore_flows.scheduling.flow import complete_as_tasks
from varcore_storage import Json
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.limits import breaches, by_urgency, limit_text
from varcore_storage.results import headline_text, recorded_doubts, run_document
from varcore_storage.runfile import read_run_file
from varcore_storage.settings import Settings
from varcore_storage.store.store import Store


def business_date(scheduled: datetime, timezone: str, settings: Settings) -> date | None:
    """The scheduled day in the zone, moved back by `lag_days` weekdays. None if that is a listed holiday.

    The scheduled time, and not the clock, so that a run which fires late is still for its own day.
    """
    day = scheduled.astimezone(ZoneInfo(timezone)).date()
    for _ in range(settings.lag_days):
        day -= timedelta({0: 3, 6: 2}.get(day.weekday(), 1))
    return None if day.isoformat() in settings.holidays else day


class FreshRun(Run):
    """Yesterday's prices would give yesterday's risk under today's date."""

    def _ingest(self) -> Ingested:
        ingested = super()._ingest()
        kinds = [notice.kind for notice in ingested.notices]
        if "old prices" in kinds or kinds.count("stopped") >= max(ingested.held, 1):
            raise InputError(
                f"The prices of what is held stop before {ingested.as_of}. Deliver them and run again, "
                "or list the date under [schedule] holidays."
            )
        return ingested


def announce(document: Json) -> None:
    """Emits an event for the breaches, and one for the doubts that are not accepted."""
    resource = {
        "prefect.resource.id": f"varcore.series.{document['series']}",
        "prefect.resource.name": document["series"],
    }
    findings = {
        "varcore.limit.breached": list(map(limit_text, by_urgency(breaches(document["limits"])))),
        "varcore.run.doubted": [doubt["text"] for doubt in document["doubts"] if not doubt["accepted"]],
    }
    for event, texts in findings.items():
        if texts:
            facts = {"run_id": document["run_id"], "as_of": document["as_of"], "headline": headline_text(document)}
            emit_event(
                event, resource, payload=facts | {"count": len(texts), "texts": [text[:700] for text in texts[:20]]}
            )


@flow(name="varcore-nightly", persist_result=False)
def scheduled_run(
    run_file: str,
    store: str,
    timezone: str,
    scheduler: str | None,
    workers: int | None,
    strict: bool = False,
    scheduled: str | None = None,
) -> object:
    """The run file is read anew each time, so that an edit needs no restart. A `strict` run fails on a doubt.

    A night that was cut short comes again with the time at which it was first `scheduled`.
    """
    due = datetime.fromisoformat(scheduled) if scheduled else flow_run.scheduled_start_time
    day = business_date(due, timezone, read_run_file(Path(run_file), rolling=True))
    if day is None:
        return Completed(name="Holiday", message="The business date is a listed holiday.")
    settings = read_run_file(Path(run_file), day)
    with open_engine(Store.open(store, create=True), Options(scheduler, workers), is_large(settings)) as engine:
        record = complete_as_tasks(FreshRun(engine, settings))
    announce(run_document(engine.store, record))
    if strict and (doubts := [doubt for doubt in recorded_doubts(record) if not doubt["accepted"]]):
        return Failed(
            name="Doubted", message=f"Run {record.run_id} is stored, with {len(doubts)} doubts. {doubts[0]['text']}"
        )
    return record.run_id
