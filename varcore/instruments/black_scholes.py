"""Black-Scholes-Merton values and greeks of European options, on arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from varcore.arrays import FloatArray


@dataclass(frozen=True)
class Greeks:
    """The value of one unit, and its derivatives by the spot, calendar years and volatility."""

    value: FloatArray
    delta: FloatArray
    gamma: FloatArray
    theta: FloatArray
    vega: FloatArray
    volga: FloatArray
    vanna: FloatArray

    @classmethod
    def linear(cls, value: FloatArray, delta: FloatArray) -> Self:
        return cls(value, delta, *np.zeros((5, len(value))))


def black_scholes(
    sign: FloatArray,
    spot: FloatArray,
    strike: FloatArray,
    time_to_expiry: FloatArray,
    volatility: FloatArray,
    rate: FloatArray,
    dividend_yield: FloatArray,
) -> Greeks:
    """Price calls (`sign` 1) and puts (−1). Times are in years; rates are continuously compounded.

    With no volatility, time, strike or spot left, an option is worth its discounted intrinsic value on the
    forward and has no gamma. Exactly at the money it then has half a delta. With `dividend_yield` equal to `rate`
    this is Black's 1976 model of an option on a future.
    """
    carry = np.exp(-dividend_yield * time_to_expiry)
    asset, cash = spot * carry, strike * np.exp(-rate * time_to_expiry)
    spread = volatility * np.sqrt(time_to_expiry)
    certain = (spread == 0) | (asset == 0) | (cash == 0)
    with np.errstate(all="ignore"):
        d1 = np.where(certain, np.sign(asset - cash) * 40.0, np.log(asset / cash) / spread + spread / 2)
        d2 = np.where(certain, d1, d1 - spread)
        density = np.exp(-d1 * d1 / 2) / np.sqrt(2 * np.pi)
        gamma = np.where(certain | (density == 0), 0.0, carry * density / (spot * spread))
        vega = np.where(certain, 0.0, asset * density * np.sqrt(time_to_expiry))
        volga = np.where(vega > 0, vega * d1 * d2 / volatility, 0.0)
        vanna = np.where(vega > 0, -carry * density * d2 / volatility, 0.0)
    asset_share, cash_share = sign * ndtr(sign * d1), sign * ndtr(sign * d2)
    decay = 0.5 * (volatility * spot) ** 2 * gamma
    return Greeks(
        value=asset * asset_share - cash * cash_share,
        delta=carry * asset_share,
        gamma=gamma,
        theta=dividend_yield * asset * asset_share - rate * cash * cash_share - decay,
        vega=vega,
        volga=volga,
        vanna=vanna,
    )
