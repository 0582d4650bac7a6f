"""`garch-historical` as docs/simulation.md states it, one day and one path at a time."""

import numpy as np

from varcore.market.moves import deviation


def variances(gains):
    """From each factor's gains by day, (n_days, n). Returns the forecasts, and each day's news over its forecast."""
    loss, gross = -gains.sum(axis=1), np.abs(gains).sum(axis=1)
    forecasts, surprises = [1.0], []
    for own, whole, lost in zip(loss**2 / np.mean(loss**2), gross**2 / np.mean(gross**2), loss > 0, strict=True):
        news = (0.11 if lost else 0.03) * own + 0.04 * whole
        surprises.append(news / forecasts[-1])
        forecasts.append(0.015 + news + 0.875 * forecasts[-1])
    return forecasts, surprises


def at_volatility_of(gains, moves, horizon, absolute):
    """(n_paths, n) moves over the horizon. Each path starts at today's variance, which its own surprises then move."""
    (forecasts, surprises), found = variances(gains), []
    for start in range(len(moves) - horizon + 1):
        variance, days = forecasts[-1], []
        for day in range(start, start + horizon):
            days.append(moves[day] * np.sqrt(variance / forecasts[day]))
            variance = 0.015 + (surprises[day] + 0.875) * variance
        found.append(np.where(absolute, np.sum(days, axis=0), np.prod(np.maximum(1 + np.array(days), 0), axis=0) - 1))
    return np.array(found)


def scenarios(moves, up, down, horizon=1, absolute=False):
    """Of a node with these slopes."""
    gains, kinds = np.where(moves > 0, up, down) * moves, np.broadcast_to(absolute, moves.shape[1])
    share = min(4 * np.abs((up - down) / 2 * moves).sum() / np.abs(gains).sum(), 0.5)
    alone = [at_volatility_of(one, one, horizon, kind) for one, kind in zip(moves.T[:, :, None], kinds, strict=True)]
    return (1 - share) * at_volatility_of(gains, moves, horizon, absolute) + share * np.hstack(alone)


def chords(value, moves, horizon=1):
    """The slopes up and down of a `value`, which takes (n_scenarios, n) moves."""
    weights = 0.94 ** np.arange(len(moves))[::-1]
    size = np.maximum(np.sqrt(weights @ moves**2 / weights.sum()), deviation(moves.T)) * np.sqrt(horizon)
    slopes = np.zeros((2, len(size)))
    for deviations, share in ((2.5, 0.9), (10, 0.1)):
        for slope, sign in zip(slopes, (1, -1), strict=True):
            length = sign * np.minimum(deviations * size, 0.9)
            slope += share * (value(np.diag(length)) - value(np.zeros((1, len(size))))) / length
    return slopes


def tail(losses, level=0.99, horizon=1):
    """VaR and AVaR."""
    level = max(level, 1 - max((len(losses) + 1) * (1 - level) - 0.22 * (horizon - 1), 1) / (len(losses) + 1))
    edge = np.quantile(losses, level, method="inverted_cdf")
    return np.quantile(losses, level, method="weibull"), edge + np.maximum(losses - edge, 0).mean() / (1 - level)
