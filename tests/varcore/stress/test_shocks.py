from types import SimpleNamespace

import numpy as np
import pytest

from tests import markets
from varcore.instruments.future import Future
from varcore.instruments.holdings import Holdings
from varcore.instruments.positions import Horizon
from varcore.market.loadings import Loadings
from varcore.market.series import Moves
from varcore.portfolio.tree import Tree
from varcore.stress.shocks import losses_under, move_followers


def test_followers_take_their_conditional_mean():
    random = np.random.default_rng(0)
    loadings = Loadings(random.normal(size=(5, 3)), random.uniform(0.2, 1, 5))
    covariance, moves = loadings.common @ loadings.common.T + np.diag(loadings.private**2), np.full(5, np.nan)
    moves[:2] = -0.1, 0.05
    move_followers(moves, np.arange(2, 5), SimpleNamespace(loadings=loadings.take), 0.0)
    assert moves[2:] == pytest.approx(covariance[2:, :2] @ np.linalg.solve(covariance[:2, :2], moves[:2]))


def test_losses_add_up_the_tree():
    futures = markets.table_of(Future, spot=50.0, units=[2.0, -1, 4], book=[0, 1, 2])
    nodes, holdings = ["total", "a", "a/x", "b"], Holdings(["b", "a/x", "a"], [futures])
    assert losses_under(holdings, Tree(nodes, [0]), Moves(np.array([[-0.1]])), Horizon(0, 0)).loss[
        :, 0
    ] == pytest.approx([25, 15, -5, 10])
