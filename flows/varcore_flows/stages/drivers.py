"""The part of stage `fit` that looks across chunks: missing history, suspect moves, and the market's drivers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.laws.evidence import TAIL_DRIVERS
from varcore.market.drivers import Scatter
from varcore.market.filling import FILLING_DRIVERS, Backdrop, fill
from varcore.market.pairs import CODES
from varcore.market.screening import Series, screen, tail_evidence
from varcore.market.suspects import Suspects
from varcore.market.twins import Likenesses
from varcore.market.witnesses import Witnesses
from varcore_flows.engine import Engine
from varcore_flows.stages.state import Ingested
from varcore_flows.tasks import Task
from varcore_storage.runfile import Settings
from varcore_storage.store import layouts
from varcore_storage.store.datasets import Dataset
from varcore_storage.store.model import take_rows
from varcore_storage.store.store import Store


@dataclass(frozen=True)
class Market:
    moves: list[str]  # by chunk, without gaps
    suspects: str
    drivers: str | None  # the leading ones of all series as they are
    tail_drivers: str | None  # the same without pegs and wild jumps


def complete_market(engine: Engine, settings: Settings, ingested: Ingested, drivers: int, tails: bool) -> Market:
    """With so many `drivers`, and those for fitting `tails` if they are wanted."""
    moves, scatters, size = list(ingested.history), list[list[str]](), settings.chunk_size
    if drivers or tails or any(ingested.gappy):
        tasks = [
            Task(scatter_chunk, f"chunk {chunk}", {"history": digest, "start": chunk * size})
            for chunk, digest in enumerate(moves)
        ]
        firsts = engine.run("fit", tasks)
        scatters = [[first["scatter"]] for first in firsts]
        for chunk, output in _filled(engine, settings, ingested, firsts).items():
            moves[chunk] = output["moves"]
            scatters[chunk].append(output["scatter"])

    shared = {"witnesses": ingested.witnesses, "tails": tails}
    tasks = [
        Task(
            screen_chunk, f"chunk {chunk}", {**shared, "history": history, "moves": moves[chunk], "start": chunk * size}
        )
        for chunk, history in enumerate(ingested.history)
    ]
    screened = engine.run("fit", tasks)
    suspects = [output["suspects"] for output in screened]
    if len(suspects) > 1:
        suspects = [engine.one("fit", Task(join_suspects, "the suspects", {"chunks": suspects}))]

    def leading(groups: list[list[str]]) -> str:
        arguments = {
            "scatters": _folded(engine, [digest for group in groups for digest in group]),
            "most": max(drivers, TAIL_DRIVERS),
        }
        return str(engine.one("fit", Task(find_drivers, "the drivers", arguments)))

    # A market of nothing but pegs has no other tails to go by.
    cleaned = tails and any(output["sound"] for output in screened) and any(output["scatter"] for output in screened)
    plain = leading(scatters) if drivers or (tails and not cleaned) else None
    if cleaned:
        sound = [
            [output["scatter"]] if output["scatter"] else own for output, own in zip(screened, scatters, strict=True)
        ]
        return Market(moves, suspects[0], plain, leading(sound))
    return Market(moves, suspects[0], plain, plain)


def _filled(engine: Engine, settings: Settings, ingested: Ingested, firsts: list[Any]) -> dict[int, Any]:
    """The outputs of `fill_chunk`, for each chunk that has missing history."""
    gappy, size = [chunk for chunk, flag in enumerate(ingested.gappy) if flag], settings.chunk_size
    if not gappy:
        return {}
    arguments = {"scatters": _folded(engine, [first["scatter"] for first in firsts]), "most": FILLING_DRIVERS}
    seekers = [first["seekers"] for first in firsts if first["seekers"]]
    matching = [
        Task(match_chunk, f"twins in chunk {chunk}", {"history": digest, "start": chunk * size, "seekers": seekers})
        for chunk, digest in enumerate(ingested.history if seekers else [])
    ]
    backdrop, *matches = engine.run("fit", [Task(find_drivers, "the drivers of complete series", arguments), *matching])
    shared = {
        "history": ingested.history,
        "size": size,
        "backdrop": backdrop,
        "matches": matches,
        "complete": sum(first["complete"] for first in firsts),
        "volatility": _typical([first["volatilities"] for first in firsts], [first["relative"] for first in firsts]),
        "decay": settings.decay,
    }
    tasks = [Task(fill_chunk, f"chunk {chunk}", {**shared, "chunk": chunk}) for chunk in gappy]
    return dict(zip(gappy, engine.run("fit", tasks), strict=True))


def _folded(engine: Engine, scatters: list[str]) -> list[str]:
    return engine.fold("fit", [scatters], lambda _, some: Task(merge_scatters, "a merge", {"scatters": some}))[0]


def _typical(log_sums: list[float], counts: list[int]) -> float:
    """The geometric mean, which adds up over chunks. Rounded, so that the order of adding does not show."""
    return float(f"{np.exp(sum(log_sums) / sum(counts)):.6g}") if sum(counts) else 0.0


def _flags(history: Dataset, name: str) -> BoolArray:
    """A trait of each series, which none has in a store of format 1."""
    return history[name] if name in history else np.zeros(len(history["spot"]), bool)


def scatter_chunk(store: Store, history: str, start: int) -> Any:
    dataset = store.read(history)
    moves, volatility, own = dataset["moves"], dataset["volatility"], ~_flags(dataset, "derived")
    whole, usable = ~np.isnan(moves.sum(axis=1)), own & ~dataset["absolute"] & (volatility > 0)
    complete, seekers = whole & own, np.flatnonzero(~whole & ~np.isnan(dataset["spot"]))
    return {
        "scatter": layouts.write_scatter(store, Scatter.of(moves if complete.all() else moves[complete])),
        "seekers": len(seekers) and layouts.write_likenesses(store, Likenesses.of(start + seekers, moves[seekers])),
        "complete": int(complete.sum()),
        "relative": int(usable.sum()),
        "volatilities": float(np.log(volatility[usable]).sum()),
    }


def match_chunk(store: Store, history: str, start: int, seekers: list[str]) -> str:
    """For every series with missing history, its best twin in this chunk."""
    moves, lacking = store.read(history)["moves"], layouts.read_likenesses([store.read(digest) for digest in seekers])
    strength, twin = lacking.best_among(Likenesses.of(start + np.arange(len(moves)), moves))
    columns = {"factor": lacking.factor, "strength": strength, "twin": twin}
    return store.write({name: (("series",), values) for name, values in columns.items()})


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


def _twins(store: Store, matches: list[str]) -> dict[int, int]:
    if not matches:
        return {}
    strength, twin = (np.array([store.read(digest)[name] for digest in matches]) for name in ("strength", "twin"))
    best = twin[strength.argmax(axis=0), np.arange(twin.shape[1])]
    return dict(zip(store.read(matches[0])["factor"][best >= 0].tolist(), best[best >= 0].tolist(), strict=True))


def fill_chunk(
    store: Store,
    history: list[str],
    size: int,
    chunk: int,
    backdrop: str,
    matches: list[str],
    complete: int,
    volatility: float,
    decay: float,
) -> Any:
    dataset, market, twins = store.read(history[chunk]), store.read(backdrop), _twins(store, matches)
    moves, usable = dataset["moves"], ~np.isnan(dataset["spot"])
    average: FloatArray = market["total"] * np.sqrt(moves.shape[1]) / max(complete, 1)
    behind = Backdrop(market["drivers"], average, volatility)

    def filled(factors: IntArray, known: FloatArray, names: list[str]) -> tuple[FloatArray, FloatArray]:
        """A twin that itself lacks history is filled first. It has moves enough to need no proxy, and so no name."""
        twin = np.array([twins.get(factor, -1) for factor in factors.tolist()])
        if not len(needed := np.unique(twin[twin >= 0])):
            return fill(known, names, behind, decay)
        theirs = filled(needed, take_rows(store, history, size, "moves", needed), [""] * len(needed))[0]
        return fill(known, names, behind, decay, theirs[np.searchsorted(needed, twin)] * (twin >= 0)[:, None])

    # A faulty series is left out of the model, which is the same as never moving.
    known = np.where(usable[:, None], moves, 0.0)
    whole, guessed = filled(chunk * size + np.arange(len(known)), known, dataset.text("factor"))
    added = np.isnan(known).any(axis=1) & ~_flags(dataset, "derived")
    return {
        "moves": store.write({"moves": (("factor", "day"), whole), "guessed": (("filled",), guessed[np.isnan(moves)])}),
        "scatter": layouts.write_scatter(store, Scatter.of(whole[added])),
    }


def screen_chunk(store: Store, history: str, moves: str, start: int, witnesses: list[str], tails: bool) -> Any:
    """The chunk's suspects. For `tails`, also its scatter without what must not steer them, if it has any such."""
    dataset, filled = store.read(history), store.read(moves)["moves"]
    missing, guessed = np.broadcast_to(False, filled.shape), np.broadcast_to(0.0, filled.shape)
    if moves != history:
        missing, guessed = np.isnan(dataset["moves"]), np.zeros_like(filled)
        guessed[missing] = store.read(moves)["guessed"]
    traits = dataset["bridged"], dataset["spot"], dataset["absolute"], _flags(dataset, "currency")
    coded = np.array([name in CODES for name in dataset.text("factor")], bool)
    series = Series(start + np.arange(len(filled)), filled, missing, guessed, *traits, coded)
    sample = [store.read(digest) for digest in witnesses]
    factor = np.concatenate([np.empty(0, int), *(one["factor"] for one in sample)])
    screened = screen(series, Witnesses.of(factor, np.vstack([filled[:0], *(one["moves"] for one in sample)])))

    sound, scatter = ~screened.pegged & ~_flags(dataset, "derived") & (dataset["volatility"] > 0), None
    if tails and (evidence := tail_evidence(series, screened)) is not None:
        scatter = layouts.write_scatter(store, Scatter.of(evidence[~screened.pegged & ~_flags(dataset, "derived")]))
    return {"suspects": layouts.write_suspects(store, screened.suspects), "scatter": scatter, "sound": int(sound.sum())}


def join_suspects(store: Store, chunks: list[str]) -> str:
    return layouts.write_suspects(store, Suspects.joined([layouts.read_suspects(store.read(one)) for one in chunks]))
