"""Prices: a pass over the slices for their dates and series, another for a span of dates, and tasks by chunk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from varcore.errors import Notice
from varcore_flows.execution.engine import Engine
from varcore_flows.execution.tasks import Task, task
from varcore_flows.stages.ingest.files import Input, sent, settled
from varcore_storage.ingest import cutting
from varcore_storage.ingest.market import ReadChunk, ingest_history
from varcore_storage.ingest.price_grid import Tiles, open_grid
from varcore_storage.ingest.price_index import IndexedPrices, Surveyed, index_prices, survey_prices
from varcore_storage.ingest.price_tiles import Tiled, tile_prices
from varcore_storage.ingest.sheets import shares_of
from varcore_storage.ingest.slices import Slice, shifts_of
from varcore_storage.inputs.dates import iso
from varcore_storage.inputs.evidence import Answers
from varcore_storage.inputs.prices.adjusted import AdjustedGrid, PriceRules
from varcore_storage.inputs.prices.calendar import MARGIN
from varcore_storage.inputs.prices.window import Window, calendar_notices, find_window, hole_notices
from varcore_storage.store.cache import warm
from varcore_storage.store.stored import Derived, in_turn, later, named

_FILES_A_TASK = 100

P = ParamSpec("P")
R = TypeVar("R")


class Prices:
    """A `Scanner` whose work is an engine's tasks."""

    def __init__(self, engine: Engine, file: Input, rules: PriceRules, chunk_size: int) -> None:
        self._engine, self._file, self._size, self.rules, self.name = engine, file, chunk_size, rules, file.source.name
        self._groups, self._span, self._tiles = _grouped(file), (0, 0), dict[int, Tiles]()
        self._surveyed = surveyed = settled(engine, self._scopes(range(len(self._groups))), self._survey, file.here)
        self._reaches = [reach for group in surveyed for reach in group.reaches]
        self._shifts = shifts_of(file.slices, [reach.length for reach in self._reaches])
        names = self.name, [(member.name, member.stem) for member in file.members], bool(file.members[0].folder)
        surveys = in_turn(group.survey for group in surveyed)
        indexing = task("the dates and series of the prices", index_prices, surveys, self._shifts, *names, rules)
        self.indexed = engine.one("ingest", indexing, file.here)
        self.days = np.array(self.indexed.days, int)
        self.catalogue = warm(Derived(IndexedPrices, later(self.indexed.index), rules))

    def scan(
        self,
        span: tuple[int, int],
        chunks: slice,
        function: Callable[Concatenate[AdjustedGrid, slice, P], R],
        /,
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> list[R]:
        if span[0] < self._span[0] or span[1] > self._span[1]:
            self._tile(span)
        tasks = []
        for chunk in range(-(-self.indexed.count // self._size))[chunks]:
            factors = later(Derived(slice, chunk * self._size, (chunk + 1) * self._size))
            tasks.append(
                task(f"chunk {chunk} of the prices", function, self._grid(chunk), factors, *arguments, **keywords)
            )
        return self._engine.run("ingest", tasks, self._file.here)

    def _scopes(self, groups: range | list[int]) -> list[int]:
        """Each file has its own way to write dates and numbers."""
        return [self._file.slices[self._groups[group][0]].member for group in groups]

    def _survey(self, group: int, assumed: Answers) -> Task[Surveyed]:
        own = self._groups[group]
        return task(self._file.label(own[0]), survey_prices, [sent(self._file.slices[at]) for at in own], assumed)

    def _tile(self, span: tuple[int, int]) -> None:
        """Only the slices that have any of these dates are parsed."""
        self._span, file = span, self._file
        first = 0 if self.rules.has_returns else max(span[0] - MARGIN, 0)
        last = min(span[1] + 1 + MARGIN, self.rules.known(self.days))

        def meets(at: int) -> bool:
            days = self._reaches[at].days
            return bool(days and days[0] <= self.days[last - 1] and days[1] >= self.days[first])

        groups = [group for group, own in enumerate(self._groups) if any(map(meets, own))]

        def tile(number: int, assumed: Answers) -> Task[Tiled]:
            own = [(sent(file.slices[at]), self._shifts[at]) for at in self._groups[groups[number]] if meets(at)]
            orders, label = self._surveyed[groups[number]].evidence.assumed, file.label(self._groups[groups[number]][0])
            return task(label, tile_prices, own, assumed, orders, later(self.catalogue), (first, last), self._size)

        bundles = [one.bundle for one in settled(self._engine, self._scopes(groups), tile, file.here)]
        self._tiles = {chunk: Tiles(own) for chunk, own in shares_of(((one, 0) for one in bundles), "entries").items()}
        for bundle in bundles:
            for chunk in bundle.spans["faults"]:
                self._tiles[chunk].faults.append(bundle.part("faults", chunk))

    def _grid(self, chunk: int) -> AdjustedGrid:
        """A chunk with crosses also reads those of their legs."""
        indexed, size, source = self.indexed, self._size, self._file.source
        chunks = sorted({chunk, *(leg // size for leg in indexed.legs if (chunk + 1) * size > indexed.own)})
        members = [
            member
            for member, start, count in indexed.columnwise
            if any(start // size <= one <= (start + count - 1) // size for one in chunks)
        ]
        columnwise = {member: self._columnwise[member] for member in members}
        tiles = {one: self._tiles.get(one, Tiles()) for one in chunks}
        return later(Derived(open_grid, later(self.catalogue), named(source, source.options), tiles, columnwise, size))

    @cached_property
    def _columnwise(self) -> dict[int, Slice]:
        members = {member for member, _, _ in self.indexed.columnwise}
        return {one.member: sent(one) for one in self._file.slices if one.member in members}


def _grouped(file: Input) -> list[list[int]]:
    """The slices of each task. Small files share one."""
    groups, room = list[list[int]](), -1
    for at, one in enumerate(file.slices):
        is_whole = one.file.form == "whole"
        if not is_whole or one.size > room or len(groups[-1]) == _FILES_A_TASK:
            groups.append([])
            room = cutting.slice_size(file.size) if is_whole else -1
        groups[-1].append(at)
        room -= one.size
    return groups


@dataclass(frozen=True)
class ReadWindow:
    chunks: list[ReadChunk]
    dates: list[str]
    lengths: list[tuple[int, int]]
    last_day: str
    understood: dict[str, str]
    notices: list[Notice]


def read_window(prices: Prices, moves: int, fewest_days: int, end: str | None = None) -> ReadWindow:
    calendar, indexed = find_window(prices, moves, fewest_days, end), prices.indexed
    window = Window(np.array(calendar.days), min(moves, len(calendar.days) - 1))
    first, last = np.searchsorted(prices.days, [calendar.start, calendar.end + 1]).tolist()
    extent = f"{iso(prices.days[0])} to {iso(prices.days[-1])}"
    span = f"{extent}; the window has {window.moves} moves up to {iso(calendar.end)}"
    return ReadWindow(
        chunks=prices.scan((first, last), slice(None), ingest_history, calendar, window.moves),
        dates=window.dates,
        lengths=window.long_moves,
        last_day=iso(calendar.end),
        understood={"prices": f"{indexed.series}, {span}; {indexed.description}"},
        notices=[*indexed.notices, *calendar_notices(calendar, prices.name), *hole_notices(window)],
    )
