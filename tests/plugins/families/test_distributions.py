"""The families' formulas against SciPy, sums and differences."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import famm_core as famm
from famm_core.results.quantiles import quantiles
from famm_plugins import families as built_in
from famm_plugins.families import Beta, Binomial, Gamma, Gaussian, NegativeBinomial, Poisson, ScaledT, Tweedie

MEANS, ONE, SCALE = np.array([0.05, 0.3, 0.6, 0.9]), np.ones(4), 0.4
CASES = {
    "gaussian": (Gaussian("log"), 2 * ONE, stats.norm(MEANS, np.sqrt(SCALE / 2))),
    "t": (ScaledT(df=4, scale=SCALE), ONE, stats.t(4, MEANS, np.sqrt(SCALE))),
    "gamma": (Gamma(), 2 * ONE, stats.gamma(2 / SCALE, scale=MEANS * SCALE / 2)),
    "beta": (Beta(precision=7), ONE, stats.beta(7 * MEANS, 7 * (1 - MEANS))),
    "poisson": (Poisson(), ONE, stats.poisson(MEANS)),
    "nb": (NegativeBinomial(theta=0.7), ONE, stats.nbinom(0.7, 0.7 / (0.7 + MEANS))),
    "binomial": (Binomial(), 9 * ONE, stats.binom(9, MEANS)),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("probability", [0.001, 0.35, 0.999])
def test_densities_variances_and_quantiles_are_scipys(name, probability):
    family, weights, truth = CASES[name]
    scale, unit = family.scale or SCALE, 9 if name == "binomial" else 1
    y = truth.ppf(probability)
    density = truth.logpmf(y) if hasattr(truth.dist, "pmf") else truth.logpdf(y)
    np.testing.assert_allclose(family.log_density(y / unit, MEANS, weights, scale), density, atol=1e-9)
    np.testing.assert_allclose(family.cdf(y / unit, MEANS, weights, scale), truth.cdf(y))
    np.testing.assert_allclose(scale * family.unit_variance(MEANS) / weights, truth.var() / unit**2)
    found = quantiles(family, probability, family.predictor(MEANS), 0.0, weights, scale)
    np.testing.assert_allclose(found, y / unit, rtol=1e-5)


@pytest.mark.parametrize(
    "family", [each[0] for each in CASES.values()] + [Tweedie(power=1.3, scale=SCALE)], ids=repr
)
def test_deviance_score_and_information_follow_from_the_density(family):
    scale, weights = family.scale or SCALE, ONE * (5 if isinstance(family, Binomial) else 1)
    y = (
        np.array([3.0, 1, 2, 1])
        if isinstance(family, Poisson | NegativeBinomial)
        else np.array([0.4, 0.2, 0.8, 0.6])
    )

    def density(mean):
        return scale * family.log_density(y, mean * ONE, weights, scale) / weights

    slope = (density(MEANS + 1e-6) - density(MEANS - 1e-6)) / 2e-6
    np.testing.assert_allclose(family.score(y, MEANS), slope, rtol=1e-6, atol=1e-7)
    bounds = 0.01, min(family.support[1] - 0.01, 5)
    best = [-optimize.minimize_scalar(lambda m, k=k: -density(m)[k], bounds=bounds).fun for k in range(4)]
    np.testing.assert_allclose(family.unit_deviance(y, MEANS), 2 * (best - density(MEANS)), atol=1e-7)
    even = (np.arange(4000) + 0.5) / 4000
    draws = quantiles(family, even, family.predictor(np.array(0.6)), 0.0, weights[0], scale)
    spread = np.mean(family.score(draws, np.array(0.6)) ** 2) * weights[0] / scale
    assert spread == pytest.approx(family.information(np.array(0.6)), rel=0.01)


@pytest.mark.parametrize("power", [1.02, 1.5, 1.95])
@pytest.mark.parametrize("scale", [0.002, 0.1, 3.0])
def test_tweedie_is_a_poisson_sum_of_gammas(power, scale):
    family, mean, y = Tweedie(power=power), 2.0, np.array([0.0, 0.5, 1.9, 2.1, 4.0])
    rate, size = mean ** (2 - power) / scale / (2 - power), scale * (power - 1) * mean ** (power - 1)
    j = np.arange(1, 25_000)[:, None]
    amounts, chances = stats.gamma(j * (2 - power) / (power - 1), scale=size), stats.poisson.logpmf(j, rate)
    density = np.r_[-rate, special.logsumexp(chances + amounts.logpdf(y[1:]), axis=0)]
    np.testing.assert_allclose(
        family.log_density(y, np.array(mean), np.array(2.0), 2 * scale), density, atol=1e-7
    )
    cdf = np.exp(-rate) + np.sum(np.exp(chances) * amounts.cdf(y), axis=0)
    np.testing.assert_allclose(family.cdf(y, np.array(mean), np.array(1.0), scale), cdf, atol=1e-7)


@pytest.mark.parametrize(("mean", "error"), [(3.0, 0.1), (40.0, 1.0), (0.1, 2.0)])
def test_quantiles_allow_for_an_uncertain_predictor(mean, error):
    means = mean * np.exp(error * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    p = np.array([0.05, 0.5, 0.95])
    counts = quantiles(Poisson(), p, np.log(mean), error**2, np.array(1.0), 1.0)[:, None]
    assert (stats.poisson.cdf(counts, means).mean(axis=1) >= p).all()
    assert (stats.poisson.cdf(counts - 1, means).mean(axis=1) < p).all()
    amounts = quantiles(Gamma(), p, np.log(mean), error**2, np.array(1.0), 0.1)[:, None]
    np.testing.assert_allclose(stats.gamma.cdf(amounts, 10, scale=means / 10).mean(axis=1), p, atol=1e-4)


@pytest.mark.parametrize(
    "family",
    [kind(link) for kind in (Binomial, Gamma) for link in kind.links],
    ids=lambda each: each.description,
)
def test_links_are_inverted_and_differentiated(family):
    eta = family.predictor(MEANS)
    np.testing.assert_allclose(family.mean(eta), MEANS)
    slope = (family.mean(eta + 1e-6) - family.mean(eta - 1e-6)) / 2e-6
    np.testing.assert_allclose(family.mean_slope(eta), slope, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Binomial", {"link": "probot"}, "Did you mean 'probit'"),
        ("Poisson", {"link": "logit"}, "no link 'logit'"),
        ("NegativeBinomial", {"theta": 0}, "above 0"),
        ("Tweedie", {"power": 2}, "above 1 and below 2"),
        ("ScaledT", {"df": "many"}, "above 2"),
        ("Heteroscedastic", {"k": 2}, "from 4 up"),
    ],
)
def test_invalid_options_are_named(name, options, message):
    with pytest.raises(famm.ModelError, match=message):
        getattr(built_in, name)(**options)
