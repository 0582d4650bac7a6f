"""An input as slices, and tasks on slices that come to agree about their file."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

from varcore_flows.execution.engine import Engine
from varcore_flows.execution.resuming import StoreEngine
from varcore_flows.execution.tasks import Task, task
from varcore_storage.ingest import cutting
from varcore_storage.ingest.slices import Slice, slices_of
from varcore_storage.inputs.evidence import Answers, Evidence
from varcore_storage.inputs.fetching import local_sources
from varcore_storage.inputs.snapshot import Snapshot
from varcore_storage.inputs.source import Source
from varcore_storage.settings import Settings
from varcore_storage.store.stored import named

SLICED_ROLES = ("prices", "positions", "sensitivities")
SMALL_BYTES = 2**20  # read sooner than they are sent anywhere


@dataclass(frozen=True)
class Input:
    source: Source
    members: list[Source]
    slices: list[Slice]
    size: int
    here: bool  # whether its tasks stay in this process

    def label(self, at: int) -> str:
        return f"slice {at} of the {self.source.role}"


@contextmanager
def snapshots_of(engine: StoreEngine, settings: Settings, roles: Iterable[str]) -> Iterator[dict[str, Snapshot]]:
    with local_sources(settings, list(roles), engine.store) as sources:
        yield {role: Snapshot.of(source, engine.cluster.local.map) for role, source in sources.items()}


def hash_of(files: Snapshot) -> Task[str]:
    return task(f"the hash of the {files.source.role}", Snapshot.sha256, named(files, files.stamp))


def cut_inputs(
    engine: Engine, snapshots: Mapping[str, Snapshot], beside: Sequence[Task[object]] = ()
) -> dict[str, Input]:
    """Those of the roles that are read in slices. The tasks `beside` are done here meanwhile."""
    own = {role: files for role, files in snapshots.items() if role in SLICED_ROLES}
    here = {role: not engine.has_workers or files.size <= SMALL_BYTES for role, files in own.items()}
    tasks = {}
    for role, files in own.items():
        how = cutting.slice_size(files.size), not (here[role] or engine.shares_files)
        tasks[role] = task(f"cutting the {role}", cutting.cut, named(files, files.stamp), *how)
    engine.run("ingest", [*tasks.values(), *beside], here=True)
    members = {role: [member for member, _ in files.members] for role, files in own.items()}
    return {
        role: Input(files.source, members[role], slices_of(members[role], tasks[role].output), files.size, here[role])
        for role, files in own.items()
    }


def sent(one: Slice) -> Slice:
    """As an argument of a task."""
    return named(one, one.stamp)


class Testifying(Protocol):
    @property
    def evidence(self) -> Evidence: ...


R = TypeVar("R", bound=Testifying)


def settled(engine: Engine, scopes: Sequence[Hashable], make: Callable[[int, Answers], Task[R]], here: bool) -> list[R]:
    """A task for each of the `scopes`. One that assumed other answers than all of its scope give is done again."""
    outputs: dict[int, R] = {}
    wanted = {at: Answers() for at in range(len(scopes))}
    while wanted:
        outputs |= zip(wanted, engine.run("ingest", [make(*one) for one in wanted.items()], here), strict=True)
        grouped: dict[Hashable, list[Evidence]] = {}
        for at, scope in enumerate(scopes):
            grouped.setdefault(scope, []).append(outputs[at].evidence)
        wholes = {scope: Evidence.merged(group) for scope, group in grouped.items()}
        assumed = {at: output.evidence.assumed for at, output in outputs.items()}
        answers = {at: {asked: wholes[scopes[at]].answer(asked) for asked in own} for at, own in assumed.items()}
        wanted = {at: own for at, own in answers.items() if own != assumed[at]}
    return list(outputs.values())
