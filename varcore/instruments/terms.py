"""The kinds of column that an instrument can declare. The reader of positions knows how to read each."""

from collections.abc import Mapping


class Term:
    """Some columns of a positions file, which give some of an instrument's fields."""

    columns: Mapping[str, str]  # each with its other headers, between spaces
    numeric: tuple[str, ...] = ()


class Amount(Term):
    """A number, for the field of the column's name. Without a `default` it must be given."""

    def __init__(self, column: str, headers: str = "", default: float | None = None) -> None:
        self.column, self.default = column, default
        self.columns, self.numeric = {column: headers}, (column,)


class Word(Term):
    """One of a few words in lower case, each with its value for the `field`. The empty word is the default."""

    def __init__(self, field: str, column: str, meanings: Mapping[str, float], remedy: str, headers: str = "") -> None:
        self.field, self.column, self.meanings, self.remedy = field, column, meanings, remedy
        self.columns = {column: headers}


class Expiry(Term):
    """Gives `time_to_expiry`. After that date a position `ends`, or else is only noted."""

    def __init__(self, ends: bool) -> None:
        self.ends = ends
        self.columns = {"expiry": "maturity expiration expiry_date expiration_date maturity_date exp_date"}


class Carry(Term):
    """Gives `rate`, by default the run's, and `dividend_yield`, which equals it for a claim on a future."""

    def __init__(self) -> None:
        self.numeric = "rate", "dividend_yield"
        self.columns = {
            "rate": "interest_rate risk_free_rate",
            "dividend_yield": "div_yield dividend",
            "on_future": "on_futures",
        }


class Volatility(Term):
    """Gives `volatility` and the factor that moves it. For a call or a put, a price can stand for it."""

    def __init__(self) -> None:
        self.numeric = "volatility", "price"
        self.columns = {
            "volatility": "vol iv implied_vol implied_volatility sigma",
            "price": "option_price premium mid market_price mark",
            "volatility_factor": "vol_factor",
        }


EXPIRY, CARRY, VOLATILITY = Expiry(ends=True), Carry(), Volatility()
STRIKE = Amount("strike", "strike_price exercise_price")
