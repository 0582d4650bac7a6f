"""Bachelier values and greeks of European options on a series that moves by differences."""

import numpy as np
from scipy.special import ndtr

from varcore.arrays import FloatArray
from varcore.instruments.black_scholes import Greeks


def bachelier(
    sign: FloatArray,
    spot: FloatArray,
    strike: FloatArray,
    time_to_expiry: FloatArray,
    volatility: FloatArray,
    rate: FloatArray,
    dividend_yield: FloatArray,
) -> Greeks:
    """As `black_scholes`, but the forward is normal, with `volatility` in the series' own units a year.

    Spot and strike may be negative.
    """
    growth, discount = np.exp((rate - dividend_yield) * time_to_expiry), np.exp(-rate * time_to_expiry)
    gain, root_time = spot * growth - strike, np.sqrt(time_to_expiry)
    spread = volatility * root_time
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    d = np.clip(np.where(spread > 0, gain * inverse, np.sign(gain) * 40.0), -40, 40)
    density, share = discount * np.exp(-d * d / 2) / np.sqrt(2 * np.pi), discount * sign * ndtr(sign * d)
    value = gain * share + spread * density
    return Greeks(
        value=value,
        delta=growth * share,
        gamma=growth**2 * density * inverse,
        theta=rate * value - (rate - dividend_yield) * spot * growth * share - volatility**2 * density * inverse / 2,
        vega=root_time * density,
        volga=time_to_expiry * density * d * d * inverse,
        vanna=-growth * root_time * density * d * inverse,
    )
