import numpy as np
import pytest

from varcore.simulation.sample import Sample, interval_ranks


@pytest.mark.parametrize("weighted", [False, True])
def test_the_conventions(weighted):
    def tail(losses, level):
        found = Sample(np.array(losses, float), np.ones(len(losses)) if weighted else None).tail(np.array([level]))
        return found.var[0], found.avar[0]

    assert tail(range(1, 101), 0.99) == pytest.approx((99, 100))
    assert tail(range(5), 0.75) == pytest.approx((3, 3.8))
    assert tail(range(1, 101), 0.55) == pytest.approx((55, 78))


@pytest.mark.parametrize(
    ("count", "level", "printed"), [(1000, 0.95, (37, 64)), (10_000, 0.99, (81, 120)), (100_000, 0.99, (938, 1063))]
)
def test_date_and_bustreos_intervals(count, level, printed):
    low, high = interval_ranks(count, level)
    assert (count + 1 - high, count + 1 - low) == pytest.approx(printed, abs=1)


def test_a_small_sample_leaves_the_interval_open():
    found = Sample(np.arange(100.0)).tail(np.array([0.99]))
    assert np.isnan(found.high[0]) and found.error[0] == found.var[0] - found.low[0]
