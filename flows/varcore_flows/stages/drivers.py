"""The part of stage `fit` that looks across chunks: the market's drivers, and the filling of missing history."""

from typing import Any

import numpy as np

from varcore.arrays import FloatArray
from varcore.market.drivers import Scatter
from varcore.market.filling import FILLING_DRIVERS, Backdrop, fill
from varcore_flows.engine import Engine
from varcore_flows.stages.state import Ingested
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.store import Store


def complete_market(
    engine: Engine, settings: Settings, ingested: Ingested, drivers: int
) -> tuple[list[str], str | None]:
    """Each chunk's moves without gaps, and the dataset of the leading `drivers` if any are asked for."""
    moves, gappy = list(ingested.history), [chunk for chunk, flag in enumerate(ingested.gappy) if flag]
    if not drivers and not gappy:
        return moves, None
    tasks = [Task(scatter_chunk, f"chunk {chunk}", {"history": digest}) for chunk, digest in enumerate(moves)]
    firsts = engine.run("fit", tasks)
    scatters = _folded(engine, [first["scatter"] for first in firsts])
    if gappy:
        volatility = _typical([first["volatilities"] for first in firsts], [first["relative"] for first in firsts])
        arguments = {"scatters": scatters, "most": FILLING_DRIVERS}
        shared = {
            "backdrop": engine.one("fit", Task(find_drivers, "the drivers of complete series", arguments)),
            "complete": sum(first["complete"] for first in firsts),
            "volatility": volatility,
            "decay": settings.decay,
        }
        tasks = [Task(fill_chunk, f"chunk {chunk}", {**shared, "history": moves[chunk]}) for chunk in gappy]
        for chunk, output in zip(gappy, engine.run("fit", tasks), strict=True):
            moves[chunk] = output["moves"]
            scatters.append(output["scatter"])
    if not drivers:
        return moves, None
    return moves, engine.one(
        "fit", Task(find_drivers, "the drivers", {"scatters": _folded(engine, scatters), "most": drivers})
    )


def _folded(engine: Engine, scatters: list[str]) -> list[str]:
    return engine.fold("fit", [scatters], lambda _, some: Task(merge_scatters, "a merge", {"scatters": some}))[0]


def _typical(log_sums: list[float], counts: list[int]) -> float:
    """The geometric mean, which adds up over chunks. Rounded, so that the order of adding does not show."""
    return float(f"{np.exp(sum(log_sums) / sum(counts)):.6g}") if sum(counts) else 0.0


def scatter_chunk(store: Store, history: str) -> Any:
    dataset = store.read(history)
    moves, volatility = dataset["moves"], dataset["volatility"]
    complete, usable = ~np.isnan(moves.sum(axis=1)), ~dataset["absolute"] & (volatility > 0)
    return {
        "scatter": layouts.write_scatter(store, Scatter.of(moves if complete.all() else moves[complete])),
        "complete": int(complete.sum()),
        "relative": int(usable.sum()),
        "volatilities": float(np.log(volatility[usable]).sum()),
    }


def merged_scatter(store: Store, scatters: list[str]) -> Scatter:
    return Scatter.merged([layouts.read_scatter(store.read(digest)) for digest in scatters])


def merge_scatters(store: Store, scatters: list[str]) -> str:
    return layouts.write_scatter(store, merged_scatter(store, scatters))


def find_drivers(store: Store, scatters: list[str], most: int) -> str:
    scatter = merged_scatter(store, scatters)
    values, vectors = scatter.components(most)
    return store.write(
        {
            "eigenvalue": (("driver",), values),
            "drivers": (("day", "driver"), vectors),
            "total": (("day",), scatter.total),
            "open": (("day",), scatter.moving > 0),
        },
        scatters=scatters,
    )


def fill_chunk(store: Store, history: str, backdrop: str, complete: int, volatility: float, decay: float) -> Any:
    dataset, market = store.read(history), store.read(backdrop)
    moves, usable = dataset["moves"], ~np.isnan(dataset["spot"])
    average: FloatArray = market["total"] * np.sqrt(moves.shape[1]) / max(complete, 1)
    # A faulty series is left out of the model, which is the same as never moving.
    known = np.where(usable[:, None], moves, 0.0)
    filled = fill(known, dataset.text("factor"), Backdrop(market["drivers"], average, volatility), decay)
    return {
        "moves": store.write({"moves": (("factor", "day"), filled)}),
        "scatter": layouts.write_scatter(store, Scatter.of(filled[np.isnan(known).any(axis=1)])),
    }
