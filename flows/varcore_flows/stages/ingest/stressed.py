"""Stressed VaR: today's book and prices, with the moves of a given window or of the worst one."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from varcore.doubts import Concern
from varcore.errors import InputError, Notice
from varcore.instruments.positions import Horizon
from varcore.market.calendar import days_spanned
from varcore.market.series import Moves, Witnessed
from varcore.portfolio.books import ROOT
from varcore.simulation.scenarios import Past
from varcore.stress.worst import Losses, roughly_filled, total_losses, worst_end
from varcore.words import some
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import storing, task
from varcore_flows.stages.ingest.prices import Prices, read_window
from varcore_storage.ingest.holdings import check_notes
from varcore_storage.ingest.ingested import Ingested, Recent
from varcore_storage.ingest.market import at_todays_prices, ingest_all_moves
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.prices.calendar import find_calendar
from varcore_storage.inputs.problems import Problems
from varcore_storage.settings import WORST, Settings
from varcore_storage.store.chunked import ChunkedRows
from varcore_storage.store.stored import Derived, all_later, in_turn, later


def under_stress(engine: Engine, settings: Settings, prices: Prices, today: Ingested) -> Ingested:
    assert settings.window_end and today.as_of
    end = _worst_end(engine, settings, prices, today) if settings.window_end == WORST else settings.window_end
    if end > today.as_of:
        raise InputError(f"window_end is {end}, after the run's date, {today.as_of}. Give an earlier one.")
    window, size = read_window(prices, settings.window, 3, end), settings.chunk_size
    tasks = [
        task(
            f"chunk {at} of the stressed window",
            at_todays_prices,
            later(one.history),
            later(one.notes),
            later(spots),
            at * size,
        )
        for at, (one, spots) in enumerate(zip(window.chunks, today.history, strict=True))
    ]
    chunks, problems, held = engine.run("ingest", tasks), Problems(), np.zeros(today.factor_count, bool)
    for portfolio in (today.portfolio, *([today.benchmark.portfolio] if today.benchmark else [])):
        held[portfolio.nodes.load().held] = True
    check_notes((chunk.notes.load() for chunk in chunks), held, held, True, problems)
    problems.raise_if_any()
    if unlisted := [text.partition(" has no prices")[0] for kind, text in problems.notices if kind == "unlisted"]:
        text = f"In the stressed window there are no prices of {some(unlisted)}, so typical series stand in for them."
        problems.concerns.append(Concern("filled", f"{text} Add their history, or a proxy's.", {ROOT: None}, unlisted))
    span = f"the {len(window.dates)} moves from {window.dates[0]} to {window.dates[-1]}"
    short = f", which are all that {prices.name} has up to then" * (len(window.dates) < settings.window)
    said = Notice("stressed", f"This is a stressed VaR, on {span}{short}. They count alike, and are not filtered.")
    return replace(
        today,
        notices=list(dict.fromkeys([said, *today.notices, *window.notices, *problems.notices])),
        concerns=today.concerns + problems.concerns,
        dates=window.dates,
        lengths=window.lengths,
        history=[chunk.history for chunk in chunks],
        doubts=today.doubts + [chunk.notes for chunk in chunks],
        gappy=[chunk.gappy for chunk in chunks],
        witnesses=[chunk.witnesses for chunk in window.chunks],
        recent=Recent(today.dates, today.history),
    )


def _worst_end(engine: Engine, settings: Settings, prices: Prices, today: Ingested) -> str:
    """The book is revalued once, under every past horizon."""
    span, days = (0, replace(prices.rules, as_of=today.as_of).known(prices.days)), settings.horizon_days
    calendar = find_calendar(prices, *span)
    if len(calendar.days) <= days:
        raise InputError(f"{prices.name}: it has prices on {len(calendar.days)} days, too few for the horizon.")
    chunks, count = prices.scan(span, slice(None), ingest_all_moves, calendar), len(calendar.days) - 1
    sample = later(Derived(Witnessed.joined, all_later(chunk.witnesses for chunk in chunks), count))
    filling = [
        storing(f"chunk {at} of all moves", fill_roughly, later(one.moves), sample) for at, one in enumerate(chunks)
    ]
    moves = ChunkedRows(engine.run("ingest", filling), settings.chunk_size, "moves")
    how = (
        later(Derived(Past, moves, later(today.factors), count, days, None)),
        Horizon(days, days_spanned(today.as_of, days)),
    )
    tasks = [
        storing(f"all losses of chunk {one.chunk}", total_losses, later(one.holdings), *how) for one in today.holdings
    ]
    choosing = task(
        "the worst window",
        choose,
        in_turn(engine.run("ingest", tasks)),
        count - days + 1,
        max(settings.window - days + 1, 1),
        max(settings.levels),
    )
    return iso(calendar.days[engine.one("ingest", choosing) + days])


def fill_roughly(chunk: Moves, sample: Witnessed) -> Moves:
    return Moves(roughly_filled(chunk.moves, sample))


def choose(parts: Iterable[Losses], count: int, paths: int, level: float) -> int:
    return worst_end(sum((part.loss for part in parts), np.zeros(count)), paths, level)
