"""The columns of each input, and the other names that users give them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property

from varcore.errors import InputError
from varcore.words import quoted, some
from varcore_storage.inputs.source import Source


def plain(name: str) -> str:
    """A header without case, accents, punctuation, or a unit in brackets."""
    if not name.isascii():
        name = unicodedata.normalize("NFKD", name)
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.casefold())


class Vocabulary:
    """Column names, each with its synonyms. In a `ranked` column an earlier synonym wins over a later one.

    A column that none of those names takes the first of its `looser` names that no other column has taken.
    """

    def __init__(self, ranked: Sequence[str] = (), looser: Mapping[str, str] | None = None, **synonyms: str) -> None:
        self._ranked, self._synonyms = ranked, synonyms
        self._looser = {column: [plain(word) for word in words.split()] for column, words in (looser or {}).items()}
        self._loosely = {word: column for column, words in reversed(self._looser.items()) for word in words}
        self.columns = list(synonyms | self._looser)

    @cached_property
    def _meanings(self) -> dict[str, tuple[str, int]]:
        found: dict[str, tuple[str, int]] = {}
        for column, others in self._synonyms.items():
            words = others.split() if column in self._ranked else [column, *others.split()]
            for rank, word in enumerate(words):
                found[plain(word)] = column, rank if column in self._ranked else min(rank, 1)
        return found

    def meaning(self, header: str) -> str | None:
        return self._meanings.get(plain(header), (None,))[0]

    def rank(self, header: str) -> int:
        """Of one that has a meaning. The lowest is the best."""
        return self._meanings[plain(header)][1]

    def named(self, cells: Sequence[str], source: Source | None = None) -> set[str]:
        """The columns that these cells name."""
        named = source.options.get("columns", {}) if source else {}
        given = {plain(header): column for column, header in named.items()}
        words = map(plain, filter(None, cells[:200]))
        return {given.get(word) or self.meaning(word) or self._loosely.get(word, "") for word in words} - {""}

    def recognised(self, cells: Sequence[str], source: Source | None = None) -> int:
        return len(self.named(cells, source))

    def words(self, columns: Sequence[str], source: Source) -> set[str]:
        """All plain headers of these columns."""
        given = (plain(header) for column, header in source.options.get("columns", {}).items() if column in columns)
        return {*given, *(word for word in [*self._meanings, *self._loosely] if self.named([word]) <= set(columns))}

    def match(self, header: Sequence[str], source: Source) -> dict[str, int]:
        """The position of each column that is there. The run file's names come first, then ours, then synonyms."""
        found = named_columns(header, source, self.columns)
        ignored = {plain(name) for name in source.options.get("ignore", [])}
        candidates: dict[str, list[tuple[int, int]]] = {}
        for index, name in enumerate(header):
            column, rank = self._meanings.get(plain(name), (None, 0))
            if column and column not in found and index not in found.values() and plain(name) not in ignored:
                candidates.setdefault(column, []).append((rank, index))
        for column, ranks in candidates.items():
            best = [index for rank, index in ranks if rank == min(ranks)[0]]
            if len(best) > 1:
                example = f"columns = {{ {column} = {quoted(header[best[0]])} }}"
                raise InputError(
                    f"{source.name}: the columns {' and '.join(quoted(header[index]) for index in best)} both mean "
                    f"{column}. Keep one, or choose with {source.setting(example)}."
                )
            found[column] = best[0]
        free = {plain(name): at for at, name in reversed(list(enumerate(header[:1000]))) if at not in found.values()}
        for column, words in self._looser.items():
            if column not in found and (word := next((one for one in words if one in free.keys() - ignored), None)):
                found[column] = free.pop(word)
        return found

    def misspelt(self, header: str, absent: Sequence[str]) -> str | None:
        if plain(header) in self._loosely:
            return None
        absent = [column for column in absent if column in self._synonyms]
        near = get_close_matches(plain(header), [plain(column) for column in absent], n=1, cutoff=0.84)
        return next((column for column in absent if near and plain(column) == near[0]), None)


def named_columns(header: Sequence[str], source: Source, known: Sequence[str]) -> dict[str, int]:
    """The columns that the run file names. Of several files, each needs only those that it has."""
    given: Mapping[str, str] = source.options.get("columns", {})
    found = {}
    for column, name in given.items():
        if column not in known:
            raise InputError(f'[read.{source.role}] columns: "{column}" is unknown. They are: {", ".join(known)}.')
        same = [index for index, cell in enumerate(header) if cell == name.strip()]
        same = same or [index for index, cell in enumerate(header) if plain(cell) == plain(name)]
        if same:
            found[column] = same[0]
        elif not source.one_of_many:
            raise InputError(
                f"{source.name}: [read.{source.role}] names a column {quoted(name)}, and there is none. "
                f"The columns are: {some(list(header), 20)}."
            )
    return found


_ID = "trade_id trade position_id deal_id deal ref reference"
_BOOK = "portfolio portfolio_id desk book_id book_name"
_NAME = "ticker symbol risk_factor instrument asset"

# Those of every position. Each instrument declares its own further ones.
POSITION_COLUMNS = {
    "id": _ID,
    "book": _BOOK,
    "type": "kind instrument_type product product_type security_type asset_type position_type",
    "option_type": "put_call call_put cp pc cp_flag right",
    "underlying": "ticker symbol underlier underlying_symbol underlying_ticker factor",
    "quantity": "qty position units shares contracts lots",
    "side": "buy_sell long_short direction bs",
    "multiplier": "contract_size lot_size contract_multiplier mult",
    "currency": "ccy cur",
}
SENSITIVITIES = Vocabulary(
    id=_ID, book=_BOOK, factor=f"factor_1 underlying {_NAME}", factor_2="", delta="", gamma="", theta="", currency="ccy"
)
BOOKS = Vocabulary(id=_ID, book=_BOOK)
LOADINGS = Vocabulary(factor=_NAME, specific_variance="specific_var residual_variance idiosyncratic_variance")
COVARIANCE = Vocabulary(factor=f"factor_1 {_NAME}")
LOSSES = Vocabulary(loss="losses")
PRICES = Vocabulary(
    ranked=["date", "factor", "price"],
    date="date dates datetime trade_date price_date observation_date as_of as_of_date business_date timestamp "
    "datum data fecha 日期 day time",
    factor="factor ticker symbol underlying risk_factor instrument asset security series name",
    price="adj_close adjusted_close close_adj adjusted adj_price price close closing_price close_last close_price "
    "px_last last last_price settle settlement 收盘价 收盘 zamkniecie laatste slot schluss schlusskurs zuletzt "
    "dernier cloture ultimo cierre chiusura value",
)
# What else a vendor's file of one series holds. These tell it from a wide file with a ticker such as LOW.
QUOTE_COLUMNS = frozenset(
    plain(word)
    for word in """open high low volume vol change chg bid ask turnover trades dividends stock_splits capital_gains
    open_int currency opening_price high_price low_price average_price total_volume px_open px_high px_low px_volume
    adj_open adj_high adj_low adj_volume hoog laag otwarcie najwyzszy najnizszy wolumen eroffnung hoch tief
    最高价 最低价 开盘价 前收盘 涨跌额 涨跌幅 成交量 成交金额 股票代码 名称""".split()  # noqa: SIM905
)
