"""Robust covariances, the bootstrap, bands and AR(1), against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space
from support.studies import study, take

import famm_core as famm
from famm_core.design.rows import Rows
from famm_core.inference.bootstrap import Resampler
from famm_core.inference.clusters import Clusters
from famm_core.results.bands import simultaneous_quantile, standard_draws

FORMULA = "Y ~ u + s(z) + re(g)"


def small(gaps=0.0):
    return study(groups=20, per_group=3, points=20, gaps=gaps)


def dense(model, data, rho=0.0, weights=None):
    """Give the whitened design and response, each row's curve, S and H⁻¹."""
    fit, seen = model._fit, ~np.isnan(data["Y"])
    rows, factorisation = Rows.of(fit.design, fit.frame), fit.solution.factorisation
    design = np.stack([rows.times(unit)[seen] for unit in np.eye(fit.design.size)], axis=1)
    lags = [np.abs(np.subtract.outer(*[np.flatnonzero(row)] * 2)) for row in seen]
    curve = np.nonzero(seen)[0]
    whiten = block_diag(*[np.linalg.inv(np.linalg.cholesky(rho**lag)) for lag in lags])
    whiten = whiten if weights is None else whiten * np.sqrt(weights[curve])
    design, y = whiten @ design, whiten @ data["Y"][seen]
    pairs = zip(factorisation.smoothing, factorisation.system.penalties, strict=True)
    penalty, free = sum(w * s.toarray() for w, s in pairs), null_space(factorisation.system.constraint_rows())
    inverse = free @ np.linalg.solve(free.T @ (design.T @ design + penalty) @ free, free.T)
    return design, y, curve, penalty, inverse


def whole(model):
    return model._fit.covariance.times(np.eye(model._fit.design.size))


def assert_close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("cov", ["cluster", "cl2"])
@pytest.mark.parametrize(
    ("solver", "by", "gaps", "rho"),
    [
        ("dense", None, 0, None),
        ("blocked", "g", 0.2, 0.4),
        ("auto", "crossed", 0, -0.3),
        ("cholmod", "g", 0.2, None),
    ],
)
def test_sandwich_is_the_dense_one(cov, solver, by, gaps, rho):
    data = small(gaps)
    labels = {None: np.arange(60), "g": data["g"], "crossed": np.arange(60) % 21}[by]
    cluster, weights = labels if by == "crossed" else by, 0.5 + data["v"]
    model = famm.fit(FORMULA, data, cov=cov, cluster=cluster, solver=solver, rho=rho, weights=weights, sp=2.0)
    design, y, curve, penalty, inverse = dense(model, data, rho or 0.0, weights)
    fit, scores = model._fit, []
    assert_close(fit.solution.coefficients, inverse @ design.T @ y)
    residuals, count = y - design @ fit.solution.coefficients, len(set(labels))
    for label in set(labels):
        own = labels[curve] == label
        values, vectors = np.linalg.eigh(np.eye(own.sum()) - design[own] @ inverse @ design[own].T)
        gain = values**-0.5 if cov == "cl2" else np.sqrt(count / (count - 1))
        scores.append(design[own].T @ (vectors * gain) @ vectors.T @ residuals[own])
    scores, scale, fixed = np.array(scores), fit.solution.scale, fit.design.parts[0].span
    sandwich = (inverse @ (scores.T @ scores + scale * penalty) @ inverse)[fixed, fixed]
    regression = inverse[:, fixed] @ np.linalg.pinv(inverse[fixed, fixed], 1e-11, hermitian=True)
    expected = scale * inverse + regression @ (sandwich - scale * inverse[fixed, fixed]) @ regression.T
    assert_close(whole(model)[fixed, fixed], sandwich)
    assert_close(whole(model), expected)
    positions = [part.by_level(np.arange(len(inverse))) for part in fit.design.parts]
    for a, m, b, k in [(0, 0, 0, 0), (1, 3, 0, 0), (0, 0, 1, 2), (1, 4, 1, 4), (1, 4, 1, 7)]:
        block = fit.covariance.blocks(a, np.array([m]), b, np.array([k]))[0]
        assert_close(block, expected[np.ix_(positions[a][m], positions[b][k])], 1e-5)


def test_correction_follows_the_finite_differences_of_refits():
    data = small()
    model, plain = famm.fit("Y ~ u + re(g)", data, cov="corrected"), famm.fit("Y ~ u + re(g)", data)
    fit, fixed = plain._fit, plain._fit.design.parts[0].span
    values, vectors = np.linalg.eigh(fit.solution.hessian / 2)
    expected = whole(plain)[fixed, fixed]
    precision = np.linalg.inv(expected)
    for direction in (vectors / np.sqrt(values.clip(0) + 0.1)).T:
        smoothing = [fit.solution.factorisation.smoothing * np.exp(h * direction) for h in (1e-3, -1e-3)]
        up, down = (famm.fit("Y ~ u + re(g)", data, sp=sp) for sp in smoothing)
        slope = (up._fit.solution.coefficients - down._fit.solution.coefficients)[fixed] / 2e-3
        inverses = [whole(each)[fixed, fixed] / each._fit.solution.scale for each in (up, down)]
        moved = fit.solution.scale * (inverses[0] - inverses[1]) / 2e-3
        expected = expected + np.outer(slope, slope) + moved @ precision @ moved / 4
    assert_close(whole(model)[fixed, fixed], expected, 1e-5)
    given = [famm.fit("Y ~ u", data, sp=1.0, cov=cov) for cov in ("corrected", "bayes")]
    assert_close(*map(whole, given))


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_a_group_drawn_twice_is_two_groups(gaps):
    data, counts = small(gaps), np.array([2, 0, 1, 3, 0] * 4)
    fit = famm.fit("Y ~ u + re(g)", data, sp=2.0)._fit
    found = Resampler.of(fit, Clusters.of(fit.frame, "g", "by")).fixed_effects(counts)
    members = [np.flatnonzero(data["g"] == level) for level in np.repeat(np.unique(data["g"]), counts)]
    sample = take(data, np.concatenate(members))
    sample["g"] = np.repeat(np.arange(len(members)), list(map(len, members))).astype(str)
    assert_close(
        found, famm.fit("Y ~ u + re(g)", sample, sp=2.0)._fit.solution.coefficients[: len(found)], 1e-5
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_bootstrap_agrees_with_the_sandwich_whatever_the_workers(family):
    data = study(groups=20, per_group=8, points=20)
    if family == "poisson":
        data["Y"] = np.random.default_rng(0).poisson(np.exp(data["Y"] / 2)).astype(float)
    model = famm.fit("Y ~ u", data, cov="cl2", family=family)
    np.testing.assert_allclose(model.bootstrap(400).coef("u")["se"], model.coef("u")["se"], rtol=0.12)
    np.testing.assert_array_equal(whole(model.bootstrap(10, workers=3)), whole(model.bootstrap(10)))
    assert not np.allclose(whole(model.bootstrap(10, seed=1)), whole(model.bootstrap(10)))


def test_bad_clusters_are_named():
    data = small()
    for cluster, message in [
        (np.r_[np.nan, 1:60], "no label"),
        (np.ones(60), "one cluster"),
        ([1, 2], "60 rows"),
    ]:
        with pytest.raises(famm.DataError, match=message):
            famm.fit("Y ~ u", data, cov="cluster", cluster=cluster)
    with pytest.warns(famm.ModelWarning, match="only 4 clusters"):
        famm.fit("Y ~ u", data, cov="cl2", cluster="h")
    with pytest.raises(famm.ModelError, match="draws"):
        famm.fit("Y ~ u", data).bootstrap(1)


@pytest.mark.parametrize("cov", ["bayes", "cl2", "corrected"])
def test_contrasts_and_intervals_are_the_dense_ones(cov):
    data = small()
    model = famm.fit(FORMULA, data, cov=cov)
    design, covariance = dense(model, data)[0].reshape(60, 20, -1), whole(model)
    found = model.contrast(*({name: data[name][i] for name in "uzg"} for i in (0, 1)))
    difference = design[0] - design[1]
    assert_close(found["estimate"], difference @ model._fit.solution.coefficients)
    assert_close(found["se"], np.sqrt(np.diag(difference @ covariance @ difference.T)))
    lower, upper = map(np.asarray, model.predict().interval(kind="prediction"))
    variance = np.sum(design @ covariance * design, axis=2) + model._fit.solution.scale
    assert_close(upper - lower, 2 * 1.959964 * np.sqrt(variance))


def test_simultaneous_quantile_of_independent_points_is_sidaks():
    found = simultaneous_quantile(np.eye(10), np.diag(np.arange(1.0, 11)), 0.95, standard_draws(10, 0))
    assert found == pytest.approx(2.7996, abs=0.03)


@pytest.mark.parametrize("rho", [-0.4, 0.7])
def test_rho_is_recovered_across_gaps(rho):
    rng, lags = np.random.default_rng(1), np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    y = rng.normal(size=(150, 30)) @ np.linalg.cholesky(rho**lags).T + np.linspace(0, 1, 30)
    y[rng.uniform(size=y.shape) < 0.2] = np.nan
    model = famm.fit("Y ~ 1", {"Y": y}, rho="estimate")
    assert model.rho == pytest.approx(rho, abs=0.04)
