from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from skfolio.datasets import load_sp500_index

import varcore

TABLE = pd.read_csv(Path(__file__).parents[2] / "cases/tempered-stable.csv")
FAMILIES = list(TABLE.family.unique())


def printed(family):
    return {
        name: float(value)
        for name, value in (pair.split("=") for pair in TABLE[TABLE.family == family].parameters.iloc[0].split())
    }


@pytest.mark.parametrize("family", FAMILIES)
def test_the_papers_laws(family):
    rows = TABLE[TABLE.family == family]
    for log, prefix in ((False, ""), (True, "log_")):
        law = varcore.TemperedStable(family, log=log, **printed(family))
        assert law.var(rows.level) == pytest.approx(rows[f"{prefix}var"].to_numpy(), rel=1e-7)
        assert law.avar(rows.level) == pytest.approx(rows[f"{prefix}avar"].to_numpy(), rel=1e-7)
        assert law.cdf(rows[f"{prefix}var"]) == pytest.approx(rows.level.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_fits_to_the_sp500_reach_the_papers_likelihood(family):
    losses = -np.diff(np.log(load_sp500_index().loc["1997-01-02":"2006-12-29"].iloc[:, 0]))
    fit = varcore.fit_losses(losses, family)
    assert fit.converged and fit.log_likelihood >= TABLE[TABLE.family == family].log_likelihood.iloc[0]
    assert fit.ks < 0.016


LEVY = {
    "cts": lambda x, a, rate: np.exp(-rate * x) / x ** (1 + a),
    "mts": lambda x, a, rate: (rate / x) ** ((a + 1) / 2) * special.kv((a + 1) / 2, rate * x),
    "rdts": lambda x, a, rate: np.exp(-((rate * x) ** 2) / 2) / x ** (1 + a),
}


@pytest.mark.parametrize("family", LEVY)
@pytest.mark.parametrize("alpha", [0.3, 1.0, 1 + 1e-9, 1.6])
@pytest.mark.parametrize("s", [0.7j, 2.0, 1 + 25j])
def test_characteristic_functions_against_their_levy_measures(family, alpha, s):
    def integrand(x):
        sides = ((s * x, 3.0), (-s * x, 1.5))
        return sum(
            (np.expm1(z) - z if abs(z) > 1e-5 else z * z / 2) * LEVY[family](x, alpha, rate) for z, rate in sides
        )

    exact = integrate.quad(lambda y: 3 * y * y * integrand(y**3), 0, 3.2, complex_func=True, limit=2000)[0]
    law = varcore.TemperedStable(family, m=0, alpha=alpha, c=0.01, lambda_plus=3, lambda_minus=1.5)
    assert law.characteristic_function(-1j * s) == pytest.approx(np.exp(0.01 * exact), rel=1e-5)


@pytest.mark.parametrize(("alpha", "power"), [(0.83, 6.15), (1.5, -0.7), (0.4, 0.25)])
def test_kr_against_the_hypergeometric_formula(alpha, power):
    def side(z):
        return special.gamma(-alpha) / power * (special.hyp2f1(power, -alpha, 1 + power, z) - 1) - z * special.gamma(
            1 - alpha
        ) / (power + 1)

    u = np.array([0.1, 1, 7])
    law = varcore.TemperedStable(
        "kr", m=0, alpha=alpha, k_plus=1, k_minus=2, r_plus=0.3, r_minus=0.5, p_plus=power, p_minus=power
    )
    assert np.log(law.characteristic_function(u)).real == pytest.approx(
        (side(0.3j * u) + 2 * side(-0.5j * u)).real, rel=1e-6
    )


def test_nts_at_alpha_one_is_normal_inverse_gaussian_and_is_recovered():
    peer = stats.norminvgauss(1.2, 0.3)
    law = varcore.TemperedStable("nts", m=peer.mean(), alpha=1, c=1 / np.pi, beta=0.3, **{"lambda": 1.2})
    assert law.pdf([-6, 0, 2, 12]) == pytest.approx(peer.pdf([-6, 0, 2, 12]), rel=1e-7)
    sample = peer.rvs(20_000, random_state=0)
    fit = varcore.fit_losses(sample, "nts")
    assert fit.converged and fit.parameters == pytest.approx(law.parameters, rel=0.15)
    assert 0 < fit.log_likelihood - peer.logpdf(sample).sum() < 10
    small = varcore.fit_losses(sample[:200], "nts")
    assert small.log_likelihood == pytest.approx(np.log(small.law.pdf(sample[:200])).sum(), abs=1e-3)
    assert small.ks == pytest.approx(stats.kstest(sample[:200], small.law.cdf).statistic, abs=1e-4)


def test_the_command_fits_a_lognormal(desk):
    logs = np.random.default_rng(0).normal(3, 0.5, 400)
    pd.DataFrame({"loss": np.exp(logs)}).to_csv("losses.csv", index=False)
    output = desk.json("fit", "losses.csv", "--family", "normal", "--log", "--level", 0.9, 0.99)
    peer = stats.lognorm(logs.std(), scale=np.exp(logs.mean()))
    assert output["results"][1]["var"] == pytest.approx(peer.ppf(0.99))
    assert output["results"][1]["avar"] == pytest.approx(peer.expect(lb=peer.ppf(0.99), conditional=True))
    assert output["ks"] == pytest.approx(stats.kstest(np.exp(logs), peer.cdf).statistic)
    assert "Kolmogorov" in desk.type("fit", "losses.csv")[1]


def test_an_infinite_avar_and_a_failed_fit_are_said(desk):
    assert (
        varcore.TemperedStable("cts", log=True, m=0, alpha=0.5, c=1, lambda_plus=0.9, lambda_minus=2).avar(0.99)
        == np.inf
    )
    fit = varcore.fit_losses(np.r_[np.zeros(300), np.random.default_rng(0).normal(size=30)])
    assert not fit.converged and "did not converge" in fit.warnings[0]
    Path("few.csv").write_text("loss\n1\n2\n")
    assert desk.type("fit", "few.csv")[0] == 2
