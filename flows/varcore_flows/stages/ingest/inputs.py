"""A run's inputs, in the order in which they depend on each other, and what they must allow."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from varcore.catalog import ESTIMATORS
from varcore.doubts import Concern
from varcore.errors import InputError, Notice
from varcore.market.curves import Curves
from varcore.market.series import Factors, Spots
from varcore.parameters import FEWEST_DAYS
from varcore.portfolio.books import ROOT
from varcore.portfolio.tree import Tree
from varcore.words import did_you_mean, some
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.execution.tasks import storing, task
from varcore_flows.stages.ingest.benchmark import benchmark_files
from varcore_flows.stages.ingest.curves import with_curves
from varcore_flows.stages.ingest.files import Input, cut_inputs, hash_of, snapshots_of
from varcore_flows.stages.ingest.holdings import ReadHoldings, Setting, all_ties, read_holdings
from varcore_flows.stages.ingest.prices import Prices, ReadWindow, read_window
from varcore_flows.stages.ingest.stressed import under_stress
from varcore_storage.ingest.holdings import ingest_books
from varcore_storage.ingest.ingested import Benchmark, Ingested, SeriesNotes
from varcore_storage.ingest.market import ReadFactors, ingest_factors
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.prices.adjusted import PriceRules
from varcore_storage.inputs.problems import Problems
from varcore_storage.inputs.snapshot import Snapshot
from varcore_storage.inputs.terms import Conventions
from varcore_storage.inputs.universe import Universe
from varcore_storage.limits import limit_faults
from varcore_storage.settings import BENCHMARK, Settings
from varcore_storage.store.cache import warm
from varcore_storage.store.objects import Damaged
from varcore_storage.store.runs import InputFile, RunRecord
from varcore_storage.store.stored import Derived, Stored, all_later, from_json, in_turn, later, named, stored_in

_OLD_WEEKDAYS = 3  # without prices before as_of, beyond which no holiday explains it


def ingest(engine: StoreEngine, settings: Settings) -> Ingested:
    with snapshots_of(engine, settings, settings.inputs) as snapshots:
        return _ingest(engine, settings.without(settings.optional), snapshots, settings)


def _ingest(engine: StoreEngine, settings: Settings, snapshots: dict[str, Snapshot], wished: Settings) -> Ingested:
    """`settings` has only the methods that the inputs must allow, and `wished` the optional ones too."""
    hashing = {role: hash_of(files) for role, files in snapshots.items()}
    files = cut_inputs(engine, snapshots, list(hashing.values()))
    problems, prices, window, market, held = Problems(), None, None, None, None
    past, curves = None, Curves()
    with problems.collecting():
        if settings.market_roles:
            past = with_curves(engine, settings, snapshots, files.get("prices"))
            prices = Prices(engine, past.file, PriceRules.of(settings, settings.as_of), settings.chunk_size)
            window = read_window(prices, settings.window, 3 if settings.uses_history else 1)
        given = snapshots[settings.model_source] if settings.model_source != "prices" else None
        market = _factors(engine, settings, given, prices, past.file if past else None)
    as_of, chunks = settings.as_of or (window.last_day if window else None), window.chunks if window else []
    history, notes = [chunk.history for chunk in chunks], [chunk.notes for chunk in chunks]
    beside, with_history = None, wished.uses_history and not settings.window_end
    with problems.collecting():
        spots = [_spots(engine, history, past.file.here)] if past and len(history) > 1 else history
        if past and market and as_of:
            curves = past.curves_on(engine, as_of, market.factors)
        factors, count = (market.factors, market.count) if market else (None, 0)
        known = factors, count, spots, notes, curves, with_history
        held = held_in(engine, settings, as_of, snapshots, files, *known)
        if settings.has_benchmark and market:
            with benchmark_files(settings, snapshots) as own:
                alone = replace(settings, nav=None, currency=held.currency)
                beside = held_in(engine, alone, as_of, {}, cut_inputs(engine, {"positions": own}), *known)
    if prices and window and not settings.window_end:
        with problems.collecting():
            check_history(settings, prices.name, len(window.dates))
    problems.raise_if_any()
    assert market
    assert held

    outputs = [output for output in (window, market, held) if output]
    understood = {role: text for output in outputs for role, text in output.understood.items()}
    understood |= {BENCHMARK: beside.understood["positions"]} if beside else {}
    read = past.curves if past else {}
    understood |= {role: curve.understood for role, curve in read.items()}
    old, concerns = _shortcomings(settings, window, as_of, prices) if prices and window else ([], [])
    old += [notice for curve in read.values() for notice in curve.notices]
    concerns += [concern for curve in read.values() for concern in curve.concerns]
    ties = [one.portfolio.ties for one in (held, beside) if one and one.portfolio.ties]
    ingested = Ingested(
        as_of=as_of,
        files={role: InputFile(settings.location(role), hashing[role].output, understood[role]) for role in snapshots},
        notices=[*old, *(notice for output in outputs for notice in output.notices), *_of_benchmark(beside, held)],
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
        ties=all_ties(engine, ties, market.count, here=True) if ties else None,
        concerns=[*market.concerns, *held.portfolio.concerns, *concerns],
        held=held.held,
        rows=held.portfolio.rows,
        uncovered=held.portfolio.uncovered,
        weighted=held.weighted,
        columns=held.columns,
        currency=held.currency,
        precedent=held.precedent,
        curves=curves,
        benchmark=Benchmark(beside.portfolio, beside.weighted) if beside else None,
    )
    if prices and settings.window_end:
        ingested = under_stress(engine, settings, prices, ingested)
        check_history(settings, prices.name, len(ingested.dates), f" up to {ingested.dates[-1]}")
    left_out = lacking_history(wished, len(ingested.dates), held.unseen)
    _check_nodes(wished.without(list(left_out)), held.portfolio.nodes)
    return replace(ingested, notices=[*ingested.notices, *left_out.values()], left_out=list(left_out))


def _of_benchmark(benchmark: ReadHoldings | None, book: ReadHoldings) -> list[Notice]:
    if not benchmark:
        return []
    return [
        Notice(kind, f"The benchmark: {text}") for kind, text in benchmark.notices if (kind, text) not in book.notices
    ]


def ingest_again(engine: StoreEngine, record: RunRecord, read: Callable[[], Ingested]) -> Ingested:
    """A recorded run's inputs: from the store, or if damaged there, `read` from files that have not changed."""
    ingested = from_json(record.ingested, Ingested, engine.store)
    try:
        list(engine.cluster.local.map(lambda stored: engine.store.read(stored.digest).verify(), stored_in(ingested)))
    except Damaged as damage:
        try:
            again = read()
        except InputError:
            again = None
        if again is None or again.files != ingested.files:
            raise Damaged(f"{damage} The run's input files have changed or gone, so it cannot be made again.") from None
        return again
    engine.tallies["ingest"].finished.update(key for key in record.tasks if key.startswith("ingest/"))
    return ingested


def held_in(
    engine: Engine,
    settings: Settings,
    as_of: str | None,
    snapshots: Mapping[str, Snapshot],
    files: Mapping[str, Input],
    factors: Stored[Factors] | None,
    count: int,
    spots: Sequence[Stored[Spots]],
    notes: Sequence[Stored[SeriesNotes]],
    curves: Curves,
    may_use_history: bool,
) -> ReadHoldings:
    """Reads the positions, sensitivities and books among the inputs, on a market of so many `factors`."""
    books, earlier = None, Problems()
    if file := snapshots.get("books"):
        with earlier.collecting(), file.unchanged():
            books = engine.one("ingest", task("the books", ingest_books, named(file.source, file.stamp)), here=True)
            earlier.absorb(books.problems)
    market = warm(Derived(Universe.of, later(factors), all_later(spots), settings.uses_history, curves))
    rules = conventions(settings, as_of), settings.chunk_size, may_use_history
    held = read_holdings(engine, files, Setting(market, count, notes, books.books if books else None, *rules), earlier)
    return replace(held, understood=held.understood | ({"books": books.understood} if books else {}))


def conventions(settings: Settings, as_of: str | None) -> Conventions:
    return Conventions(
        as_of=as_of,
        rate=settings.rate,
        currency=settings.currency,
        bad_price=settings.bad_price,
        implied_carry=settings.implied_carry,
        aliases=settings.aliases,
        navs=settings.navs,
        has_returns=settings.has_returns,
    )


def _spots(engine: Engine, history: Sequence[Stored[Spots]], here: bool) -> Stored[Spots]:
    """In one dataset, since every worker needs them all."""
    return engine.one("ingest", storing("the spots", Spots.joined, in_turn(history)), here)


def _factors(
    engine: Engine, settings: Settings, model: Snapshot | None, prices: Prices | None, file: Input | None
) -> ReadFactors:
    """Of the prices, only their series count here. A given `model` is read on the client."""
    source, series = named(model.source, model.stamp) if model else None, later(prices.catalogue if prices else None)
    numbering = task("the factors", ingest_factors, source, series, settings.absolute, settings.chunk_size)
    with model.unchanged() if model else nullcontext():
        return engine.one("ingest", numbering, here=bool(model) or not file or file.here)


def _shortcomings(
    settings: Settings, window: ReadWindow, as_of: str | None, prices: Prices
) -> tuple[list[Notice], list[Concern]]:
    """Of prices that are old, or few."""
    notices, concerns, until = [], [], prices.indexed.until
    if as_of and (last := window.last_day if until is None else min(window.last_day, iso(until))) < as_of:
        text = f"{prices.name} has no prices for {as_of}. Those of {last} are used."
        notices.append(Notice("old prices", text))
        if np.busday_count(last, as_of) > _OLD_WEEKDAYS:
            concerns.append(Concern("stale", f"{text} Bring the file up to date.", {ROOT: None}))
    if settings.uses_history and len(window.dates) < FEWEST_DAYS:
        text = f"The window has only {len(window.dates)} moves, so every estimate is rough. Give more history."
        concerns.append(Concern("fit", text, {ROOT: None}))
    return notices, concerns


def _days_needed(settings: Settings, method: str) -> int:
    plan = settings.plan(method)
    return plan.fewest_days + (settings.horizon_days - 1 if plan.paths and not plan.model else 0)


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


def check_history(settings: Settings, file: str, moves: int, when: str = "") -> None:
    needs = {}
    if settings.estimates:
        needs[f"the estimator {settings.estimator}"] = ESTIMATORS[settings.estimator].fewest_days, ""
    for method in settings.laws:
        needs[method] = _days_needed(settings, method), ""
        if missing := " and ".join(settings.to_fit(method)):
            needs[f"fitting {method}"] = FEWEST_DAYS, f", give {missing} under [method.{method}]"
    if problems := [
        f"{file}: the window has {moves} moves{when}, and {what} takes {days}. "
        f"Give more history{remedy}, or choose another."
        for what, (days, remedy) in needs.items()
        if moves < days
    ]:
        raise InputError(problems)


def _check_nodes(settings: Settings, tree: Stored[Tree]) -> None:
    nodes = tree.load().nodes
    if unknown := [node for node in settings.navs if node not in nodes]:
        raise InputError([f'[nav]: there is no node "{node}". {did_you_mean(node, nodes)}' for node in unknown])
    if faults := list(limit_faults(settings, nodes)):
        raise InputError(faults)
    for method in settings.methods:
        node = settings.given(method).get("importance")
        if isinstance(node, str) and node not in nodes:
            raise InputError(f'[method.{method}] importance: there is no node "{node}". {did_you_mean(node, nodes)}')
