"""Stage `ingest`: from input files to checked chunks in the store.

Its tasks run on the client's threads, because workers share nothing with the client but the store.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from varcore.catalog import ESTIMATORS
from varcore.doubts import Concern
from varcore.errors import InputError, Notice
from varcore.market.series import Factors, Spots
from varcore.parameters import FEWEST_DAYS
from varcore.portfolio.books import ROOT
from varcore.words import did_you_mean, some
from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.execution.tasks import Task, task
from varcore_storage.ingest.holdings import HOLDING_ROLES, ReadHoldings, ingest_holdings
from varcore_storage.ingest.ingested import Ingested, SeriesNotes
from varcore_storage.ingest.market import (
    PriceFile,
    PriceSeries,
    ReadChunk,
    ReadFactors,
    ReadWindow,
    ingest_factors,
    ingest_history,
    ingest_window,
)
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.prices.adjusted import PriceRules
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.terms import Conventions
from varcore_storage.inputs.universe import Universe
from varcore_storage.layouts.fields import lay_out
from varcore_storage.settings import Settings
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import InputFile, RunRecord
from varcore_storage.store.stored import Derived, Stored, all_later, from_json, later, named, stored_in

_OLD_WEEKDAYS = 3  # without prices before as_of, beyond which no holiday explains it

# It never leaves the client. With the other layouts, it would make every worker import the readers.
lay_out(PriceSeries, names="factor: factor")


def ingest(engine: StoreEngine, settings: Settings) -> Ingested:
    with local_sources(settings, list(settings.inputs)) as sources:
        return _ingest(engine, settings.without(settings.optional), sources, settings)


def _ingest(engine: StoreEngine, settings: Settings, sources: dict[str, Source], wished: Settings) -> Ingested:
    """`settings` has only the methods that the inputs must allow, and `wished` the optional ones too."""
    stamps = dict(zip(sources, engine.cluster.local.map(Source.stamp, sources.values()), strict=True))
    files = {role: named(source, stamps[role]) for role, source in sources.items()}
    problems, window, chunks, market = Problems(), None, list[ReadChunk](), None
    with problems.collecting():
        if "prices" in sources:
            window, chunks = _prices(engine, settings, sources["prices"], stamps["prices"])
        market = _factors(engine, settings, sources, stamps, window)
    as_of = settings.as_of or (window.last_day if window else None)
    history, notes = [chunk.history for chunk in chunks], [chunk.notes for chunk in chunks]
    factors = market.factors if market else None
    reading = holdings_task("the positions", settings, as_of, files, factors, history, notes, wished.uses_history)
    hashing = {role: task(f"the hash of {role}", Source.sha256, file) for role, file in files.items()}
    with problems.collecting():
        together: list[Task[object]] = [reading, *hashing.values()]
        engine.run("ingest", together, here=True)
    if window:
        with problems.collecting():
            check_history(settings, sources["prices"], len(window.dates))
    problems.raise_if_any()
    held = reading.output
    assert market
    assert held
    _check_nodes(settings, held.portfolio.nodes.load().nodes)

    outputs = [output for output in (window, market, held) if output]
    understood = {role: text for output in outputs for role, text in output.understood.items()}
    old, concerns = _shortcomings(settings, window, as_of, sources["prices"].name) if window else ([], [])
    left_out = lacking_history(wished, len(window.dates) if window else 0, held.unseen)
    return Ingested(
        as_of=as_of,
        files={role: InputFile(settings.location(role), hashing[role].output, understood[role]) for role in sources},
        notices=[*old, *(notice for output in outputs for notice in output.notices), *left_out.values()],
        left_out=list(left_out),
        factors=market.factors,
        factor_count=market.count,
        dates=window.dates if window else [],
        lengths=window.lengths if window else [],
        history=history,
        doubts=notes,
        gappy=[chunk.gappy for chunk in chunks],
        witnesses=[chunk.witnesses for chunk in chunks],
        given=market.given,
        given_private=market.private,
        holdings=held.portfolio.chunks,
        nodes=held.portfolio.nodes,
        ties=held.portfolio.ties,
        concerns=[*market.concerns, *held.portfolio.concerns, *concerns],
        held=held.held,
        currency=held.currency,
        precedent=held.precedent,
    )


def ingest_again(engine: StoreEngine, settings: Settings, record: RunRecord) -> Ingested:
    """A recorded run's inputs: from the store, or if they are damaged there, from files that have not changed."""
    ingested = from_json(record.ingested, Ingested, engine.store)
    try:
        list(engine.cluster.local.map(lambda stored: engine.store.read(stored.digest).verify(), stored_in(ingested)))
    except Damaged as damage:
        try:
            again = ingest(engine, settings)
        except InputError:
            again = None
        if again is None or again.files != ingested.files:
            raise Damaged(f"{damage} The run's input files have changed or gone, so it cannot be made again.") from None
        return again
    engine.tallies["ingest"].finished.update(key for key in record.tasks if key.startswith("ingest/"))
    return ingested


def holdings_task(
    label: str,
    settings: Settings,
    as_of: str | None,
    files: Mapping[str, Source],
    factors: Stored[Factors] | None,
    spots: Sequence[Stored[Spots]],
    notes: Sequence[Stored[SeriesNotes]],
    may_use_history: bool,
) -> Task[ReadHoldings | None]:
    """Reads those of the `files`, each `named` by its stamp, that hold positions, sensitivities or books."""
    own = {role: file for role, file in files.items() if role in HOLDING_ROLES}
    market = later(Derived(Universe.of, later(factors), all_later(spots), settings.uses_history))
    rules = conventions(settings, as_of), settings.chunk_size, may_use_history
    return task(label, ingest_holdings, own, market, all_later(notes), *rules)


def conventions(settings: Settings, as_of: str | None) -> Conventions:
    return Conventions(as_of, settings.rate, settings.currency, settings.bad_price, settings.implied_carry)


def _prices(
    engine: StoreEngine, settings: Settings, source: Source, stamp: object
) -> tuple[ReadWindow, list[ReadChunk]]:
    rules, size = PriceRules.of(settings, settings.as_of), settings.chunk_size
    file, fewest_days = named(PriceFile(source, rules), [stamp, rules]), 3 if settings.uses_history else 1
    finding = task("the dates and series of the prices", ingest_window, file, settings.window, fewest_days)
    window = engine.one("ingest", finding, here=True)
    tasks = [
        task(f"chunk {start // size} of the prices", ingest_history, file, later(window.series), start, size)
        for start in range(0, window.count, size)
    ]
    return window, engine.run("ingest", tasks, here=True)


def _factors(
    engine: StoreEngine,
    settings: Settings,
    sources: dict[str, Source],
    stamps: Mapping[str, object],
    window: ReadWindow | None,
) -> ReadFactors:
    """Of the prices, only their series count here."""
    role, (series, name) = settings.model_source, (window.series, sources["prices"].name) if window else (None, "")
    model = named(sources[role], None if role == "prices" else stamps[role])
    numbering = task("the factors", ingest_factors, model, later(series), name, settings.absolute, settings.chunk_size)
    return engine.one("ingest", numbering, here=True)


def _shortcomings(
    settings: Settings, window: ReadWindow, as_of: str | None, file: str
) -> tuple[list[Notice], list[Concern]]:
    """Of prices that are old, or few."""
    notices, concerns = [], []
    if as_of and window.last_day < as_of:
        text = f"{file} has no prices for {as_of}. Those of {window.last_day} are used."
        notices.append(Notice("old prices", text))
        if np.busday_count(window.last_day, as_of) > _OLD_WEEKDAYS:
            concerns.append(Concern("stale", f"{text} Bring the file up to date.", {ROOT: None}))
    if settings.uses_history and len(window.dates) < FEWEST_DAYS:
        text = f"The window has only {len(window.dates)} moves, so every estimate is rough. Give more history."
        concerns.append(Concern("fit", text, {ROOT: None}))
    return notices, concerns


def _days_needed(settings: Settings, method: str) -> int:
    plan = settings.plan(method)
    return plan.fewest_days + (settings.horizon_days - 1 if plan.paths in ("past", "filtered") else 0)


def lacking_history(settings: Settings, moves: int, unseen: list[str]) -> dict[str, Notice]:
    """The optional methods that must be left out, each with the reason. `unseen` are held, and have no history."""
    found = {}
    for method in set(settings.optional) & set(settings.methods):
        needed = _days_needed(settings, method)
        short = f"the window has {moves} moves, and it takes {needed}"
        if unseen or moves < needed:
            why = f"there is no history of {some(unseen)}" if unseen else short
            found[method] = Notice("left out", f"{method} is left out of the default methods: {why}.")
    return found


def check_history(settings: Settings, source: Source, moves: int, when: str = "") -> None:
    needs = {}
    if settings.estimates:
        needs[f"the estimator {settings.estimator}"] = ESTIMATORS[settings.estimator].fewest_days, ""
    for method in settings.laws:
        needs[method] = _days_needed(settings, method), ""
        if missing := " and ".join(settings.to_fit(method)):
            needs[f"fitting {method}"] = FEWEST_DAYS, f", give {missing} under [method.{method}]"
    if problems := [
        f"{source.name}: the window has {moves} moves{when}, and {what} takes {days}. "
        f"Give more history{remedy}, or choose another."
        for what, (days, remedy) in needs.items()
        if moves < days
    ]:
        raise InputError(problems)


def _check_nodes(settings: Settings, nodes: list[str]) -> None:
    for method in settings.methods:
        node = settings.given(method).get("importance")
        if isinstance(node, str) and node not in nodes:
            raise InputError(f'[method.{method}] importance: there is no node "{node}". {did_you_mean(node, nodes)}')
