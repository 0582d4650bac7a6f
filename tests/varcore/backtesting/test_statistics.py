from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from varcore.backtesting import statistics as backtests


@pytest.mark.parametrize("row", list(pd.read_csv(Path(__file__).parents[2] / "cases/coverage-tests.csv").itertuples()))
def test_date_and_bustreos_tables(row):
    assert backtests.kupiec(row.days, row.exceptions, row.level) == pytest.approx(row.kupiec_lr, abs=1e-4)
    assert backtests.independence(row.n00, row.n01, row.n10, row.n11) == pytest.approx(row.independence_lr, abs=1e-4)


def assessed(days, exceptions):
    return backtests.assess(np.where(np.arange(days) < exceptions, 2.0, 0.0), np.ones(days), np.full(days, 2.0), 0.99)


def test_no_exceptions_and_many_days():
    assert (assessed(250, 0)["kupiec_lr"], assessed(250, 0)["kupiec_p"]) == pytest.approx((5.02517, 0.02498), abs=1e-5)
    assert assessed(5000, 50)["kupiec_p"] == pytest.approx(1) and assessed(5000, 50)["independence_p"] < 1e-50
    assert np.isfinite(assessed(5000, 5000)["kupiec_lr"])


def test_basels_zones():
    assert [assessed(250, count)["zone"] for count in (4, 5, 9, 10)] == ["green", "yellow", "yellow", "red"]


def test_the_avar_test_has_its_size_and_some_power():
    var, avar = stats.norm.ppf(0.975), stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025

    def rejected(scale):
        samples = scale * np.random.default_rng(0).normal(size=(2000, 250))
        return np.mean(
            [
                backtests.acerbi_szekely(losses, np.full(250, var), np.full(250, avar), 0.975)[1] < 0.05
                for losses in samples
            ]
        )

    assert 0.03 < rejected(1) < 0.07 and rejected(1.25) > 0.8
