import numpy as np
import pytest

from varcore.market import completion
from varcore.market.drivers import Scatter
from varcore.market.series import SeriesChunk, Spots, Traits


class InMemory:
    def __init__(self, moves):
        self.take = lambda factors, once=False: moves[factors]


def chunk_of(prices):
    names = [f"S{row}" for row in range(len(prices))]
    traits, days = Traits.of(names, np.zeros(len(names), bool), None, 0), prices.shape[1] - 1
    return SeriesChunk.of(names, traits.history(prices, days, np.ones(days, int)), traits)


def test_a_late_listing_is_filled_from_its_twin_in_another_chunk():
    true = 0.01 * np.random.default_rng(0).standard_normal((6, 200))
    true[5] = 1.5 * true[1] + 0.05 * true[5]
    prices = 100 * np.cumprod(np.c_[np.ones(6), 1 + true], axis=1)
    prices[5, :80] = np.nan
    chunks = {0: chunk_of(prices[:3]), 3: chunk_of(prices[3:])}
    scatters, seekers, counts = zip(*(completion.survey(chunk, start) for start, chunk in chunks.items()), strict=True)
    twins = completion.twins_of([completion.match(chunk, start, seekers[1:]) for start, chunk in chunks.items()])
    census = completion.Census.merged(counts)
    backdrop = completion.backdrop_of(Scatter.merged(scatters).components(2), census)
    market = InMemory(np.vstack([chunk.moves for chunk in chunks.values()]))
    filled, _ = completion.completed(chunks[3], 3, market, twins, backdrop, 0.94)
    assert (seekers[0], twins, census.complete) == (None, {5: 1}, 5)
    assert census.volatility == pytest.approx(
        np.exp(np.log(np.nanmean(market.take(slice(6)) ** 2, 1)).mean() / 2), 1e-5
    )
    assert filled.moves[:, 80:] == pytest.approx(true[3:, 80:]) and len(filled.guessed) == 80
    assert np.corrcoef(filled.moves[2, :80], true[5, :80])[0, 1] > 0.99


def test_spots_of_a_past_day_undo_later_splits():
    prices = np.array([[10, 11, np.nan], [50, 40, 44], [5, 4, 0.0]])
    spots = Spots.after(prices, Traits.of(list("ABC"), np.zeros(3, bool), None, 0), [(1, 2.0)])
    np.testing.assert_equal(spots.spot, [11, 88, np.nan])
    assert spots.volatility[:2] == pytest.approx([0.1, np.sqrt(0.025)])
