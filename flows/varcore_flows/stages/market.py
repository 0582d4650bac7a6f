"""The part of stage `fit` that looks across chunks: missing history, suspect moves, and the market's drivers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from varcore.laws.evidence import TAIL_DRIVERS
from varcore.market import completion
from varcore.market.completion import Census, Matches
from varcore.market.drivers import Drivers, Scatter
from varcore.market.filling import FILLING_DRIVERS, Backdrop
from varcore.market.model import Rows
from varcore.market.series import Filled, Moves, SeriesChunk, Witnessed
from varcore.market.suspects import Suspects
from varcore.market.twins import Likenesses
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, storing, task
from varcore_storage.ingest.ingested import Ingested
from varcore_storage.settings import Settings
from varcore_storage.store.chunked import ChunkedRows
from varcore_storage.store.stored import Derived, Stored, all_later, later


@dataclass(frozen=True)
class Market:
    moves: list[Stored[Moves]]  # by chunk, without gaps
    suspects: Stored[Suspects]
    scatter: Stored[Scatter]  # of all series as they are
    drivers: Stored[Drivers] | None  # its leading ones
    tail_drivers: Stored[Drivers] | None  # the same without pegs and wild jumps


@dataclass(frozen=True)
class Surveyed:
    scatter: Stored[Scatter]  # of the series without gaps
    seekers: Stored[Likenesses] | None
    census: Census


@dataclass(frozen=True)
class Completed:
    moves: Stored[Filled]
    scatter: Stored[Scatter]  # of the others


@dataclass(frozen=True)
class Screened:
    suspects: Stored[Suspects]
    scatter: Stored[Scatter] | None  # to fit tails to, if that is not the chunk's own
    sound: bool  # whether any series is evidence of tails


def complete_market(engine: Engine, settings: Settings, ingested: Ingested, drivers: int, tails: bool) -> Market:
    """With so many `drivers`, and those for fitting `tails` if they are wanted."""
    history, size = dict(enumerate(ingested.history)), settings.chunk_size
    scatters, filled = list[list[Stored[Scatter]]](), dict[int, Stored[Filled]]()
    surveyed = history if drivers or tails or any(ingested.gappy) else {}
    surveying = [task(f"chunk {at}", survey_chunk, later(chunk), at * size) for at, chunk in surveyed.items()]
    # In one dataset, since every chunk needs them all.
    shares = all_later(ingested.witnesses), len(ingested.dates)
    sampling = [storing("the witnesses", Witnessed.joined, *shares)] if len(history) > 1 else []
    together: list[Task[object]] = [*sampling, *surveying]
    engine.run("fit", together)
    if surveys := [one.output for one in surveying]:
        scatters = [[survey.scatter] for survey in surveys]
        for at, completed in _completed(engine, settings, ingested, surveys).items():
            filled[at] = completed.moves
            scatters[at].append(completed.scatter)

    sample = later(sampling[0].output if sampling else Derived(Witnessed.joined, *shares))
    screening = [
        task(f"chunk {at}", screen_chunk, later(chunk), later(filled.get(at)), at * size, sample, tails)
        for at, chunk in history.items()
    ]
    screened = engine.run("fit", screening)
    suspects = screened[0].suspects
    if len(screened) > 1:
        joining = storing("the suspects", Suspects.joined, all_later(one.suspects for one in screened))
        suspects = engine.one("fit", joining)

    def leading(scatter: Stored[Scatter]) -> Stored[Drivers]:
        return engine.one("fit", storing("the drivers", Scatter.components, later(scatter), max(drivers, TAIL_DRIVERS)))

    # A market of nothing but pegs has no other tails to go by.
    cleaned = tails and any(one.sound for one in screened) and any(one.scatter for one in screened)
    wanted = drivers or (tails and not cleaned)
    whole = _merged(engine, [scatter for own in scatters for scatter in own] if wanted else [])
    plain = tail_drivers = leading(whole) if wanted else None
    if cleaned:
        sound = [[one.scatter] if one.scatter else own for one, own in zip(screened, scatters, strict=True)]
        tail_drivers = leading(_merged(engine, [scatter for own in sound for scatter in own]))
    return Market([filled.get(at, chunk) for at, chunk in history.items()], suspects, whole, plain, tail_drivers)


def _completed(engine: Engine, settings: Settings, ingested: Ingested, surveys: list[Surveyed]) -> dict[int, Completed]:
    """For each chunk that has missing history."""
    size, gappy = settings.chunk_size, {at: one for at, one in enumerate(ingested.history) if ingested.gappy[at]}
    if not gappy:
        return {}
    complete = _merged(engine, [survey.scatter for survey in surveys])
    finding = storing("the drivers of complete series", Scatter.components, later(complete), FILLING_DRIVERS)
    seekers = all_later(survey.seekers for survey in surveys if survey.seekers)
    matching = [
        storing(f"twins in chunk {at}", completion.match, later(chunk), at * size, seekers)
        for at, chunk in enumerate(ingested.history if seekers else [])
    ]
    together: list[Task[object]] = [finding, *matching]
    engine.run("fit", together)

    census = Census.merged([survey.census for survey in surveys])
    backdrop = later(Derived(completion.backdrop_of, later(finding.output), census))
    market, matches = ChunkedRows(ingested.history, size, "moves"), all_later(one.output for one in matching)
    filling = [
        task(f"chunk {at}", fill_chunk, later(chunk), at * size, market, matches, backdrop, settings.decay)
        for at, chunk in gappy.items()
    ]
    return dict(zip(gappy, engine.run("fit", filling), strict=True))


def _merged(engine: Engine, scatters: Iterable[Stored[Scatter]]) -> Stored[Scatter]:
    """The last merge is left to the task that needs it."""
    (few,) = engine.fold("fit", [list(scatters)], lambda _, some: storing("a merge", Scatter.merged, all_later(some)))
    return Derived(Scatter.merged, all_later(few))


def survey_chunk(chunk: SeriesChunk, start: int) -> Surveyed:
    scatter, seekers, census = completion.survey(chunk, start)
    return Surveyed(Stored.of(scatter), Stored.of(seekers) if seekers else None, census)


def fill_chunk(
    chunk: SeriesChunk, start: int, market: Rows, matches: Sequence[Matches], backdrop: Backdrop, decay: float
) -> Completed:
    filled, scatter = completion.completed(chunk, start, market, completion.twins_of(matches), backdrop, decay)
    return Completed(Stored.of(filled), Stored.of(scatter))


def screen_chunk(chunk: SeriesChunk, filled: Filled | None, start: int, sample: Witnessed, tails: bool) -> Screened:
    suspects, scatter, sound = completion.screened(chunk, filled, start, sample, tails)
    return Screened(Stored.of(suspects), Stored.of(scatter) if scatter else None, sound)
