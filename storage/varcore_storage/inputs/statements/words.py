"""What a cell of a type or an asset class says. Only whole phrases count: a barrier call is no call."""

import re

from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.option import Option
from varcore.instruments.table import TYPES

WORDS = {word: number for number, entry in TYPES.items() for word in entry.words.split()}
RIGHTS = {word: number for word, number in WORDS.items() if TYPES[number].instrument is Option}
STOCK, FUTURE, CALL, PUT, CASH = (WORDS[word] for word in ("stock", "future", "call", "put", "cash"))
BOND, SWAP, FORWARD = (WORDS[word] for word in ("bond", "swap", "fx-forward"))
ON_CURVES = [number for number, entry in TYPES.items() if issubclass(entry.instrument, CashFlows)]
# What a phrase may say short of a type. MONEY is cash in words that no kind of account has.
UNKNOWN, SILENT, ACCOUNT, OPTION, FUTURE_OPTION, MONEY, UNMODELLED = range(-1, -8, -1)

_OF = r"(?:(?:equity|index|stock|etf|listed|commodity|currency|interest rate|bond) )*"
_PHRASES = {
    SILENT: r"|n a|na|none|other|unknown",
    ACCOUNT: r"margin|marg|long|short|ira|roth(?: ira)?|taxable|brokerage|financing|loaned|joint|individual",
    STOCK: r"(?:(?:us|u s|non us|domestic|foreign|international|global|listed) )*"
    r"(?:(?:common|ordinary|preferred|pref|tracking) )?"
    r"(?:stocks?|shares?|equity|equities)|common|preferred|et[fpnc]s?(?: (?:and )?closed end funds)?"
    r"|exchange traded (?:fund|product|note)s?|(?:(?:mutual|closed end|open end|index|investment) )?funds?|[ag]drs?"
    r"|(?:(?:american|global) )?deposit[oa]ry (?:receipt|share)s?|(?:ny|new york) registry shares?|reits?"
    r"|real estate investment trusts?|mlp|cfds?|crypto(?: ?currency)?|index|aktien?|aandel(?:en)?|aandeel|actions?",
    FUTURE: rf"{_OF}futures?(?: contracts?)?",
    CALL: rf"{_OF}calls?(?: options?)?",
    PUT: rf"{_OF}puts?(?: options?)?",
    OPTION: rf"{_OF}options?|opt|optn",
    FUTURE_OPTION: r"futures? options?|options? on futures?|fop",
    MONEY: r"cash(?: (?:and|or|cash|collateral|margins?|money|market|equivalents?|investments?|balance|funds?|sweep))+"
    r"|money market(?: funds?)?|mmf|currency|sweep|deposits?",
    BOND: r"(?:(?:corporate|corp|government|govt|sovereign|municipal|treasury|us|agency|fixed|rate|zero|coupon) )*"
    r"(?:bonds?|notes?|bills?|fixed income|debt|treasury|treasuries)|t (?:bills?|notes?|bonds?)|tbills?|gilts?",
    SWAP: r"(?:(?:interest rate|ir|ois|overnight(?: index(?:ed)?)?) )?swaps?|ois|irs",
    FORWARD: r"(?:fx|currency|foreign exchange) ?(?:forwards?|fwd|outright)|forwards?|fwd",
    UNMODELLED: r"(?:fx|currency|equity|total return) (?:swaps?|forwards?)|interest rate forwards?|fx|warrants?|rights?"
    r"|(?:\w+ )*convertible (?:\w+ )*(?:bonds?|notes?|debt)|cds?|mbs|abs|other derivatives|loans?|repos?",
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _PHRASES.items()}

CASH_NAME = (
    r"(?i)^\W*cash(\b|_)|\bcash\W*$|\bcash (balance|collateral|reserves?|equivalents?|account|& |and )"
    r"|money (market|mkt)|\bsweep\b|pending activity|settlement fund|\bfdic\b|\*\*$|^(us|u\.s\.) dollars?$"
)
CASH_AT_PAR = r"(?i)\b(deposit|trsy|treas(ury)?|govt|government|liquid(ity)?|reserves?|csh)\b"
MONEY_SIGN = "[$€£¥]"
_SUM = r"(sub[- ]?|grand )?(totals?|totaal|summe|gesamt|合计|总计)"
TOTAL = rf"(?i)^(sum|(.* )?{_SUM}( (for|of|in|into) .*| ?[:(-].*)?)$"
TOTAL_OF = rf"(?i)^{_SUM} "  # which a firm's name may also begin with
FIRM = r"(?i)\b(s\.?a|se|inc|corp|plc|ltd|ag|nv|etf|fund|index|adr|return)\b"


def meaning(cell: str) -> int:
    """A number in `TYPES`, or one of this module's."""
    if (exact := WORDS.get(cell.lower())) is not None:
        return exact
    phrase = " ".join(re.split(r"[\W_]+", cell.lower()[:80])).strip()
    return next((number for number, pattern in _PATTERNS.items() if pattern.fullmatch(phrase)), UNKNOWN)
