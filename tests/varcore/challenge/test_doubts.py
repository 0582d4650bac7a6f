import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from varcore import StudentT
from varcore.challenge.draws import TailDraws
from varcore.challenge.figures import tails
from varcore.doubts import Doubt
from varcore.market.calendar import days_spanned, lengths
from varcore.market.loadings import Loadings
from varcore.simulation.sample import Sample


@given(st.integers(2, 400), st.sampled_from([0.9, 0.95, 0.99]))
def test_tails_of_many_rows_are_those_of_each(paths, level):
    losses = np.random.default_rng(paths).standard_t(3, (3, paths))
    each = [Sample(row).tail(np.array([level])) for row in losses]
    assert pytest.approx(np.array([[one.var[0], one.avar[0]] for one in each])) == tails(losses, level).T


@pytest.mark.parametrize("level", [0.99, 0.999])
def test_tail_draws_have_their_laws_quantiles(level):
    draws = TailDraws(StudentT(4), 1, 4096)
    moves = draws.moves(np.arange(20), Loadings(np.full((20, 1), 0.6), np.full(20, 0.8)), 1)
    assert tails(moves, level, draws.weights)[0].mean() == pytest.approx(stats.t.ppf(level, 4) / np.sqrt(2), rel=0.06)


@pytest.mark.parametrize(
    ("as_of", "horizon", "days"),
    [("2024-03-07", 1, 1), ("2024-03-08", 1, 3), ("2024-03-09", 1, 2), ("2024-03-08", 10, 14)],
)
def test_the_horizons_last_weekday(as_of, horizon, days):
    assert days_spanned(as_of, horizon) == days


def test_a_market_with_many_holidays_is_daily():
    weekdays = np.arange("2023-01-02", "2025-01-01", dtype="datetime64[D]")
    weekdays = weekdays[np.is_busday(weekdays)].astype(int)
    assert (lengths(np.delete(weekdays, [*range(7, 520, 14), *range(200, 206)])) == 1).all()
    assert (lengths(weekdays[::5]) == 5).all()


@pytest.mark.parametrize(
    ("accept", "accepted"),
    [
        (["jump:A"], False),
        (["jump:A", "jump:B"], True),
        (["jump:x/1"], False),
        (["jump:x", "jump:y"], True),
        (["stale"], False),
    ],
)
def test_accepting_one_series_or_branch_hides_no_other(accept, accepted):
    assert Doubt("jump", "", ["total", "x", "x/1", "y"], 2.0, ["A", "B"]).is_accepted(accept) == accepted
