from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from tests import markets
from varcore import Normal
from varcore.attribution.exact import events_of, exact_shares, summary_of
from varcore.attribution.shares import NodeRows, Sums
from varcore.attribution.simulated import Tail, TailPaths, simulated_shares
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.instruments.stock import Stock
from varcore.market.loadings import Loadings
from varcore.projection.parts import Projector


def test_exact_shares_of_stocks_are_eulers_closed_form():
    loadings = Loadings(np.array([[0.01, 0], [0.012, 0.009], [-0.004, 0.01]]), np.array([0.005, 0.0, 0.02]))
    projector = Projector(SimpleNamespace(loadings=loadings.take, drivers=2), 1, 10)
    stocks = markets.table_of(Stock, spot=1.0, factor=[0, 1, 2, 0], units=[100.0, -40, 70, 999], book=[0, 1, 1, 2])
    rows = NodeRows.of(Holdings(["a/x", "a", "b"], [stocks]), "a")
    netted = rows.entries.pooled()
    (shares,) = exact_shares(rows, netted, projector, events_of([summary_of(netted, projector)], 10, Normal(), 0.99))

    delta, quantile = np.array([100, -40, 70]), norm.ppf(0.99)
    parts = delta * ((loadings.common @ loadings.common.T + np.diag(loadings.private**2)) @ delta)
    expected = np.outer(parts / np.sqrt(parts.sum()), [quantile, norm.pdf(quantile) / 0.01])
    totals, books = expected.sum(axis=0), Sums.merged([shares.by_book("a")] * 2)
    amounts, gap = shares.by_factor("ABC").reconciled(totals)
    assert gap is None and amounts == pytest.approx(expected)
    assert books.names == ["a/x", "a (own positions)"]
    amounts, gap = books.reconciled(2.1 * totals)
    assert gap == pytest.approx(0.1 * totals) and amounts.sum(axis=0) == pytest.approx(2.1 * totals)


def test_what_a_stock_and_its_currency_do_together_is_split_equally():
    moves = np.array([[-0.1], [-0.2]])
    source = SimpleNamespace(paths=1, block=lambda number: moves.__getitem__)
    stock = markets.table_of(Stock, spot=100.0, currency_factor=1, currency_scale=1.0)
    tail = TailPaths(source, Horizon(1, 1), Tail(np.array([0]), np.ones((1, 2))))
    (shares,) = simulated_shares(NodeRows.of(Holdings(["a"], [stock]), "a"), tail, full=True, by_factor=True)
    assert shares.by_factor("SX").amounts[:, 0] == pytest.approx([9, 19])
