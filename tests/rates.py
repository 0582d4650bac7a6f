"""Curves and books of bonds, swaps and forwards, and their values by QuantLib."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd
import QuantLib as ql

from tests import markets

TENORS = {"3M": 0.25, "1Y": 1.0, "2Y": 2.0, "5Y": 5.0, "10Y": 10.0, "30Y": 30.0}
YEARS = np.array(list(TENORS.values()))
CURVES = {"USD": "zero", "EUR": "zero", "BBB": "spread"}
DAY_COUNTS = {
    "act/act": ql.ActualActual(ql.ActualActual.ISMA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "act/360": ql.Actual360(),
    "act/365": ql.Actual365Fixed(),
}


def random_curve(level, days=120, seed=0, end=markets.AS_OF):
    """In percent."""
    random = np.random.default_rng(seed)
    moves = 0.05 * random.standard_normal((days + 1, 1)) + 0.02 * random.standard_normal((days + 1, len(YEARS)))
    dates = pd.bdate_range(end=end, periods=days + 1, name="date")
    return pd.DataFrame(level + 0.3 * np.log1p(YEARS) + moves.cumsum(axis=0), dates, list(TENORS)).round(4)


def market(desk, days=120, end=markets.AS_OF):
    """Writes curves and prices. Returns them, and the run file's keys."""
    curves = {
        name: random_curve(level, days, at, end)
        for at, (name, level) in enumerate(zip(CURVES, (4, -0.6, 1.5), strict=True))
    }
    prices = markets.random_prices(2, days).set_axis(["EURUSD", "S"], axis=1).set_axis(curves["USD"].index) / [90, 1]
    for name, curve in curves.items():
        curve.to_csv(desk.folder / f"{name}.csv")
    desk.give(prices=prices)
    return (
        curves,
        prices,
        {"currency": "USD", "curves": {name: {"file": f"{name}.csv", "quotes": kind} for name, kind in CURVES.items()}},
    )


def random_book(count=40, seed=0, today=markets.AS_OF):
    """A third mature at the end of a month or in February."""
    random, rows = np.random.default_rng(seed), []
    for at in range(count):
        kind = ["bond", "swap", "bond", "fx-forward", "bond"][at % 5]
        maturity = pd.Timestamp(today) + pd.Timedelta(days=int(random.integers(1, 400 if at % 4 == 0 else 13_000)))
        if at % 3 == 0:
            maturity = [
                maturity + pd.offsets.MonthEnd(0),
                pd.Timestamp(2028 + at % 9, 2, 28),
                pd.Timestamp(2031, 8, 30),
            ][at // 3 % 3]
        row = {
            "id": f"R{at}",
            "book": f"{kind}/{at % 2}",
            "type": kind,
            "quantity": int(random.integers(-3, 9)) * 10**6 or 10**5,
        }
        row["maturity"] = maturity
        if kind == "fx-forward":
            rows.append(row | {"underlying": "EURUSD", "strike": round(random.uniform(1, 1.2), 4)})
            continue
        row |= {"currency": random.choice(["USD", "EUR"]), "coupon": int(random.integers(1, 50)) / 800}
        row |= {"frequency": random.choice([1, 2, 4, 12]), "day_count": random.choice(list(DAY_COUNTS))}
        if kind == "swap" and at % 2:
            row["start"] = min(
                pd.Timestamp(today) + pd.Timedelta(days=int(random.integers(-60, 200))), maturity - pd.Timedelta(days=1)
            )
        if at % 5 == 2:
            row |= {"spread_curve": "BBB", "price": round(100 - (maturity - pd.Timestamp(today)).days / 500, 2)}
        rows.append(row | ({"frequency": 0, "coupon": np.nan} if at % 20 == 4 else {}))
    return pd.DataFrame(rows)


def date(day):
    day = pd.Timestamp(day)
    return ql.Date(day.day, day.month, day.year)


def schedule(row, today):
    start, end = date(row.start) if pd.notna(getattr(row, "start", None)) else date(today) - 800, date(row.maturity)
    rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end)
    regular = ql.Schedule(
        min(start, date(today)) - 800, end, ql.Period(12 // int(row.frequency), ql.Months), ql.NullCalendar(), *rule
    )
    return [(max(one, start), other, one) for one, other in pairwise(regular) if other > start]


def fixed_leg(row, today):
    """On one of face."""
    periods = schedule(row, today) if row.frequency else []
    coupons = [
        ql.FixedRateCoupon(end, 1.0, row.coupon, DAY_COUNTS[row.day_count], start, end, regular, end)
        for start, end, regular in periods
    ]
    return ql.Leg([*coupons, ql.SimpleCashFlow(1.0, date(row.maturity))])


def term_structure(rates, today):
    return _term_structure(tuple(rates), date(today).serialNumber())


@lru_cache(16)
def _term_structure(rates, today):
    """With a node on every day, so that its interpolation plays no part."""
    days = np.arange(37 * 366)
    dates = list(map(ql.Date, (today + days).tolist()))
    return ql.ZeroCurve(dates, np.interp(days / 365, YEARS, rates).tolist(), ql.Actual365Fixed())


def value_by_quantlib(book, curves, spot, today=markets.AS_OF):
    """Of each position in dollars, and each one's spread."""
    ql.Settings.instance().evaluationDate = now = date(today)
    rates = {name: curve.iloc[-1].to_numpy() / 100 for name, curve in curves.items()}
    plain = {name: term_structure(rates[name], today) for name in ("USD", "EUR")}
    risky = {name: term_structure(rates[name] + rates["BBB"], today) for name in plain}
    values, spreads = [], []
    for row in book.itertuples():
        spread = 0.0
        if row.type == "fx-forward":
            value = spot * plain["EUR"].discount(date(row.maturity)) - row.strike * plain["USD"].discount(
                date(row.maturity)
            )
        else:
            leg, curve = fixed_leg(row, today), (risky if row.spread_curve == "BBB" else plain)[row.currency]
            value = ql.CashFlows.npv(leg, ql.YieldTermStructureHandle(curve), False, now)
            if pd.notna(row.price):
                value = row.price / 100 + ql.CashFlows.accruedAmount(leg, False, now)
                spread = ql.CashFlows.zSpread(
                    leg, value, curve, ql.Actual365Fixed(), ql.Continuous, ql.Annual, False, now, now, 1e-14
                )
            if row.type == "swap":
                value -= _overnight_leg(row, curves[row.currency], curve, today)
            value *= spot if row.currency == "EUR" else 1
        values.append(row.quantity * value)
        spreads.append(spread)
    return np.array(values), np.array(spreads)


def _overnight_leg(row, history, curve, today):
    handle = ql.YieldTermStructureHandle(curve)
    index = ql.OvernightIndex("night", 0, ql.USDCurrency(), ql.NullCalendar(), ql.Actual365Fixed(), handle)
    index.clearFixings()
    nights = history["3M"].reindex(pd.date_range(end=pd.Timestamp(today) - pd.Timedelta(days=1), periods=370)).ffill()
    for day, rate in nights.fillna(history["3M"].iloc[0]).items():
        index.addFixing(date(day), 365 * np.expm1(rate / 36500))
    periods = [(start, end) for start, end, _ in schedule(row, today) if end > date(today)]
    coupons = [ql.OvernightIndexedCoupon(end, 1.0, start, end, index) for start, end in periods]
    return ql.CashFlows.npv(ql.Leg([*coupons, ql.SimpleCashFlow(1.0, date(row.maturity))]), handle, False, date(today))


def losses(book, curves, spot, moves, fx_moves, days, today=markets.AS_OF):
    """(n_positions, n_scenarios), flow by flow. `moves` are by curve, (n_scenarios, n_tenors) in decimals."""
    (before, spreads), now, found = value_by_quantlib(book, curves, spot, today), date(today), []

    def worth(due, currency, names, spread=0.0):
        time = max((due - now) / 365 - days / 252, 0)
        rates = sum(curves[name].iloc[-1].to_numpy() / 100 + moves[name] for name in names)
        discount = np.exp(-time * (spread + np.array([np.interp(time, YEARS, one) for one in rates])))
        return discount * (spot * (1 + fx_moves) if currency == "EUR" else 1)

    for row, spread in zip(book.itertuples(), spreads, strict=True):
        if row.type == "fx-forward":
            found.append(
                worth(date(row.maturity), "EUR", ["EUR"]) - row.strike * worth(date(row.maturity), "USD", ["USD"])
            )
            continue
        names = [row.currency, *["BBB"] * (row.spread_curve == "BBB")]
        flows = [flow for flow in fixed_leg(row, today) if flow.date() > now]
        value = sum(flow.amount() * worth(flow.date(), row.currency, names, spread) for flow in flows)
        if row.type == "swap":
            history = curves[row.currency]
            began = next(start for start, end, _ in schedule(row, today) if end > now)
            grown = _overnight_leg(row, history, term_structure(history.iloc[-1] / 100, today), today)
            grown = grown * np.exp(history["3M"].iloc[-1] / 100 * days / 252) if began <= now else 1
            value = value - grown * worth(began, row.currency, names)
        found.append(value)
    return before[:, None] - book.quantity.to_numpy()[:, None] * np.array(found)
