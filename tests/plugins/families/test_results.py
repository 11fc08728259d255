"""Known truths, residuals, intervals and bad input, for every family."""

import functools

import numpy as np
import pytest
from scipy import stats

import famm_core as famm
from famm_core.results.working import deviance, extra_parameters, log_likelihood
from famm_plugins.families import Binomial, NegativeBinomial

T = np.linspace(0, 1, 20)
VARIANCE = 0.1 * np.exp(1.5 * np.cos(2 * np.pi * T))
# For each: how to draw it without famm, its true parameters, and how many the fit estimates.
TRUTHS = {
    "gaussian": (lambda rng, eta: rng.normal(eta, 0.5), {"sigma2": 0.25}, 1),
    "heteroscedastic": (
        lambda rng, eta: rng.normal(eta, np.sqrt(VARIANCE)),
        {"sigma2": VARIANCE.mean()},
        None,
    ),
    "scaled_t": (lambda rng, eta: eta + 0.3 * rng.standard_t(3, eta.shape), {"df": 3, "sigma2": 0.09}, 2),
    "binomial": (lambda rng, eta: rng.binomial(1, stats.logistic.cdf(eta)), {"sigma2": 1}, 0),
    "beta": (
        lambda rng, eta: rng.beta(9 * stats.logistic.cdf(eta), 9 * stats.logistic.sf(eta)),
        {"precision": 9},
        1,
    ),
    "poisson": (lambda rng, eta: rng.poisson(np.exp(eta)), {"sigma2": 1}, 0),
    "negative_binomial": (
        lambda rng, eta: rng.negative_binomial(1.5, 1.5 / (1.5 + np.exp(eta))),
        {"theta": 1.5},
        1,
    ),
    "gamma": (lambda rng, eta: rng.gamma(4, np.exp(eta) / 4), {"sigma2": 0.25}, 1),
    "tweedie": (
        lambda rng, eta: rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2)),
        {"power": 1.5, "sigma2": 2},
        2,
    ),
}
FORMULA = "Y ~ u + re(g)"


def drawn(name, seed=0, n=160):
    rng = np.random.default_rng(seed)
    g, u = np.arange(n) % 10, np.random.default_rng(9).normal(size=n)
    levels = np.random.default_rng(8).normal(size=(10, 2)) @ [0.4 + 0 * T, 0.6 * (T - 0.5)]
    eta = 0.3 + 0.5 * np.sin(2 * np.pi * T) + np.outer(u, 0.6 * T) + levels[g]
    return {"Y": famm.Curves(TRUTHS[name][0](rng, eta), T), "g": g, "u": u}, eta


@functools.cache
def fitted(name):
    return famm.fit(FORMULA, drawn(name)[0], family=name)


@pytest.mark.parametrize("name", TRUTHS)
def test_the_truth_is_recovered(name):
    model, (_, parameters, count) = fitted(name), TRUTHS[name]
    link = model.predict(scale="link")
    errors = (np.asarray(link.mean) - drawn(name)[1]) / np.asarray(link.se)
    assert model.converged
    assert 0.5 < errors.std() < 1.3
    np.testing.assert_allclose(model.predict(), model.family.mean(np.asarray(link)))
    for parameter, value in parameters.items():
        assert getattr(model if parameter == "sigma2" else model.family, parameter) == pytest.approx(
            value, rel=0.15
        )
    assert count is None or extra_parameters(model._fit) == count


@pytest.mark.parametrize("name", TRUTHS)
def test_residuals_have_their_distributions(name):
    model = fitted(name)
    assert stats.kstest(np.ravel(model.residuals("quantile")), "norm").pvalue > 0.01
    assert np.sum(np.asarray(model.residuals("deviance")) ** 2) == pytest.approx(deviance(model._fit))
    # The variance of t on 3 degrees of freedom is poorly estimated.
    spread = 0.4 if name == "scaled_t" else 0.1
    assert np.var(np.asarray(model.residuals("pearson"))) == pytest.approx(model.sigma2, rel=spread)


@pytest.mark.parametrize("name", TRUTHS)
def test_prediction_intervals_cover_new_curves(name):
    data = drawn(name, seed=1)[0]
    prediction = fitted(name).predict({"u": data["u"][:40], "g": data["g"][:40]})
    lower, upper = map(np.asarray, prediction.interval(0.8, "prediction"))
    y = np.asarray(data["Y"])[:40]
    # Where the distribution has atoms, the level lies between the open and the closed interval's coverage.
    assert np.mean((lower < y) & (y < upper)) < 0.84
    assert np.mean((lower <= y) & (y <= upper)) > 0.76


def test_the_variance_function_is_recovered_and_used():
    model, (data, _) = fitted("heteroscedastic"), drawn("heteroscedastic")
    variance = model.family.variance(T)
    np.testing.assert_allclose(variance, VARIANCE, rtol=0.25)
    weighted = famm.fit(FORMULA, data, weights=1 / variance)
    np.testing.assert_allclose(model.fitted(), weighted.fitted(), atol=1e-3)
    assert weighted.sigma2 == pytest.approx(1, abs=2e-3)
    residuals = np.asarray(model.residuals())
    np.testing.assert_allclose(model.residuals("quantile"), residuals / np.sqrt(variance))
    assert log_likelihood(model._fit) == pytest.approx(
        stats.norm.logpdf(residuals, 0, np.sqrt(variance)).sum(), abs=1
    )
    assert len(model._fit.solution.factorisation.system.statistics.explicit["1,1"].keys) == 0


def test_the_variance_function_allows_for_leverage():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 12)
    y = rng.normal(size=(400, 3)) @ np.cos(np.pi * np.outer(range(3), t)) + rng.normal(
        size=(400, 12)
    ) * 0.1 * (1 + t)
    model = famm.fit("Y ~ re(curve)", {"Y": y}, grid=t, family="heteroscedastic", intercept_basis={"k": 6})
    assert model.edf.sum() > y.size / 4
    np.testing.assert_allclose(model.family.variance(t), 0.01 * (1 + t) ** 2, rtol=0.2)


def test_trials_are_proportions_with_weights():
    rng, (data, eta) = np.random.default_rng(0), drawn("binomial", n=40)
    for trials in (7, rng.integers(1, 9, (40, 1)), rng.integers(0, 9, eta.shape)):
        n = np.broadcast_to(trials, eta.shape)
        successes = rng.binomial(n, stats.logistic.cdf(eta))
        counted = famm.fit(FORMULA, data | {"Y": successes}, family=Binomial(trials=trials))
        shares = famm.fit(FORMULA, data | {"Y": successes / n.clip(1)}, family="binomial", weights=n)
        np.testing.assert_allclose(counted.fitted(), shares.fitted(), atol=2e-3)
        truth = stats.binom(n, np.asarray(counted.fitted()))
        assert log_likelihood(counted._fit) == pytest.approx(truth.logpmf(successes).sum())
        upper = np.asarray(counted.predict().interval(0.9, "prediction").upper) * n
        assert np.nanmax(np.abs(upper - truth.ppf(0.95))) < 1.001


def test_intervals_for_new_data_take_their_trials():
    data, eta = drawn("binomial", n=40)
    data |= {"n": np.full(40, 50), "Y": np.random.default_rng(0).binomial(50, stats.logistic.cdf(eta))}
    model, new = famm.fit(FORMULA, data, family=Binomial(trials="n")), {"u": [0.0], "g": [1]}
    named = model.predict(new | {"n": [20]}).interval(kind="prediction")
    np.testing.assert_array_equal(
        named.upper, model.predict(new).interval(kind="prediction", weights=20).upper
    )
    with pytest.warns(famm.DataWarning, match="weights or trials n"):
        assert (np.asarray(model.predict(new).interval(kind="prediction").upper) == 1).all()
    with pytest.raises(famm.ModelError, match="scale of the response"):
        model.predict(scale="link").interval(kind="prediction")


def test_gaussian_residuals_use_the_weights():
    data, weights = drawn("gaussian")[0], np.arange(160) % 3 + 0.5
    model = famm.fit(FORMULA, data, weights=weights)
    expected = np.asarray(model.residuals()) * np.sqrt(weights)[:, None]
    for kind, unit in (("pearson", 1), ("deviance", 1), ("quantile", model.sigma2**0.5)):
        np.testing.assert_allclose(model.residuals(kind), expected / unit)


def test_a_given_parameter_stays():
    model = famm.fit(FORMULA, drawn("negative_binomial", n=40)[0], family=NegativeBinomial(theta=9))
    assert (model.family.theta, extra_parameters(model._fit)) == (9, 0)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("binomial", 2),
        ("binomial", 0.5),
        ("poisson", -1),
        ("poisson", 1.5),
        ("gamma", 0),
        ("beta", 1),
        ("tweedie", -2),
    ],
)
def test_an_impossible_response_is_located(name, value):
    data = drawn(name, n=20)[0]
    y = np.array(data["Y"])
    y[13, 4] = value
    with pytest.raises(famm.DataError, match=rf"Y is {value} in the curve of row 13, at point 4 \(t = 5\)"):
        famm.fit(FORMULA, data | {"Y": y}, family=name)


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (None, {"family": "poison"}, "Did you mean 'poisson'.*binomial"),
        (None, {"family": "poisson", "rho": 0.5}, "rho= needs Gaussian"),
        (None, {"family": Binomial(trials=1)}, "from 0 to the trials"),
        (None, {"family": Binomial(trials=99.5)}, "whole numbers"),
        (None, {"family": Binomial(trials=99), "weights": 2}, "cannot both"),
        (0, {"family": "poisson"}, "0 at every point"),
        (2, {"family": "tweedie"}, "2 at every point"),
        (2, {"family": "heteroscedastic"}, "fitted exactly"),
    ],
)
def test_what_cannot_be_fitted_is_refused(value, options, message):
    data = drawn("poisson", n=20)[0]
    with pytest.raises(famm.FammError, match=message):
        famm.fit(FORMULA, data if value is None else data | {"Y": np.full((20, 20), value)}, **options)
