"""Simulated markets and books, and their risk by dense algebra."""

from dataclasses import fields

import numpy as np
import pandas as pd
from scipy.stats import norm

import varcore

AS_OF = "2024-03-08"


def prices_from(moves, names=None):
    levels = 100 * np.vstack([np.ones(moves.shape[1]), np.cumprod(1 + moves, axis=0)])
    dates = pd.bdate_range(end=AS_OF, periods=len(levels), name="date")
    return pd.DataFrame(levels, dates, names or [f"S{index}" for index in range(moves.shape[1])])


def random_prices(factors=12, days=120, seed=0):
    random = np.random.default_rng(seed)
    common = random.standard_normal((days, 3)) @ (random.normal(0.2, 0.3, (3, factors)) + np.array([[0.6], [0], [0]]))
    return prices_from(0.01 * (common + 0.7 * random.standard_normal((days, factors))))


def random_positions(prices, count=60, seed=0):
    random = np.random.default_rng(seed)
    names = random.choice(prices.columns, count)
    kinds = random.choice(["stock", "future", "call", "put"], count)
    option = np.isin(kinds, ["call", "put"])
    expiry = prices.index[-1] + pd.to_timedelta(random.integers(20, 300, count), "D")
    return pd.DataFrame(
        {
            "id": [f"T{index}" for index in range(count)],
            "book": random.choice(["a/x", "a/y", "b"], count),
            "type": kinds,
            "underlying": names,
            "quantity": random.integers(1, 90, count) * random.choice([-1, 1], count),
            "multiplier": np.where(option, 100, 10),
            "strike": np.where(option, prices.ffill().iloc[-1][names] * random.uniform(0.9, 1.1, count), np.nan),
            "expiry": np.where(option, expiry.strftime("%Y-%m-%d"), ""),
            "volatility": np.where(option, random.uniform(0.15, 0.5, count), np.nan),
        }
    )


def option_value(sign, spot, strike, years, volatility, rate=0.0, dividend=0.0):
    forward, spread = spot * np.exp((rate - dividend) * years), volatility * np.sqrt(years)
    d1 = np.log(forward / strike) / spread + spread / 2
    return np.exp(-rate * years) * sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - spread)))


def book_value(positions, spots, elapsed=0.0, rate=0.0):
    """`spots` has a column for each underlying and a row for each scenario."""
    total = np.zeros(len(spots))
    for row in positions.itertuples():
        value = spots[row.underlying].to_numpy()
        if row.type in ("call", "put"):
            years = (pd.Timestamp(row.expiry) - pd.Timestamp(AS_OF)).days / 365 - elapsed
            value = option_value(1 if row.type == "call" else -1, value, row.strike, years, row.volatility, rate)
        total += row.quantity * row.multiplier * value
    return total


def bumped_greeks(positions, prices, rate=0.0):
    """Delta, gamma and theta by central differences."""
    spot, step, count = prices.iloc[-1], 1e-4, prices.shape[1]
    bumps = np.vstack([np.zeros(count), step * np.eye(count), -step * np.eye(count)])
    values = book_value(positions, pd.DataFrame((1 + bumps) * spot.to_numpy(), columns=prices.columns), 0, rate)
    up, down = values[1 : count + 1], values[count + 1 :]
    later, earlier = (book_value(positions, prices.iloc[-1:], time, rate)[0] for time in (1e-6, -1e-6))
    return (up - down) / (2 * step), (up + down - 2 * values[0]) / step**2, (later - earlier) / 2e-6 / 252


def ewma(moves, decay=0.94):
    weights = decay ** np.arange(len(moves))[::-1]
    return (moves.T * weights) @ moves / weights.sum()


def factor_covariance(moves, drivers):
    values, vectors = np.linalg.eigh(np.corrcoef(moves.T))
    cut = (vectors[:, -drivers:] * values[-drivers:]) @ vectors[:, -drivers:].T
    np.fill_diagonal(cut, 1)
    volatility = np.sqrt(np.diag(ewma(moves)))
    return cut * volatility * volatility[:, None]


def moves_of(prices):
    return prices.to_numpy()[1:] / prices.to_numpy()[:-1] - 1


def dense_loss(positions, prices, covariance, horizon=1, rate=0.0, law=None):
    delta, gamma, theta = bumped_greeks(positions, prices, rate)
    return varcore.delta_gamma(delta, gamma, covariance * horizon, theta * horizon, law)


def ewma_var(prices, level=0.99, **quantities):
    """The normal VaR of shares in these prices, which have no gaps."""
    prices = prices[list(quantities)]
    money = np.array(list(quantities.values())) * prices.iloc[-1].to_numpy()
    return norm.ppf(level) * np.sqrt(money @ ewma(moves_of(prices)[-500:]) @ money)


def shares(**quantities):
    return "type,underlying,quantity\n" + "".join(f"stock,{name},{count}\n" for name, count in quantities.items())


def table_of(instrument, **columns):
    """Positions from some of their fields, each a number or an array. The others are of one unit, in book 0."""
    count = max(np.size(values) for values in columns.values())
    usual = {"row": np.arange(count), "book": 0, "factor": 0, "units": 1.0, "absolute": False, "inverted": False}
    usual |= {"currency_factor": -1, "currency_scale": 0.0, "exchange_rate": 1.0, "american": False}
    usual |= {"volatility_factor": -1, "volatility_scale": 0.0, "rate": 0.0, "dividend_yield": 0.0}
    return instrument(*(np.broadcast_to((usual | columns)[one.name], count).copy() for one in fields(instrument)))
