import numpy as np
import pytest
from scipy import stats

from varcore.laws.evidence import Evidence, standard_scores
from varcore.laws.mixture import fit_mixture
from varcore.laws.student_t import fit_student_t


def scaled_normals(variances, dimension=5):
    return Evidence(variances * np.random.default_rng(1).chisquare(dimension, len(variances)), dimension)


def test_student_recovers_its_parameters():
    fit = fit_student_t(scaled_normals(1.44 * 3 / np.random.default_rng(0).chisquare(5, 40_000)))
    assert fit.parameters == pytest.approx({"dof": 5, "scale": 1.2}, rel=0.03)


def test_student_agrees_with_scipy():
    sample = np.random.default_rng(0).standard_t(4, 2000)
    dof, _, scale = stats.t.fit(sample, floc=0)
    fit = fit_student_t(Evidence(sample**2, 1))
    assert fit.parameters["dof"] == pytest.approx(dof, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(stats.t.logpdf(sample, dof, 0, scale).sum(), abs=1e-4)


@pytest.mark.parametrize("given", [{}, {"weight": 0.8}, {"ratio": 6}])
def test_mixture_recovers_its_parameters(given):
    fit = fit_mixture(scaled_normals(np.where(np.random.default_rng(0).random(20_000) < 0.8, 0.5, 3.0)), **given)
    assert fit.parameters == pytest.approx({"weight": 0.8, "ratio": 6, "scale": 1}, rel=0.03)
    assert fit.doubt is None


def test_normal_data_gives_thin_tails():
    evidence = scaled_normals(np.ones(1000))
    assert fit_student_t(evidence).parameters["dof"] > 40
    assert fit_mixture(evidence).parameters["scale"] == pytest.approx(1, abs=0.03)


def test_a_day_is_measured_against_the_days_before_it():
    drivers = np.r_[np.ones(99), 10.0][:, None]
    assert standard_scores(drivers, np.ones(1), np.ones(100, bool), 0.94).values[-1, 0] == pytest.approx(10)
