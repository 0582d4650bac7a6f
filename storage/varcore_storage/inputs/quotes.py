"""Options that come with a price: instead of a volatility, or beside one that it contradicts."""

from dataclasses import replace

import numpy as np

from varcore.arrays import BoolArray, FloatArray, IntArray
from varcore.instruments.chains import Carries, borrowed, implied_carries, with_carries
from varcore.instruments.derivative import Derivative
from varcore.instruments.implied import implied_volatility
from varcore.instruments.option import Option
from varcore.instruments.positions import CALENDAR_DAYS, TRADING_DAYS, Fault
from varcore.instruments.stakes import daily_risk, stake_of_volatility
from varcore_storage.inputs.remarks import Listing, marked
from varcore_storage.inputs.rows import Peers, Rows
from varcore_storage.inputs.terms import Conventions

# A year's carry this far from the given one shifts the forward by 2% of an index's daily volatility each day.
_ODD_CARRY = 0.05
_GUESS = 1.5  # how far off a borrowed volatility may be
_PLACEHOLDER = 0.002  # a year: what vendors write where they have no volatility
_APART = 1.5  # between a row's volatility and the one that its price implies


def with_quotes(file: Rows, options: Option, rules: Conventions, peers: Peers) -> tuple[Option, Carries]:
    """The options with all that their prices imply."""
    priced = (options.time_to_expiry > 0) & ~np.isnan(np.append(file.universe.spot, 1.0)[options.factor])
    given, price, carries = file.cells.has_volatility[options.row], file.cells.quote[options.row], Carries()
    if rules.implied_carry:
        carries = peers.carries if peers.inclusive else find_carries(file, options, peers.carries)
        options, lacking = with_carries(options, file.cells.free[options.row], carries)
        text = " options have no European call and put of one strike and expiry to imply a rate from"
        file.remark("implied carry", Listing("count", lacking), f"{text}, and keep the run's rate.")
    options = _with_checked_volatility(file, options, priced & given)
    if (quoted := priced & ~given).any():
        options = _with_implied_volatility(file, options, price, quoted, rules.bad_price == "fallback", peers)
    return options, carries


def find_carries(file: Rows, options: Option, known: Carries) -> Carries:
    carries, leaders = implied_carries(options, file.cells.quote[options.row], file.cells.free[options.row], known)
    led, (rate, gain) = options.take(leaders), np.reshape(list(carries.values()), (-1, 2)).T
    gaps = np.maximum(np.abs(rate - led.rate), np.abs(gain - led.dividend_yield))
    odd = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps > _ODD_CARRY)]

    def chain(place: int) -> str:
        at = odd[place]
        return (
            f"{file.universe.names[led.factor[at]]} in {led.time_to_expiry[at] * CALENDAR_DAYS:.0f} days "
            f"(row {marked(file.cells.line[led.row[at]])}: rate {rate[at]:z.1%}, yield {gain[at]:z.1%})"
        )

    file.remark(
        "implied carry",
        f"calls and puts imply a rate or dividend yield over {100 * _ODD_CARRY:.0f} points from the given one for ",
        Listing.of(-gaps[odd], chain, 5),
        ". It is used, and enters their theta. Check that the quotes and the underlying's last price are of one "
        "moment, or give those options a rate.",
    )
    return carries


def _with_implied_volatility(
    file: Rows, options: Option, price: FloatArray, quoted: BoolArray, fall_back: bool, peers: Peers
) -> Option:
    rows, volatility = np.flatnonzero(quoted), options.volatility.copy()
    implied = implied_volatility(options.take(rows), np.nan_to_num(price[rows]))
    # A price of nothing is a missing quote; a volatility of zero would make the option riskless.
    volatility[rows] = np.where(price[rows] > 0, implied.volatility, np.nan)
    bad = quoted & np.isnan(volatility)
    if not fall_back:

        def why(row: int) -> str:
            at = np.searchsorted(rows, row)
            highest = "infinity" if options.absolute[row] else f"{implied.highest[at]:.6g}"
            return (
                f"{price[row]:g} is not inside the no-arbitrage range, {implied.lowest[at]:.6g} to {highest}. "
                'Correct it, give a volatility, or set bad_price = "fallback" under [options].'
            )

        file.refuse(options, Fault(bad, "price", why))
        file.problems.keys |= {"options.bad_price": '"fallback"'} if bad.any() else {}
    elif bad.any():
        known = [*[replace(options, volatility=volatility)] * (not peers.inclusive), *peers.on(options.factor[bad])]
        volatility[bad] = borrowed(options.take(bad), known, file.universe.volatility)
        hopeless = "it is empty or out of range, with nothing to fall back on. Correct it."
        file.refuse(options, Fault(np.isnan(volatility), "price", lambda row: hopeless))
        source = "take the volatility of their neighbours in strike, else the underlying's historical one: rows "
        for own, text, remedy in [
            (bad & ~np.isnan(price), " prices are outside the no-arbitrage range. Those options", "Correct the prices"),
            (bad & np.isnan(price), " options have neither a price nor a volatility. They", "Give either"),
        ]:
            listed = Listing.of_rows(file.cells.line[options.row[own]], 1000)
            guessed = replace(options, volatility=np.nan_to_num(volatility)).take(own)
            stakes = stake_of_volatility(guessed, _GUESS * guessed.volatility, file.daily(options)[own])
            parts = Listing("count", listed.count), f"{text} {source}", listed, f". {remedy}."
            file.suspect("volatility", options.row[own], stakes, *parts)
    return replace(options, volatility=np.nan_to_num(volatility))


def _with_checked_volatility(file: Rows, held: Option, given: BoolArray) -> Option:
    """Set the `given` volatilities beside the rows' prices. A placeholder gives way to a sound price."""
    tiny = given & (held.volatility < _PLACEHOLDER) & ~held.absolute
    if "title price" not in file.facts and not tiny.any():
        return held
    volatility = held.volatility.copy()
    price, daily = file.cells.price[held.row], file.daily(held)
    rows = np.flatnonzero(given & (price > 0))
    value = held.take(rows).greeks().value
    # A quote is off by its spread, and by a close that is out of step with it.
    slack = 0.1 * daily[rows] * np.where(held.absolute[rows], 1, held.spot[rows])
    off = np.abs(value - price[rows]) > np.maximum(0.1 * price[rows], slack)
    rows, value = rows[off | tiny[rows]], value[off | tiny[rows]]
    implied = implied_volatility(held.take(rows), price[rows]).volatility

    def example(wanted: BoolArray) -> Listing:
        at = int(wanted.argmax())
        row, meant = rows[at], f"a volatility of {implied[at]:.3g}" if implied[at] > 0 else "no volatility at all"
        given = f"{held.volatility[row]:.3g} gives {value[at]:.6g}"
        line = int(file.cells.line[held.row[row]])
        text = f"In row {marked(line)}, {given}, and the price {price[row]:.6g} fits {meant}."
        return Listing("first", 1, 1, [(line, text)])

    def suspect(wanted: BoolArray, stakes: FloatArray, start: str, finding: str, remedy: str) -> None:
        places = held.row[rows[wanted]]
        file.suspect("volatility", places, stakes, start, file.listed(places), finding, example(wanted), remedy)

    def stakes(wanted: IntArray, other: FloatArray) -> FloatArray:
        return stake_of_volatility(held.take(wanted), other, daily[wanted])

    if (mended := tiny[rows] & (implied > 10 * _PLACEHOLDER)).any():
        volatility[rows[mended]] = implied[mended]
        words = "the volatility in ", " is a placeholder, so that of the price is used. ", " Empty such cells."
        suspect(mended, stakes(rows[mended], implied[mended]), *words)
    near = (implied < _APART * volatility[rows]) & (volatility[rows] < _APART * implied)
    if (apart := ~near & ~tiny[rows]).any():
        remedy = (
            " The volatility is used. Correct the one that is wrong, or empty the volatility to use the price. If many "
            "rows of one chain are listed, check the rate and dividend_yield, or set implied_carry = true under "
            "[options]."
        )
        own_risk = daily_risk(held.take(rows[apart]), daily[rows[apart]])
        found = np.where(implied[apart] > 0, stakes(rows[apart], np.nan_to_num(implied[apart])), own_risk)
        suspect(apart, found, "the volatility does not give the price in ", ". ", remedy)
    check_placeholders(file, held, tiny & (volatility < _PLACEHOLDER))
    return replace(held, volatility=volatility)


def check_placeholders(file: Rows, held: Derivative, unmended: BoolArray) -> None:
    daily = file.daily(held)
    yearly, tiny = daily * np.sqrt(TRADING_DAYS), unmended & (held.volatility < _PLACEHOLDER) & ~held.absolute
    if len(left := np.flatnonzero(tiny & (yearly > 10 * _PLACEHOLDER))):
        text = (
            " is next to nothing, like a vendor's placeholder, and no sound price stands beside it. It is used. Give "
            "the true volatility or price."
        )
        stakes = stake_of_volatility(held.take(left), yearly[left], daily[left])
        file.suspect("volatility", held.row[left], stakes, "the volatility in ", file.listed(held.row[left]), text)
