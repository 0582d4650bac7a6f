"""Prices and given models into the store. A `stamp` holds a file's name, hash and options, and only names a task."""

import threading
from dataclasses import asdict, replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from varcore.arrays import IntArray
from varcore.errors import InputError
from varcore.market import witnesses
from varcore.market.loadings import Loadings
from varcore.market.moves import History
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.models import GivenModel, read_covariance, read_loadings
from varcore_storage.inputs.prices.adjusted import AdjustedGrid, PriceRules, Traits
from varcore_storage.inputs.prices.calendar import Calendar
from varcore_storage.inputs.prices.layouts import open_prices
from varcore_storage.inputs.prices.window import Window, calendar_notices, find_window, hole_notices, read_series
from varcore_storage.inputs.problems import Problems, some
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.layouts import write_loadings
from varcore_storage.store.store import Store


class PriceFile:
    """Opens the prices for the first task that needs them, so that a run which reuses everything never does."""

    def __init__(self, source: Source, rules: PriceRules) -> None:
        self.source, self.rules, self.problems = source, rules, Problems()
        self._lock, self._grid = threading.Lock(), list[AdjustedGrid]()

    def stamp(self, file_stamp: Any) -> Any:
        return [file_stamp, self.rules.as_json()]

    @property
    def grid(self) -> AdjustedGrid:
        with self._lock:
            if not self._grid:
                self._grid.append(AdjustedGrid(open_prices(self.source, self.problems), self.rules))
            return self._grid[0]


def ingest_hash(store: Store, stamp: Any, source: Source) -> str:
    return source.sha256()


def ingest_layout(store: Store, stamp: Any, moves: int, fewest_days: int, file: PriceFile) -> Any:
    grid = file.grid
    calendar = find_window(grid, moves, fewest_days)
    window = Window(np.array(calendar.days), min(moves, len(calendar.days) - 1))
    own = grid.factors[: len(grid.factors) - len(grid.crosses)]
    names = f"{len(own):,} series ({some(own, 5)})"
    span = f"{iso(grid.days[0])} to {iso(grid.days[-1])}; the window has {window.moves} moves up to {iso(calendar.end)}"
    facts = {"calendar": asdict(calendar), "moves": window.moves, "crosses": list(grid.crosses.values())}
    return {
        "dataset": store.write({"factor": (("factor",), grid.factors)}, **facts),
        "count": len(grid.factors),
        "dates": window.dates,
        "lengths": long_moves(window),
        "last_day": iso(calendar.end),
        "understood": {"prices": f"{names}, {span}; {grid.description}"},
        "notices": [
            *dict.fromkeys(file.problems.notices),
            *calendar_notices(calendar, file.source.name),
            *hole_notices(window),
        ],
    }


def long_moves(window: Window) -> list[list[int]]:
    """The place and length of each move that spans several trading days."""
    return [[day, length] for day, length in enumerate(window.lengths.tolist()) if length > 1]


def ingest_history(store: Store, stamp: Any, layout: str, size: int, chunk: int, file: PriceFile) -> Any:
    """One chunk's moves. What is wrong with each series is kept apart: it matters only if the series is held."""
    grid, factors, facts = file.grid, slice(chunk * size, (chunk + 1) * size), store.read(layout).attributes
    calendar, names, traits = Calendar(**facts["calendar"]), grid.factors[factors], grid.traits.take(factors)
    window = Window(np.array(calendar.days), facts["moves"])
    series = read_series(grid, calendar, window, factors)
    history, gappy = write_history(store, names, series.history, traits)
    faults = [[factors.start + row, text] for row, text in sorted(series.faults.items())]
    doubts = [[factors.start + row, *notice] for row, notice in series.notices(window, names, traits.absolute)]
    mended = [*grid.notices(factors, calendar.days[0]), *calendar.notices(grid, factors)]
    doubts += [[factor, *notice] for factor, notice in mended]
    rows = witnesses.chosen(factors.start + np.arange(len(series.history.moves)), int((~grid.traits.derived).sum()))
    return {
        "history": history,
        "doubts": store.write({}, faults=faults, doubts=doubts),
        "witnesses": write_witnesses(store, factors.start + rows, series.history.moves[rows]),
        "gappy": gappy,
    }


def write_witnesses(store: Store, factor: IntArray, moves: np.ndarray) -> str:
    return store.write({"factor": (("series",), factor), "moves": (("series", "day"), moves)})


def write_history(store: Store, names: Any, history: History, traits: Traits) -> tuple[str, bool]:
    """The dataset, and whether any series in it has missing history."""
    moves = history.moves
    squares, days = np.einsum("ij,ij->i", moves, moves), np.full(len(moves), moves.shape[1])
    gappy = np.isnan(squares)
    squares[gappy], days[gappy] = np.nansum(moves[gappy] ** 2, axis=1), (~np.isnan(moves[gappy])).sum(axis=1)
    columns = {
        "factor": names,
        "spot": history.spot,
        **asdict(traits),
        "volatility": np.sqrt(squares / np.where(days, days, np.nan)),
        "bridged": history.bridged.astype(np.int32),
    }
    variables: dict[str, Any] = {name: (("factor",), values) for name, values in columns.items()}
    return store.write({**variables, "moves": (("factor", "day"), moves)}), bool(gappy.any())


def ingest_universe(
    store: Store, stamp: Any, layout: str | None, price_file: str, absolute: list[str], chunk_size: int, source: Source
) -> Any:
    """Number all factors, and cut a given model into the same chunks as the prices."""
    names = store.read(layout).text("factor") if layout else []
    crosses = store.read(layout).attributes["crosses"] if layout else []
    priced, modelled, problems = len(names), np.ones(len(names), bool), Problems()
    given, understood, private, sparse = [], {}, False, False
    if source.role != "prices":
        model = (read_loadings if source.role == "loadings" else read_covariance)(source, problems)
        if not model.factors:
            raise InputError(f"{source.name}: it has no factors. Give a row for each.")
        names = list(dict.fromkeys(names + model.factors))
        model = _with_crosses(model, names[:priced], crosses)
        number = {name: row for row, name in enumerate(model.factors)}
        rows = np.array([number.get(name, -1) for name in names])
        for start in range(0, len(names), chunk_size):
            taken, known = model.loadings.take(rows[start : start + chunk_size]), rows[start : start + chunk_size] >= 0
            given.append(write_loadings(store, Loadings(taken.common * known[:, None], taken.private * known)))
        modelled, understood = rows >= 0, {source.role: model.understood}
        private, sparse = bool(model.loadings.private.any()), model.sparse

    by_difference = set(absolute)
    for name in sorted(by_difference - set(names)):
        near = get_close_matches(name, names[:5000], n=1)
        remedy = f'Did you mean "{near[0]}"?' if near else "Remove it, or add its prices."
        problems.add("factors", 0, f'[factors] absolute: "{name}" is not in {price_file or source.name}. {remedy}')
    problems.raise_if_any()
    variables = {
        "factor": (("factor",), names),
        "modelled": (("factor",), modelled),
        "absolute": (("factor",), np.array([name in by_difference for name in names], bool)),
    }
    return {
        "dataset": store.write(
            variables, priced=priced, price_file=price_file, model_file=source.name, sparse=sparse, crosses=crosses
        ),
        "count": len(names),
        "given": given,
        "private": private,
        "understood": understood,
        "notices": problems.notices,
        "concerns": [concern.as_json() for concern in problems.concerns],
    }


def _with_crosses(model: GivenModel, names: list[str], crosses: list[Any]) -> GivenModel:
    """A cross that a given model lacks moves as its legs do. The second is inverted already, if it must be."""
    number, factors, rows = {name: row for row, name in enumerate(model.factors)}, list(model.factors), []
    for name, ((one, power), (other, _)) in zip(names[len(names) - len(crosses) :], crosses, strict=True):
        if name not in number and names[one] in number and names[other] in number:
            factors.append(name)
            rows.append(model.loadings.take(np.array([number[names[one]], number[names[other]]])).summed([power, 1]))
    return replace(model, factors=factors, loadings=Loadings.joined([model.loadings, *rows])) if rows else model


def read_universe(store: Store, universe: str | None, history: list[str], needs_history: bool) -> Universe:
    if universe is None:
        flags, numbers = np.zeros(0, bool), np.zeros(0)
        return Universe([], 0, flags, flags, flags, numbers, numbers, "", "", unreadable=True)
    dataset, chunks = store.read(universe), [store.read(digest) for digest in history]
    unpriced = len(dataset["modelled"]) - dataset.attributes["priced"]
    blanks = {"inverted": False, "spot": np.nan, "volatility": np.nan}
    columns: dict[str, Any] = {
        name: np.concatenate([*(chunk[name] for chunk in chunks), np.full(unpriced, blank)])
        for name, blank in blanks.items()
    }
    columns |= {"modelled": dataset["modelled"], "absolute": dataset["absolute"]}
    return Universe(dataset.text("factor"), needs_history=needs_history, **columns, **dataset.attributes)


def read_traits(store: Store, universe: str, currency: str | None) -> Traits:
    """Of the factors that have prices."""
    dataset = store.read(universe)
    priced, crosses = dataset.attributes["priced"], dataset.attributes.get("crosses", [])
    return Traits.of(dataset.text("factor")[:priced], dataset["absolute"][:priced], currency, len(crosses))
