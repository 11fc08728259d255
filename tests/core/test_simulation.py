"""The simulated studies hold the truth that they report."""

import numpy as np
import pytest
from scipy import stats

import famm_core as famm
from famm_plugins.bases import PSpline
from famm_plugins.families import Binomial, Poisson, Tweedie


@pytest.mark.filterwarnings("ignore:.*Add u to the formula")  # Scenario 1 has no mean slope.
@pytest.mark.parametrize("scenario", [1, 2, 3, 4])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_effects_add_up_and_match_their_functions(scenario, family):
    study = famm.simulate(scenario, groups=6, points=12, family=family, seed=0)
    t, g = study.data["Y"].grid, study.data["g"]
    np.testing.assert_allclose(sum(study.effects.values()), study.eta, atol=1e-12)
    np.testing.assert_allclose(study.coefficients["re(g)"](g[:, None], t), study.effects["re(g)"], atol=1e-12)
    assert set(famm.plan(study.formula, study.data, intercept_basis={"k": 6}).terms.index) == set(
        study.effects
    )


def test_the_papers_random_effects_lie_in_the_default_basis_and_the_cosines_do_not():
    shares = {}
    for kind in ("splines", "cosines"):
        study = famm.simulate(1, random_effects=kind, seed=0)
        t, g, effect = study.data["Y"].grid, study.data["g"], study.effects["re(g)"]
        np.testing.assert_allclose(study.coefficients["re(g)"](g[:, None], t), effect, atol=1e-12)
        curves = np.vstack([effect, study.effects["re(g, u)"]]).T
        shares[kind] = np.linalg.lstsq(PSpline(5).bind(t).evaluate(t), curves, rcond=None)[1].sum() / np.sum(
            curves**2
        )
    assert shares["splines"] < 1e-20 and shares["cosines"] > 0.005


def test_a_seed_fixes_the_study_and_the_ratio_sets_the_noise():
    first, second = (famm.simulate(snr_noise=4, seed=3) for _ in range(2))
    np.testing.assert_array_equal(first.data["Y"], second.data["Y"])
    assert np.std(np.asarray(first.data["Y"]) - first.eta) == pytest.approx(first.eta.std() / 4, rel=0.03)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("poisson", lambda mean, _: stats.poisson(mean)),
        ("nb", lambda mean, _: stats.nbinom(3, 3 / (3 + mean))),
        ("binomial", lambda mean, _: stats.binom(1, mean)),
        (Binomial("probit", trials=8), lambda mean, _: stats.binom(8, mean)),
        ({"name": "beta", "precision": 5}, lambda mean, _: stats.beta(5 * mean, 5 * (1 - mean))),
        ("gamma", lambda mean, _: stats.gamma(4, scale=mean / 4)),
        ("scaled_t", lambda mean, _: stats.t(5, mean, 0.5)),
        ("heteroscedastic", lambda mean, s: stats.norm(mean, np.sqrt(s.family.variance(s.data["Y"].grid)))),
    ],
)
def test_the_response_has_the_familys_distribution(family, truth):
    study = famm.simulate(family=family, seed=1)
    y, distribution = np.asarray(study.data["Y"]), truth(study.family.mean(study.eta), study)
    uniform = distribution.cdf(y)
    if hasattr(distribution.dist, "pmf"):
        uniform -= np.random.default_rng(0).uniform(size=y.shape) * distribution.pmf(y)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01


def test_tweedie_has_its_zeros_and_moments():
    study = famm.simulate(family=Tweedie(power=1.3, scale=2), points=30, seed=1)
    y, mean = np.asarray(study.data["Y"]), np.exp(study.eta)
    assert np.mean(y == 0) == pytest.approx(np.exp(-(mean**0.7) / 1.4).mean(), abs=0.02)
    assert np.mean((y - mean) ** 2 / mean**1.3) == pytest.approx(study.sigma2, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": 5}, "no scenario"),
        ({"random_effects": "spline"}, "Did you mean 'splines'"),
        ({"groups": 1}, "groups=1"),
        ({"snr_noise": 0}, "positive"),
        ({"family": "poison"}, "Did you mean"),
        ({"family": 3}, "not a family"),
        ({"family": Poisson("identity")}, "default link"),
        ({"family": Binomial(trials="n")}, "one whole number"),
    ],
)
def test_invalid_options_are_named(options, message):
    with pytest.raises(famm.FammError, match=message):
        famm.simulate(**options)
