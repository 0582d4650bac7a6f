from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import varcore
from varcore.inversion.distribution import Inverter
from varcore.projection.quadratic import Leftover, QuadraticLoss

LEVELS = np.array([0.51, 0.9, 0.99, 0.9999, 1 - 1e-7])
LAWS = [varcore.Normal(), varcore.StudentT(2.5), varcore.StudentT(40), varcore.Mixture(0.8, 6)]


@pytest.mark.parametrize("row", pd.read_csv(Path(__file__).parents[2] / "cases/quadratic-forms.csv").to_dict("records"))
def test_davies_cases(row):
    weights, dofs, shifts = (np.array(str(row[key]).split(";"), float) for key in list(row)[:3])
    weight, shift = np.repeat(weights, dofs.astype(int)), np.repeat(shifts / dofs, dofs.astype(int))
    loss = varcore.delta_gamma(-2 * weight * np.sqrt(shift), -2 * weight, np.eye(len(weight)), -weight @ shift)
    assert loss.cdf(row["x"]) == pytest.approx(row["cdf"], abs=1e-4)


@pytest.mark.parametrize("count", [1, 2, 5, 400])
def test_short_gamma_is_chi_square(count):
    loss = varcore.delta_gamma(np.zeros(count), np.full(count, -2.0), np.eye(count))
    var = stats.chi2.isf(1 - LEVELS, count)
    assert loss.var(LEVELS) == pytest.approx(var, rel=1e-10)
    assert loss.avar(LEVELS) == pytest.approx(count * stats.chi2.sf(var, count + 2) / (1 - LEVELS), rel=1e-9)
    assert loss.pdf(var) == pytest.approx(stats.chi2.pdf(var, count), rel=1e-8)


@pytest.mark.parametrize("count", [1, 2, 30])
def test_long_gamma_keeps_its_digits_at_the_bound(count):
    loss = varcore.delta_gamma(np.zeros(count), np.full(count, 2.0), np.eye(count))
    assert loss.var(LEVELS) == pytest.approx(-stats.chi2.ppf(1 - LEVELS, count), rel=1e-8, abs=0)
    assert loss.cdf([0, 5, np.inf, -np.inf]).tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize("dof", [2.1, 5, 300])
def test_student_closed_forms(dof):
    law, unit = varcore.StudentT(dof), np.sqrt((dof - 2) / dof)
    linear, quantile = varcore.delta_gamma([3.0], [0.0], [[4.0]], law=law), stats.t.isf(1 - LEVELS, dof)
    assert linear.var(LEVELS) == pytest.approx(6 * unit * quantile, rel=1e-8)
    shortfall = stats.t.pdf(quantile, dof) * (dof + quantile**2) / (dof - 1) / (1 - LEVELS)
    assert linear.avar(LEVELS) == pytest.approx(6 * unit * shortfall, rel=1e-8)
    curved = varcore.delta_gamma(np.zeros(3), np.full(3, -2.0), np.eye(3), law=law)
    assert curved.var(LEVELS) == pytest.approx(3 * unit**2 * stats.f.isf(1 - LEVELS, 3, dof), rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_two_factors_of_very_different_size_against_quadrature(seed):
    random = np.random.default_rng(seed)
    b, lam = random.normal(size=(2, 2)) * 10 ** random.uniform(-3, 0, (2, 2))
    loss = varcore.delta_gamma(-b, -lam, np.eye(2))
    x = loss.var(0.99)

    def beyond(z):
        """P(L > x) given the first driver, from the roots of the second's parabola."""
        square = b[1] ** 2 + 2 * lam[1] * (x - b[0] * z - lam[0] * z * z / 2)
        low, high = sorted((-b[1] + sign * np.sqrt(max(square, 0))) / lam[1] for sign in (1, -1))
        inside = stats.norm.cdf(high) - stats.norm.cdf(low)
        return stats.norm.pdf(z) * (1 - inside if lam[1] > 0 else inside)

    kinks = np.roots([lam[0] / 2, b[0], -x - b[1] ** 2 / (2 * lam[1])])
    points = [kink.real for kink in kinks if not kink.imag and abs(kink) < 9]
    assert integrate.quad(beyond, -9, 9, points=points or None, limit=500, epsabs=1e-11)[0] == pytest.approx(
        0.01, abs=1e-8
    )


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("curvature", [0.05, -0.05])
def test_leftover_is_its_repeated_curvature(law, curvature):
    spelled = QuadraticLoss(0.3, np.r_[1.0, np.zeros(50)], np.r_[-0.4, np.full(50, curvature)])
    pooled = QuadraticLoss(0.3, np.ones(1), np.array([-0.4]), Leftover(25 * curvature, 25 * curvature**2, curvature))
    assert Inverter(pooled, law).tail(LEVELS).avar == pytest.approx(Inverter(spelled, law).tail(LEVELS).avar, rel=1e-9)


@given(st.integers(0, 10**6), st.sampled_from(LAWS), st.sampled_from([1, 2, 3, 30]), st.sampled_from([0, 3, 8]))
def test_the_opposite_tail_confirms_var(seed, law, count, decades):
    random = np.random.default_rng(seed)
    b, lam = random.normal(size=(2, count)) * 10 ** (-decades * random.random((2, count)))
    loss = QuadraticLoss(0.0, b * random.choice([0, 1, 1e3]), -abs(lam) if seed % 2 else lam)
    tail = Inverter(loss, law).tail(LEVELS[:3])
    assert Inverter(-loss, law).exceedance(-tail.var)[0] == pytest.approx(LEVELS[:3], abs=1e-8)
    assert (np.diff(tail.var) > 0).all() and (tail.avar >= tail.var).all()


def test_levels_far_apart_do_not_share_a_stale_contour():
    b, lam = [0.3085, 1.005e-3, -1.25e-4, 2.8e-6], [-0.11127, 1.04e-6, 5.866e-5, 0]
    loss = varcore.delta_gamma(b, np.negative(lam), np.eye(4), law=varcore.StudentT(30))
    assert loss.var(LEVELS) == pytest.approx([loss.var(level) for level in LEVELS], rel=1e-9)


def test_no_risk_and_a_perfect_hedge():
    assert varcore.delta_gamma([0, 0], [0, 0], np.eye(2), theta=3).var(0.99) == -3
    assert varcore.delta_gamma([], [], np.zeros((0, 0))).avar(0.99) == 0
    assert varcore.delta_gamma([3e6, -1e6], [0, 0], [[1e-4, 3e-4], [3e-4, 9e-4]]).var(0.99) == pytest.approx(
        0, abs=1e-9
    )


def test_a_rounded_covariance_is_repaired_and_a_wrong_one_refused():
    with pytest.warns(varcore.RepairWarning):
        loss = varcore.delta_gamma([1, 0], [0, 0], [[1, 1.0001], [1.0001, 1]])
    assert loss.var(0.99) == pytest.approx(stats.norm.ppf(0.99))
    with pytest.raises(varcore.InputError, match="positive semidefinite"):
        varcore.delta_gamma([1, 0], [0, 0], [[1, 1.2e-5], [1.2e-5, 1e-10]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: varcore.delta_gamma([1, 2], [1], np.eye(2)),
        lambda: varcore.delta_gamma([np.nan], [1], [[1]]),
        lambda: varcore.delta_gamma([1, 1], [[1, 2], [0, 1]], np.eye(2)),
        lambda: varcore.delta_gamma([1], [1], [[1]]).var(0.05),
        lambda: varcore.delta_gamma(
            pd.Series({"a": 1, "b": 0}), [0, 0], pd.DataFrame(np.eye(2), ["b", "a"], ["b", "a"])
        ),
        lambda: varcore.measure("student-t", [1], [0], [[1]]),
        lambda: varcore.StudentT(dof=2),
        lambda: varcore.Mixture(weight=1.2, ratio=3),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(varcore.InputError):
        call()
