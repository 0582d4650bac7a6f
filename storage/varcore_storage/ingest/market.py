"""Prices and given models into the store. A `stamp` holds a file's name, hash and options, and only names a task."""

import threading
from collections import Counter
from difflib import get_close_matches
from typing import Any

import numpy as np

from varcore.arrays import BoolArray
from varcore.errors import InputError
from varcore.market.loadings import Loadings
from varcore.market.moves import History
from varcore_storage.inputs.currencies import is_inverse
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.models import read_covariance, read_loadings
from varcore_storage.inputs.prices.grid import PriceGrid
from varcore_storage.inputs.prices.layouts import open_prices
from varcore_storage.inputs.prices.window import Window, check_series, find_window
from varcore_storage.inputs.problems import Problems, some
from varcore_storage.inputs.source import Source
from varcore_storage.inputs.universe import Universe
from varcore_storage.store.layouts import write_loadings
from varcore_storage.store.store import Store


class PriceFile:
    """Opens the prices for the first task that needs them, so that a run which reuses everything never does."""

    def __init__(self, source: Source) -> None:
        self.source, self.problems = source, Problems()
        self._lock, self._grid = threading.Lock(), list[PriceGrid]()

    @property
    def grid(self) -> PriceGrid:
        with self._lock:
            if not self._grid:
                self._grid.append(open_prices(self.source, self.problems))
            return self._grid[0]


def ingest_hash(store: Store, stamp: Any, source: Source) -> str:
    return source.sha256()


def ingest_layout(store: Store, stamp: Any, as_of: str | None, moves: int, fewest_days: int, file: PriceFile) -> Any:
    grid = file.grid
    window = find_window(grid, as_of, moves, fewest_days)
    days = [iso(day) for day in grid.days[window.places]]
    spacing = Counter(np.diff(grid.days[window.places]).tolist())
    if window.moves >= 5 and 2 * sum(count for gap, count in spacing.items() if gap > 4) > spacing.total():
        text = f"{file.source.name} does not look daily: most dates are {spacing.most_common(1)[0][0]} days apart."
        file.problems.notice("reading", f"{text} Each row counts as one day.")
    names = f"{len(grid.factors):,} series ({some(grid.factors, 5)})"
    span = f"{iso(grid.days[0])} to {iso(grid.days[-1])}; the window has {window.moves} moves up to {days[-1]}"
    return {
        "dataset": store.write({"factor": (("factor",), grid.factors)}, places=window.places, moves=window.moves),
        "count": len(grid.factors),
        "dates": days[len(days) - window.moves :],
        "last_day": days[-1],
        "understood": {"prices": f"{names}, {span}; {grid.description}"},
        "notices": list(dict.fromkeys(file.problems.notices)),
    }


def ingest_history(
    store: Store,
    stamp: Any,
    layout: str,
    size: int,
    absolute: list[str],
    currency: str | None,
    chunk: int,
    file: PriceFile,
) -> Any:
    """One chunk's moves. What is wrong with each series is kept apart: it matters only if the series is held."""
    factors = slice(chunk * size, (chunk + 1) * size)
    names, by_difference = file.grid.factors[factors], set(absolute)
    flags = np.array([name in by_difference for name in names], bool)
    inverted = inverse_flags(names, file.grid.factors, currency, flags)
    series = check_series(file.grid, Window(**store.read(layout).attributes), factors, flags, inverted)
    history, gappy = write_history(store, names, series.history, flags, inverted)
    faults = [[factors.start + row, text] for row, text in sorted(series.faults.items())]
    doubts = [[factors.start + row, *notice] for row, notice in series.doubts]
    return {"history": history, "doubts": store.write({}, faults=faults, doubts=doubts), "gappy": gappy}


def inverse_flags(names: list[str], everything: list[str], currency: str | None, absolute: BoolArray) -> BoolArray:
    return np.array([is_inverse(name, currency, everything) for name in names], bool) & ~absolute


def write_history(
    store: Store, names: Any, history: History, absolute: BoolArray, inverted: BoolArray
) -> tuple[str, bool]:
    """The dataset, and whether any series in it has missing history."""
    moves = history.moves
    squares, days = np.einsum("ij,ij->i", moves, moves), np.full(len(moves), moves.shape[1])
    gappy = np.isnan(squares)
    squares[gappy], days[gappy] = np.nansum(moves[gappy] ** 2, axis=1), (~np.isnan(moves[gappy])).sum(axis=1)
    columns = {
        "factor": names,
        "spot": history.spot,
        "absolute": absolute,
        "inverted": inverted,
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
    priced, modelled, problems = len(names), np.ones(len(names), bool), Problems()
    given, understood, private, sparse = [], {}, False, False
    if source.role != "prices":
        model = (read_loadings if source.role == "loadings" else read_covariance)(source, problems)
        if not model.factors:
            raise InputError(f"{source.name}: it has no factors. Give a row for each.")
        names = list(dict.fromkeys(names + model.factors))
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
        "dataset": store.write(variables, priced=priced, price_file=price_file, model_file=source.name, sparse=sparse),
        "count": len(names),
        "given": given,
        "private": private,
        "understood": understood,
        "notices": problems.notices,
    }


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
