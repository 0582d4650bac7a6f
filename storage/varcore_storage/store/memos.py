"""What `history` needs of a run. Pruning leaves one of these in the place of its record."""

from dataclasses import dataclass, field

from msgspec import convert

from varcore_storage import Json
from varcore_storage.store.names import MEMO
from varcore_storage.store.objects import Damaged
from varcore_storage.store.store import FORMAT, Store
from varcore_storage.store.stored import to_json


@dataclass(frozen=True)
class Memo:
    run_id: str
    as_of: str
    started: str
    series: str
    horizon_days: int
    currency: str | None
    nodes: list[str]
    methods: list[str]
    levels: list[float]
    var: list[float | None]  # over nodes, then methods, then levels
    avar: list[float | None]
    loss: list[float | None] | None = None  # by node, once a later run has had the prices
    days: list[str] = field(default_factory=list)  # of that loss
    unseen: int = 0  # positions that had no price on those
    book: Json = field(default_factory=dict)  # until then, the stored holdings that it will be taken of
    datasets: list[str] = field(default_factory=list)  # theirs
    format: int = FORMAT


def save_memo(store: Store, memo: Memo) -> None:
    store.objects.put_document(f"runs/{memo.run_id}.memo.json", to_json(memo), durable=True)


def list_memos(store: Store) -> tuple[list[Memo], dict[str, str]]:
    """With a message for each that is damaged, by its name."""
    memos, faults = [], {}
    for name in store.objects.names("runs", MEMO):
        try:
            if document := store.objects.get_document(name):
                memos.append(convert(document, Memo))
        except Damaged as damage:
            faults[name] = str(damage)
    return memos, faults
