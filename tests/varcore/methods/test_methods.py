import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import varcore
from tests import markets
from varcore.catalog import METHODS
from varcore.laws.evidence import Evidence
from varcore.laws.laplace import fit_laplace, log_constant
from varcore.market import marginals

LEVELS = np.array([0.9, 0.99, 0.9999])
PARAMETERS = {"laplace-asymptotic": {"alpha": 1.5}}


@pytest.mark.parametrize("method", [name for name in METHODS if name != "monte-carlo"])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1e-4, 7.0, 1e8]))
@pytest.mark.slow
def test_order_and_scale(method, seed, size):
    random = np.random.default_rng(seed)
    moves = 0.01 * random.standard_t(6, (200, 4)) @ random.normal(size=(4, 4))
    delta, gamma = random.normal(size=4) * (method != "laplace-asymptotic"), 30 * random.normal(size=4)
    keys = {"moves": moves, "levels": [0.9, 0.95, 0.99], **PARAMETERS.get(method, {})}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", varcore.RepairWarning)
        one, many = (varcore.measure(method, k * delta, k * gamma, theta=k * 0.01, **keys) for k in (1, size))
    if not one.doubts:
        assert (np.diff(one.var) >= 0).all() and not (one.avar < one.var).any() and not (np.diff(one.avar) < 0).any()
    assert np.r_[many.var, many.avar] == pytest.approx(size * np.r_[one.var, one.avar], rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("alpha", [0.5, 1, 1.4, 1.95, 1.9999, 2])
def test_laplace_in_one_dimension_is_the_generalised_normal(alpha):
    peer = stats.gennorm(alpha)
    found = varcore.measure("laplace", [1], [0], [[peer.var()]], levels=LEVELS, alpha=alpha)
    assert found.var == pytest.approx(peer.ppf(LEVELS), rel=1e-7)
    assert found.avar[1] == pytest.approx(peer.expect(lb=found.var[1], conditional=True), rel=1e-7)


@pytest.mark.parametrize("count", [3, 60, 600])
def test_laplace_radius_is_a_gamma_law(count):
    loss = varcore.delta_gamma(np.zeros(count), np.full(count, -2), np.eye(count), law=varcore.Laplace(0.8))
    radial = stats.gamma(count / 0.8).ppf(LEVELS) / np.exp(log_constant(0.8, count))
    assert loss.var(LEVELS) == pytest.approx(radial ** (2 / 0.8), rel=1e-7)


def test_laplace_fit_recovers_alpha():
    radial = np.random.default_rng(0).gamma(5 / 1.2, size=30_000) / np.exp(log_constant(1.2, 5))
    assert fit_laplace(Evidence(4 * radial ** (2 / 1.2), 5)).parameters == pytest.approx(
        {"alpha": 1.2, "dimension": 5, "scale": 2}, rel=0.02
    )


@pytest.mark.filterwarnings("ignore::varcore.RepairWarning")
@pytest.mark.parametrize("alpha", [0.8, 1.4, 2])
@pytest.mark.parametrize("gamma", [[-1], [-1, 0.3], [-1, -0.5, 2], [-9, -2, -1, 1, 4]])
def test_the_asymptotic_bounds_bracket_laplace(alpha, gamma):
    arguments = np.zeros(len(gamma)), gamma, np.eye(len(gamma)), 0.2
    keys = {"alpha": alpha, "levels": [0.99, 0.999, 1 - 1e-7]}
    exact, found = (
        varcore.measure("laplace", *arguments, **keys).var,
        varcore.measure("laplace-asymptotic", *arguments, **keys),
    )
    assert (
        not (found.extra["var_low"] > exact * (1 + 1e-6)).any()
        and not (found.extra["var_high"] < exact * (1 - 1e-6)).any()
    )
    assert np.isfinite(found.extra["var_high"][-1]) and found.var[-1] == pytest.approx(exact[-1], rel=0.05)


@pytest.mark.parametrize(
    ("delta", "gamma", "reason"), [(1, [-1, 0], "has delta"), (0, [1, 1], "short gamma"), (0, [-1, -1], "equally")]
)
def test_the_asymptotic_formula_says_when_it_does_not_apply(delta, gamma, reason):
    with pytest.warns(varcore.RepairWarning, match=reason):
        assert np.isnan(varcore.measure("laplace-asymptotic", [delta, 0], gamma, np.eye(2), alpha=1.5).var).all()


def test_cornish_fisher_warns_where_it_fails():
    with pytest.warns(varcore.RepairWarning, match="stops rising"):
        varcore.measure("cornish-fisher", [0], [1], [[1]])
    with pytest.warns(varcore.RepairWarning) as caught:
        varcore.measure("cornish-fisher", [2], [1], [[1]], levels=[0.99])
    assert "possible range, -inf to 2" in str(caught[1].message)


@pytest.mark.parametrize("dof", [2.5, 4, 9])
@pytest.mark.parametrize("gamma", [(-1, -0.4), (-0.2, 0.6), (0.7, 0.1)])
def test_convolution_against_quadrature(dof, gamma):
    found, law = (
        varcore.measure("convolution", [-1, -0.8], gamma, np.eye(2), levels=[0.99], dof=dof),
        stats.t(dof, scale=np.sqrt(1 - 2 / dof)),
    )

    def beyond(u, x):
        t = np.sinh(u)
        a, square = -gamma[0] / 2, 1 - 2 * gamma[0] * (x - 0.8 * t + gamma[1] * t * t / 2)
        ends = special.stdtr(
            dof, np.sort((-1 + np.array([-1, 1]) * np.sqrt(max(square, 0))) / (2 * a)) / law.kwds["scale"]
        )
        return law.pdf(t) * np.cosh(u) * (1 - np.ptp(ends) if a > 0 else np.ptp(ends))

    low, high = (
        integrate.quad(
            beyond, -12, 12, (found.var[0] + side * found.error[0],), limit=300, points=[-3, -2, -1, 0, 1, 2, 3]
        )[0]
        for side in (1, -1)
    )
    assert low <= 0.01 <= high and found.error[0] < 3e-3 * abs(found.var[0])


def test_convolution_nears_normal_and_ignores_a_negligible_gamma():
    random = np.random.default_rng(0)
    delta, gamma, covariance = random.normal(size=30), random.normal(size=30), np.eye(30)
    thin, normal = (
        varcore.measure("convolution", delta, gamma, covariance, dof=1e6),
        varcore.measure("normal", delta, gamma, covariance),
    )
    assert np.r_[thin.var, thin.avar] == pytest.approx(np.r_[normal.var, normal.avar], rel=1e-4)
    nearly = varcore.measure("convolution", delta, 1e-6 * gamma, covariance, dof=5)
    assert nearly.var == pytest.approx(np.linalg.norm(delta) * stats.t.ppf([0.95, 0.99], 5) * np.sqrt(0.6), rel=1e-4)


def test_chen_and_lus_cut():
    lam = 1e-6 * np.array([14765, 2631, 1891, 1253, 1071, 786, 670, 531, 402, 282, 237, 149, 81.9])
    found = varcore.measure("convolution", np.full(13, 1e-3), -lam, np.eye(13), dof=6, epsilon=2e-6).extra
    assert found == pytest.approx(
        {"dimension": 5, "dropped": 1.67486e-6, "mean_square_bound": 1.67486e-6 * 5 / 4}, rel=1e-4
    )


def test_each_driver_gets_the_dof_of_its_own_history():
    random = np.random.default_rng(1)
    turn = np.linalg.qr(random.normal(size=(2, 2)))[0]
    drivers = np.c_[random.standard_t(9, 400_000) * np.sqrt(7 / 9), random.normal(size=400_000)]

    def dof(curvatures):
        return varcore.measure(
            "convolution", [0, 0], turn @ np.diag(curvatures) @ turn.T, np.eye(2), moves=drivers @ turn.T
        ).extra["dof"]

    assert dof([-3, -1]) == pytest.approx(9, rel=0.07) and dof([-1, -3]) > 100


def unbinned(moves):
    widths = marginals.bandwidths(moves)[:, None, None]
    gaps = (moves[:, :, None] - moves[:, None, :]) / widths
    normals = stats.norm.ppf(stats.norm.cdf(gaps).mean(axis=2))
    slopes = (stats.norm.pdf(normals) / (stats.norm.pdf(gaps) / widths).mean(axis=2)).mean(axis=1)
    return np.outer(slopes, slopes) * (normals @ normals.T) / moves.shape[1]


def test_delta_gamma_q_against_an_unbinned_version():
    moves = markets.moves_of(markets.random_prices(6, 300)) * np.sqrt(
        3 / np.random.default_rng(0).chisquare(3, (300, 1))
    )
    moves[17, 2] = 257.0
    delta, gamma = np.arange(6) - 2.0, np.linspace(-90, 40, 6)
    found = varcore.measure("delta-gamma-q", delta, gamma, moves=moves)
    assert found.var == pytest.approx(varcore.delta_gamma(delta, gamma, unbinned(moves.T)).var([0.95, 0.99]), rel=1e-3)


def test_copula_marginals_keep_the_variance_and_the_fat_tail():
    moves = np.random.default_rng(0).standard_t(4, (1, 3000))
    drawn = marginals.from_normals(
        stats.norm.ppf((np.arange(400_000)[None] + 0.5) / 400_000), marginals.copula(moves).quantiles
    )
    assert (drawn.mean(), drawn.std()) == pytest.approx((0, moves.std(ddof=1)), abs=2e-3)
    assert np.quantile(drawn, 0.002) == pytest.approx(np.quantile(moves, 0.002), rel=0.08)
