"""How and where a run is done. None of it changes the numbers."""

import os
from dataclasses import dataclass
from pathlib import Path

from varcore.errors import InputError
from varcore_storage.store.names import STAGES


@dataclass(frozen=True)
class Options:
    scheduler: str | None = None
    workers: int | None = None
    direct: bool = False
    rerun: str | None = None

    def __post_init__(self) -> None:
        if self.rerun is not None and self.rerun not in STAGES:
            raise InputError(f'There is no stage "{self.rerun}" to rerun. The stages are: {", ".join(STAGES)}.')
        if self.workers is not None and self.workers < 1:
            raise InputError(f"{self.workers} workers cannot do a run. Ask for at least 1.")

    @property
    def forced(self) -> tuple[str, ...]:
        """The stages that reuse nothing."""
        return STAGES[STAGES.index(self.rerun) :] if self.rerun else ()

    @property
    def cores(self) -> int:
        available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or min(available or 1, 16)


def store_location(given: str | Path | None, run_file: Path | None = None) -> str:
    return str(given or os.environ.get("VARCORE_STORE") or (run_file.parent if run_file else Path()) / ".varcore")
