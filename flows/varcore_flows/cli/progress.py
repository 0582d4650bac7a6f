"""Progress by stage, on standard error: bars on a terminal, and a line a stage in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    if sys.stderr.isatty():
        with _bars() as watch:
            yield watch
        return
    seen = set()

    def announce(stage: str, finished: int, planned: int) -> None:
        if stage not in seen:
            seen.add(stage)
            print(f"stage {stage}", file=sys.stderr, flush=True)

    yield announce


@contextmanager
def _bars() -> Iterator[Callable[[str, int, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TaskID, TimeElapsedColumn

    columns = (
        SpinnerColumn(finished_text="✓"),
        "{task.description:<9}",
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    bars: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as display:

        def update(stage: str, finished: int, planned: int) -> None:
            if stage not in bars:
                bars[stage] = display.add_task(stage)
            display.update(bars[stage], completed=finished, total=planned)
            if finished < planned:  # a stage plans more tasks as it goes
                display.tasks[bars[stage]].finished_time = None

        yield update
