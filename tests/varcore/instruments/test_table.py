"""What every instrument owes the rest: its sensitivities and its two revaluations are of one value."""

import numpy as np
import pytest

from tests import markets
from varcore.instruments.cash_flows import CashFlows
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.instruments.table import TYPES
from varcore.simulation.revaluation import Revaluation, repriced_losses

STILL = Horizon(0, 0)


def held(entry, **changes):
    """Three positions in three books on the factor 0, with a volatility on 1 and a currency on 2."""
    terms = {"spot": 100.0, "strike": [90.0, 100, 115], "time_to_expiry": 0.4, "volatility": 0.3, "rate": 0.03}
    terms |= {"volatility_factor": 1, "volatility_scale": 0.8, "currency_factor": 2, "currency_scale": 1.0}
    terms |= {"exchange_rate": 1.2, "units": [3.0, -2, 5], "book": [0, 1, 2], **entry.fixed, **changes}
    if not entry.instrument.has_underlying:
        terms |= {"factor": 2, "spot": 1.0, "inverted": False, "absolute": False}
    return markets.table_of(entry.instrument, **terms)


def losses(holdings, moves, horizon):
    found = np.zeros((3, moves.shape[1]))
    Revaluation.of(holdings, horizon).add_losses(moves.__getitem__, found)
    return found


ON_UNDERLYINGS = [entry for entry in TYPES.values() if not issubclass(entry.instrument, CashFlows)]
each_type = pytest.mark.parametrize("entry", ON_UNDERLYINGS, ids=lambda entry: entry.words.split()[0])
each_market = pytest.mark.parametrize("market", [{}, {"inverted": True}, {"absolute": True, "volatility": 30.0}])


@each_type
@each_market
def test_sensitivities_are_the_expansion_of_full_revaluation(entry, market):
    holdings = Holdings(["a", "b", "c"], [held(entry, **market)])
    moves = 0.002 * np.random.default_rng(0).standard_normal((3, 50))
    full, quadratic = losses(holdings, moves, STILL), losses(holdings.quadratic(), moves, STILL)
    assert full.std() > 1e-3 and quadratic == pytest.approx(full, abs=4e-4 * full.std())


@pytest.mark.parametrize("number", [0, 2, 3, 4])
@each_market
def test_the_compiled_kernels_against_an_instruments_own_formula(number, market):
    table, horizon = held(TYPES[number], time_to_expiry=[0.4, 0.01, 2], **market), Horizon(5, 7)
    moves = np.c_[0.1 * np.random.default_rng(0).standard_normal((3, 50)), [-1.5, -2, 0.1]]
    expected = repriced_losses(table, moves.__getitem__, horizon)
    assert losses(Holdings(["a", "b", "c"], [table]), moves, horizon) == pytest.approx(expected, rel=1e-7, abs=1e-4)


def test_an_instrument_without_a_replica_is_revalued_by_its_formula(monkeypatch):
    table, moves = held(TYPES[3], currency_factor=-1, volatility_factor=-1), np.array([[-0.2, 0.1]])
    monkeypatch.setattr(type(table), "replica", lambda *_: None)
    before, after = (
        markets.option_value(-1, spot, table.strike[:, None], years, 0.3, 0.03)
        for spot, years in ((100, 0.4), (100 * (1 + moves), 0.4 - 10 / 252))
    )
    found = losses(Holdings(["a", "b", "c"], [table]), moves, Horizon(10, 14))
    assert found == pytest.approx(1.2 * table.units[:, None] * (before - after))
