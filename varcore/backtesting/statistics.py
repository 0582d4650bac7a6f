"""Tests of a series of VaR and AVaR forecasts against the losses that followed."""

import math
from typing import Any

import numpy as np
from scipy.special import bdtr, chdtrc, gammaincc, xlogy

from varcore.arrays import BoolArray, FloatArray

BASEL_DAYS = 250
Assessment = dict[str, Any]  # a row of the results, as JSON


def _log_likelihood(misses: float, hits: float, probability: float | None = None) -> float:
    """Of Bernoulli counts, at their own frequency unless a probability is given. Logarithms cannot underflow."""
    probability = hits / max(misses + hits, 1) if probability is None else probability
    return float(xlogy(misses, 1 - probability) + xlogy(hits, probability))


def kupiec(days: int, exceptions: int, level: float) -> float:
    """The likelihood ratio for the right number of exceptions."""
    counts = days - exceptions, exceptions
    return max(2 * (_log_likelihood(*counts) - _log_likelihood(*counts, 1 - level)), 0.0)


def independence(n00: int, n01: int, n10: int, n11: int) -> float:
    """Christoffersen's likelihood ratio, from the counts of each state followed by each."""
    return max(2 * (_log_likelihood(n00, n01) + _log_likelihood(n10, n11) - _log_likelihood(n00 + n10, n01 + n11)), 0.0)


def zone(exceptions: BoolArray, level: float) -> str:
    """Basel's traffic light, by the chance of so few exceptions: 0 to 4 in 250 days at 99% are green, 10 are red."""
    chance = bdtr(int(exceptions.sum()), len(exceptions), 1 - level)
    return "green" if chance < 0.95 or not exceptions.any() else "yellow" if chance < 0.9999 else "red"


def acerbi_szekely(
    losses: FloatArray, var: FloatArray, avar: FloatArray, level: float
) -> tuple[float | None, float | None]:
    """Their second statistic, which is below zero when AVaR is too low, and its one-sided p-value.

    They simulate each day's law. Here the excess over VaR is taken as exponential with the forecast mean, and the
    statistic's law as the gamma with the mean and variance that follow.
    """
    if not (avar > 0).all():
        return None, None
    share = float(np.mean(losses * (losses > var) / avar)) / (1 - level)
    variance = (float(np.mean(1 + (1 - var / avar) ** 2)) / (1 - level) - 1) / len(losses)
    return 1 - share, float(gammaincc(1 / variance, max(share, 0) / variance))


def exceptions_of(losses: FloatArray, var: FloatArray) -> BoolArray:
    """The days that lost more than VaR. A perfect hedge's rounding is no exception."""
    return losses > var + 1e-9 * (1 + np.abs(var))


def assess(losses: FloatArray, var: FloatArray, avar: FloatArray, level: float) -> Assessment:
    """All tests, over the days that have a forecast."""
    made = ~np.isnan(var)
    losses, var, avar = losses[made], var[made], avar[made]
    over = exceptions_of(losses, var)
    days, exceptions = len(over), int(over.sum())
    counts = {"days": days, "exceptions": exceptions, "expected": round(days * (1 - level), 6)}
    ratios = kupiec(days, exceptions, level), independence(*np.bincount(2 * over[:-1] + over[1:], minlength=4).tolist())
    statistic, chance = acerbi_szekely(losses, var, avar, level) if days else (None, None)
    tests = {
        "kupiec_lr": ratios[0],
        "kupiec_p": float(chdtrc(1, ratios[0])),
        "independence_lr": ratios[1],
        "independence_p": float(chdtrc(1, ratios[1])),
        "conditional_p": math.exp(-sum(ratios) / 2),
        "zone": zone(over, level),
        "recent_zone": zone(over[-BASEL_DAYS:], level),
        "avar_z": statistic,
        "avar_p": chance,
        "quantile_loss": float(((losses - var) * (level - ~over)).sum() / max(days, 1)),
    }
    return counts | (tests if days else dict.fromkeys(tests))
