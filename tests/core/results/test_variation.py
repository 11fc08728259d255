"""Variances along t and principal components, against dense algebra and a known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import multilevel

import famm_core as famm
from famm_core.data import frame
from famm_core.results.variation import residuals

pytestmark = pytest.mark.filterwarnings("ignore:.*k was reduced")


def wide(model, **options):
    return model.variance(**options).pivot(index="t", columns="source", values="variance")


def outside(*columns):
    x = np.column_stack(columns).astype(float)
    return np.eye(len(x)) - x @ np.linalg.pinv(x)


@pytest.fixture(scope="module")
def gappy():
    data, _ = multilevel.study("gaps", 1, groups=20, points=15)
    return data, famm.fit("Y ~ x + u + re(g) + re(h)", data)


def test_the_variances_are_those_of_an_analysis_of_covariance_at_each_t():
    data, _ = multilevel.study("one way", 0, groups=8)
    y, z, one = np.asarray(data["Y"]), np.eye(8)[data["g"]], np.ones(len(data["g"]))
    about_fixed, within = outside(one, data["u"]), outside(z)
    residual = np.sum(y * (within @ y), axis=0) / np.trace(within)
    between = about_fixed - within
    group = (np.sum(y * (between @ y), axis=0) - np.trace(between) * residual) / np.trace(z.T @ between @ z)
    model = famm.fit("Y ~ u + re(g)", data)
    table = model.variance()
    assert list(table.columns) == ["t", "source", "variance", "share"]
    np.testing.assert_allclose(wide(model)["residual"], residual)
    np.testing.assert_allclose(wide(model)["re(g)"], group.clip(0), atol=1e-10)
    np.testing.assert_allclose(table["share"][:25], group.clip(0) / (group.clip(0) + residual), atol=1e-10)


@pytest.mark.parametrize("design", list(multilevel.FORMULAS)[:7])
def test_known_components_are_recovered_without_bias(design):
    for ratios, errors, variances in multilevel.recovery(design, range(12)).values():
        for each in (ratios, variances):
            monte_carlo_error = each.std(axis=0, ddof=1) / np.sqrt(12)
            assert np.all(np.abs(each.mean(axis=0) - 1) < 3 * monte_carlo_error)
            assert np.all(monte_carlo_error < 0.1)
        assert np.sqrt(np.mean(errors.mean(axis=0) ** 2)) < 0.1


@pytest.mark.parametrize("design", ["crossed", "slopes"])
def test_the_scores_are_near_the_best_predictions_from_the_true_covariances(design):
    data, scores = multilevel.study(design, 0)
    model, n = famm.fit(multilevel.FORMULAS[design], data), len(data["g"])
    g, t = np.eye(60)[data["g"]], model.grid
    z = {"g": g, "residual": np.eye(n), "slope": g * data["x"][:, None], "h": np.eye(60)[data["h"]]}
    columns = np.hstack([np.kron(z[name], multilevel.eigenfunctions(name, t)) for name in scores])
    prior = np.concatenate([np.tile(multilevel.SOURCES[name][0], z[name].shape[1]) for name in scores])
    r = (outside(np.ones(n), data["x"], data["u"]) @ np.asarray(data["Y"])).ravel()
    best = np.linalg.solve(columns.T @ columns + np.diag(multilevel.NOISE**2 / prior), columns.T @ r)
    for name, truth in scores.items():
        expected, best = best[: truth.size].reshape(truth.shape)[z[name].any(axis=0), 0], best[truth.size :]
        found = model.components(multilevel.label(name))
        assert abs(np.corrcoef(found.scores[1], expected)[0, 1]) > 0.97
        assert found.scores[1].std() == pytest.approx(expected.std(), rel=0.1)
        functions, widths = found.eigenfunctions.to_numpy(), np.diff(np.r_[0, (t[1:] + t[:-1]) / 2, 1])
        np.testing.assert_allclose(functions.T * widths @ functions, np.eye(functions.shape[1]), atol=1e-9)


def test_large_crossed_effects_do_not_swamp_the_residual():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 20)
    g, h = rng.integers(40, size=(2, 240))
    y = 30 * (rng.normal(size=(40, 1))[g] + rng.normal(size=(40, 1))[h] * t) + rng.normal(size=(240, 1)) * (
        1 + t
    )
    y += 0.1 * rng.normal(size=y.shape)
    within = outside(np.eye(40)[g], np.eye(40)[h])
    found = wide(famm.fit("Y ~ re(g) + re(h)", {"Y": y, "g": g, "h": h}))["residual"]
    np.testing.assert_allclose(found, np.sum(y * (within @ y), axis=0) / np.trace(within), rtol=0.02)


def test_correlated_effects_share_their_components():
    rng, t, g = np.random.default_rng(0), np.linspace(0, 1, 15), np.arange(900) % 150
    x, scores = rng.normal(3, 2, 900), rng.normal(size=150)
    truth = np.array([np.cos(2 * t), t / 2])
    y = scores[g, None] * (truth[0] + x[:, None] * truth[1]) + 0.2 * rng.normal(size=(900, 15))
    model = famm.fit("Y ~ x + (x | g)", {"Y": famm.Curves(y, t), "x": x, "g": g})
    found = model.components("(x | g)", plot=True)
    pyplot.close("all")
    first = found.eigenfunctions[1].to_numpy().reshape(2, -1) * np.sqrt(found.eigenvalues[1])
    np.testing.assert_allclose(first * np.sign(first[0, 0]), truth * scores.std(), atol=0.1)
    expected = scores.var() * np.mean((truth[0] + x[:, None] * truth[1]) ** 2, axis=0)
    np.testing.assert_allclose(wide(model)["(x | g)"], expected, rtol=0.2)
    np.testing.assert_allclose(wide(model)["residual"], 0.04, rtol=0.25)
    assert np.corrcoef(found.scores[1][np.arange(150).astype(str)], scores * first[0, 0])[0, 1] > 0.98


def test_a_random_smooth_has_a_variance_and_components_over_its_covariate():
    rng, t, g = np.random.default_rng(0), np.linspace(0, 1, 8), np.arange(1500) % 50
    z, scores = rng.uniform(-1, 1, 1500), rng.normal(size=50)
    y = np.outer(scores[g] * z**2, 1 + t) + 0.2 * rng.normal(size=(1500, 8))
    model = famm.fit('Y ~ s(z, g, bs="fs", k=4)', {"Y": y, "z": z, "g": g})
    table = wide(model)
    np.testing.assert_allclose(
        table.drop(columns="residual").sum(axis=1), scores.var() / 5 * (1 + t) ** 2, rtol=0.2
    )
    found = model.components("z", plot=True)
    pyplot.close("all")
    first = found.eigenfunctions[1] * np.sqrt(found.eigenvalues[1])
    at_z, at_t = (first.index.get_level_values(name) for name in ("z", "t"))
    np.testing.assert_allclose(first.abs(), scores.std() * at_z**2 * (1 + (at_t - 1) / 7), atol=0.2)
    assert abs(np.corrcoef(found.scores[1][np.arange(50).astype(str)], scores)[0, 1]) > 0.98


def test_a_random_effect_of_the_curve_takes_the_smooth_residual():
    data, _ = multilevel.study("one way", 3, groups=20)
    plain, split = (wide(famm.fit(f"Y ~ x + re(g){more}", data)) for more in ("", " + re(curve)"))
    np.testing.assert_allclose(split["re(curve)"] + split["residual"], plain["residual"], rtol=0.02)
    assert split["residual"].mean() == pytest.approx(multilevel.NOISE**2, rel=0.1)


def test_long_curves_keep_their_white_noise():
    data, _ = multilevel.study("one way", 0, groups=12, points=700)
    y, within = np.asarray(data["Y"]), outside(np.eye(12)[data["g"]], data["x"])
    expected = np.sum(y * (within @ y), axis=0) / np.trace(within)
    found = wide(famm.fit("Y ~ x + u + re(g)", data))["residual"].to_numpy()
    assert found[:20].mean() == pytest.approx(expected[:20].mean(), rel=0.1)
    assert found.mean() == pytest.approx(expected.mean(), rel=0.05)


def test_variances_are_for_a_curve_of_the_mean_weight():
    rng, g = np.random.default_rng(0), np.arange(600) % 100
    w, b = rng.choice([1, 25], 600), rng.normal(size=100)
    y = b[g, None] + 2 * rng.normal(size=(600, 10)) / np.sqrt(w)[:, None]
    table = wide(famm.fit("Y ~ re(g)", {"Y": y, "g": g}, weights=w)).mean()
    np.testing.assert_allclose(table[["re(g)", "residual"]], [b.var(), 4 / w.mean()], rtol=0.15)
    scaled = wide(famm.fit("Y ~ re(g)", {"Y": y, "g": g}, weights=w / 1000)).mean()
    np.testing.assert_allclose(scaled, table, rtol=1e-4)


def sloped_study():
    rng, g = np.random.default_rng(0), np.arange(120) % 12
    x, b = rng.normal(size=120), rng.normal(size=(2, 12, 1))
    return {"Y": b[0, g] + b[1, g] * x[:, None] + 0.1 * rng.normal(size=(120, 8)), "x": x, "g": g}


@pytest.mark.parametrize("term", ["(x | g)", "(1 | g)", "(0 + x | g)"])
def test_the_unit_of_the_weights_changes_no_component(term):
    plain, heavy = (
        famm.fit(f"Y ~ x + {term}", sloped_study(), weights=np.full(120, w)).components("g") for w in (1, 4)
    )
    np.testing.assert_allclose(heavy.eigenvalues, plain.eigenvalues, rtol=1e-4)
    np.testing.assert_allclose(heavy.eigenfunctions, plain.eigenfunctions, atol=1e-4)
    np.testing.assert_allclose(heavy.scores, plain.scores, atol=1e-3)


def test_weighted_slopes_have_eigenvalues_that_add_up_to_their_variance():
    data = sloped_study()
    model = famm.fit("Y ~ x + (x | g)", data, weights=np.where(data["x"] > 0.5, 20, 1))
    integral = np.trapezoid(wide(model)["(x | g)"], model.grid)
    assert model.components("g").eigenvalues.sum() == pytest.approx(integral, rel=0.02)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_the_slope_of_an_indicator_is_learned_wherever_it_varies(gaps):
    rng, t, g = np.random.default_rng(0), np.linspace(0, 1, 12), np.arange(1200) % 40
    on, scores = (rng.random((30, 12)) < t).repeat(40, axis=0) * (t > 0.3), rng.normal(size=40)
    effects = scores[g, None] * (np.cos(t) + on * 2 * t)
    y = np.where(rng.random(on.shape) < gaps, np.nan, effects + 0.2 * rng.normal(size=on.shape))
    model = famm.fit("Y ~ X + (X | g)", {"Y": y, "X": on * 1.0, "g": g}, grid=t)
    np.testing.assert_allclose(wide(model)["(X | g)"], effects.var(axis=0), rtol=0.15)
    np.testing.assert_allclose(wide(model)["residual"], 0.04, rtol=0.2)
    found = model.components("g")
    first = np.abs(found.eigenfunctions[1].to_numpy().reshape(2, -1)) * np.sqrt(found.eigenvalues[1])
    # At the last t all curves have it, so its effect is the intercept's.
    truth = scores.std() * np.array([np.cos(t) + 2 * (t == 1), 2 * t * (t > 0.3) * (t < 1)])
    np.testing.assert_allclose(first, truth, atol=0.15)
    assert abs(np.corrcoef(found.scores[1][np.arange(40).astype(str)], scores)[0, 1]) > 0.99


@pytest.mark.parametrize("each", [1, 4])
def test_correlated_levels_have_the_variance_of_their_process(each):
    rng, g = np.random.default_rng(0), np.arange(20).repeat(each)
    correlation = 0.9 ** np.abs(np.arange(20)[:, None] - np.arange(20))
    # The columns of a root of the covariance, as orthonormal functions of t, average to its very expectation.
    shapes = np.cos(np.pi * np.arange(20)[:, None] * (np.arange(200) + 0.5) / 200) * np.sqrt(
        2 - np.eye(20, 1)
    )
    y = (np.linalg.cholesky(2 * correlation) @ shapes)[g] + 0.1 * rng.normal(size=(len(g), 200))
    model = famm.fit('Y ~ re(g, correlation="ar1", rho=0.9)', {"Y": y, "g": g})
    assert wide(model).drop(columns="residual").mean().item() == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("design", multilevel.FAMILIES)
def test_a_family_has_its_components_on_the_link_scale(design):
    (ratios, errors, variances), *_ = multilevel.recovery(design, range(3), paired=True).values()
    np.testing.assert_allclose([*ratios.mean(axis=0), variances.mean()], 1, atol=0.2)
    assert np.sqrt(np.mean(errors[..., 0] ** 2)) < 0.25


def test_order_units_and_batches_change_nothing(gappy, monkeypatch):
    data, model = gappy
    expected, scores, order = (
        wide(model),
        model.components("h").scores,
        np.random.default_rng(0).permutation(len(data["g"])),
    )
    other = {name: values[order] for name, values in data.items()}
    other["Y"] = famm.Curves(np.asarray(other["Y"]) * 1e-5, model.grid)
    refitted = famm.fit(model.plan.formula, other)
    monkeypatch.setattr(frame, "BATCH_CELLS", 400)
    monkeypatch.setattr(residuals, "_KEPT_CELLS", 0)
    np.testing.assert_allclose(wide(refitted) * 1e10, expected, atol=1e-4)
    np.testing.assert_allclose(refitted.components("h").scores * 1e5, scores, atol=1e-3)


def test_curves_outside_memory_give_the_same(gappy, tmp_path):
    array, (data, model) = pytest.importorskip("dask.array"), gappy
    lazy = famm.Curves(array.from_array(np.asarray(data["Y"]), chunks=(50, -1)), model.grid)
    fitted = famm.fit(model.plan.formula, data | {"Y": lazy})
    fitted.save(tmp_path / "m")
    np.testing.assert_allclose(wide(famm.load(tmp_path / "m")), wide(model), atol=1e-4)


def test_a_model_without_its_data_keeps_all_but_the_scores(gappy, tmp_path):
    data, model = gappy
    famm.fit(model.plan.formula, data).save(tmp_path / "m", data=False)
    loaded = pickle.loads(pickle.dumps(famm.load(tmp_path / "m")))
    pd.testing.assert_frame_equal(loaded.variance(), model.variance())
    pd.testing.assert_frame_equal(loaded.components("g").eigenfunctions, model.components("g").eigenfunctions)
    with pytest.raises(famm.ModelError, match="without its training data"):
        _ = loaded.components("g").scores


def test_the_plots_draw_the_tables(gappy):
    _, model = gappy
    figure, axes = pyplot.subplots(2, 2)
    table, found = model.variance(plot=axes[0]), model.components(plot=axes[1])
    np.testing.assert_allclose(np.ravel([line.get_ydata() for line in axes[0, 1].lines]), table["share"])
    np.testing.assert_allclose(axes[1, 0].lines[0].get_ydata(), found.eigenfunctions[1])
    pyplot.close(figure)


def test_what_cannot_be_answered_is_refused(gappy, tmp_path):
    data, model = gappy
    numbers = data["x"] + data["g"]
    for question, words in [
        (lambda: model.components("x"), "not a random effect"),
        (lambda: model.components("residuals"), "sources of variation are"),
        (lambda: model.variance([0.5, 2]), "from 0 to 1"),
        (lambda: famm.fit("y ~ (1 | g)", data | {"y": numbers}).variance(), "scalar"),
    ]:
        with pytest.raises(famm.ModelError, match=words):
            question()
    with pytest.warns(famm.FammWarning, match="the same variation"):
        famm.fit("Y ~ re(g) + re(twin)", data | {"twin": -data["g"]}).save(tmp_path / "m", data=False)
    with pytest.raises(famm.ModelError, match="cannot be told"):
        famm.load(tmp_path / "m").variance()


def test_a_random_smooth_with_more_columns_than_curves_leaves_the_residual():
    data, _ = multilevel.study("gaps", 0, groups=30)
    smooth, plain = (wide(famm.fit(f"Y ~ x + u + {term}", data)) for term in ('s(x, g, bs="fs")', "re(g)"))
    np.testing.assert_allclose(
        smooth.mean()[["residual", 's(x, g, bs="fs")']], plain.mean()[["residual", "re(g)"]], rtol=0.2
    )
