"""The types of position. The reader's words and columns, and what is stored, follow from this table."""

from dataclasses import dataclass, field

from varcore.instruments.bond import Bond
from varcore.instruments.cash import Cash
from varcore.instruments.future import Future
from varcore.instruments.fx_forward import FxForward
from varcore.instruments.option import Option
from varcore.instruments.positions import Positions
from varcore.instruments.stock import Stock
from varcore.instruments.swap import Swap


@dataclass(frozen=True)
class Type:
    instrument: type[Positions]
    words: str  # for the column `type`, between spaces; the first is its name
    fixed: dict[str, float] = field(default_factory=dict)  # the fields that the word decides


# By the number that is stored, which never changes.
TYPES = {
    0: Type(Stock, "stock stocks equity share shares etf stk"),
    1: Type(Future, "future futures fut"),
    2: Type(Option, "call calls c", {"sign": 1.0}),
    3: Type(Option, "put puts p", {"sign": -1.0}),
    4: Type(Cash, "cash"),
    5: Type(Bond, "bond"),
    6: Type(Swap, "swap"),
    7: Type(FxForward, "fx-forward"),
}
INSTRUMENTS = list(dict.fromkeys(entry.instrument for entry in TYPES.values()))
