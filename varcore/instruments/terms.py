"""The kinds of column that an instrument can declare. The reader of positions knows how to read each."""

from collections.abc import Mapping


class Term:
    """Some columns of a positions file, which give some of an instrument's fields."""

    columns: Mapping[str, str]  # each with its other headers, between spaces
    numeric: tuple[str, ...] = ()
    is_loose = False  # whether its columns take only the headers that no other has, and are no cause to refuse a file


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


class OnCurves(Term):
    """Of an instrument that is made of cash flows."""

    is_loose = True


class Maturity(OnCurves):
    """Gives `maturity`. The column of options' expiries will do for it."""

    def __init__(self) -> None:
        self.columns = {"maturity": "maturity maturity_date final_maturity end_date termination_date value_date"}


class OwnCurve(OnCurves):
    """Gives `curve`, by default that of the position's currency."""

    def __init__(self) -> None:
        self.columns = {"curve": "curve discount_curve"}


class Coupons(OnCurves):
    """Gives `coupon`, `frequency` and `day_count`, and `start` if it has one."""

    def __init__(self, frequency: int, day_count: str, has_start: bool) -> None:
        self.frequency, self.day_count, self.has_start, self.numeric = frequency, day_count, has_start, ("coupon",)
        self.columns = {
            "coupon": "coupon coupon_rate cpn fixed_rate",
            "frequency": "frequency coupon_frequency payment_frequency fixed_frequency cpn_freq freq",
            "day_count": "day_count day_count_convention day_count_basis day_cnt_des dcc",
            **({"start": "start start_date effective_date"} if has_start else {}),
        }


class Credit(OnCurves):
    """Gives `spread_curve`, and the `spread` that a clean price implies."""

    def __init__(self) -> None:
        self.columns = {"spread_curve": "spread_curve credit_curve", "price": "clean_price"}


class Pair(OnCurves):
    """Gives the curve and the exchange rate of the base currency of its `underlying`. Its own is the other."""

    def __init__(self) -> None:
        self.columns = {"pair": "pair currency_pair ccy_pair"}


MATURITY, OWN_CURVE, CREDIT, PAIR = Maturity(), OwnCurve(), Credit(), Pair()
EXPIRY, CARRY, VOLATILITY = Expiry(ends=True), Carry(), Volatility()
STRIKE = Amount("strike", "strike_price exercise_price")
