"""`autofit` against known truths, its invariances, and what it says."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from support.algebra import SOLVERS
from support.studies import study, take, waves

import famm_core as famm
from famm_core.datasets import simulated_trials

TRIALS = "Y ~ cue + re(subject)"
T = np.linspace(0, 1, 60)


def bump(t, centre=0.5, width=0.1):
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def covers(band, truth):
    return np.asarray((band["lower"] <= truth) & (truth <= band["upper"]))


def t_sizes(model):
    return {term: int(shape.split()[-1]) for term, shape in model.plan.terms["shape"].items()}


def assert_same_bands(first, second, term, factor=1.0, tolerance=0.01):
    a, b = (model.coef(term, simultaneous=True) for model in (first, second))
    for column in ("estimate", "lower", "upper"):
        assert np.abs((a[column] - b[column] / factor) / a["se"]).max() < tolerance
    assert np.log(first.test(term).p_value) == pytest.approx(
        np.log(second.test(term).p_value), rel=0.01, abs=0.01
    )


@pytest.fixture(scope="module")
def trials():
    return simulated_trials()


@pytest.fixture(scope="module")
def chosen(trials):
    return famm.autofit(TRIALS, trials)


def test_a_sharp_effect_is_recovered_where_fit_invents_one(trials, chosen):
    band, before = chosen.coef("cue", simultaneous=True), trials["Y"].grid < 0
    assert covers(band, trials["true_effect"]).all() and covers(band, 0)[before].all()
    assert band["estimate"].max() == pytest.approx(trials["true_effect"].max(), rel=0.1)
    assert not covers(famm.fit(TRIALS, trials).coef("cue", simultaneous=True), 0)[before].all()


def test_bands_and_tests_hold_over_new_sets_of_six_subjects():
    found, g, x = [], np.repeat(np.arange(6), 8), np.tile([0.0, 1.0], 24)
    for seed in range(60):
        rng = np.random.default_rng(seed)
        slopes = bump(T, width=0.03) * 6 + 0.4 * waves(rng, 6, T, 6)
        y = (waves(rng, 6, T, 8)[g] + waves(rng, 48, T, 20)) * (0.3 + T) + x[:, None] * slopes[g]
        model = famm.autofit(
            "Y ~ x + u + re(g) + re(g, x)", {"Y": y, "x": x, "u": rng.normal(size=48), "g": g}, grid=T
        )
        pointwise, whole = (
            covers(model.coef("x", simultaneous=each), 6 * bump(T, width=0.03)) for each in (False, True)
        )
        found.append([pointwise.mean(), whole.all(), *(model.test(term).p_value < 0.05 for term in "ux")])
    pointwise, whole, false, power = np.mean(found, axis=0)
    assert 0.93 < pointwise < 0.98 and whole > 0.88 and false < 0.12 and power > 0.8


def test_it_is_fit_with_five_options(trials, chosen):
    options = {
        "t_basis": "auto",
        "intercept_basis": "auto",
        "covariate_basis": "auto",
        "method": "robust",
        "cov": "cr2",
    }
    assert_same_bands(chosen, famm.fit(TRIALS, trials, **options), "cue", tolerance=1e-9)


def test_what_the_caller_fixes_stays_fixed(trials):
    assert t_sizes(famm.autofit(TRIALS, trials, t_basis=12, intercept_basis={"k": 14})) == {
        "Intercept": 14,
        "cue": 12,
        "re(subject)": 12,
    }
    own = famm.autofit("Y ~ linear(cue, t_basis=7) + re(subject)", trials, sp={"Intercept λ1": 3.0})
    assert 7 in t_sizes(own).values() and own.sp["Intercept λ1"] == pytest.approx(3.0)
    assert "too small for linear(cue" in own.summary().notes[0]
    cyclic = famm.autofit(TRIALS, trials, t_basis="cp").coef("cue")["estimate"]
    assert cyclic.iloc[0] == pytest.approx(cyclic.iloc[-1]) and cyclic.max() > 1.3
    assert famm.autofit(TRIALS, trials, cov="bayes").plan.method == "robust"


@pytest.mark.parametrize(("width", "least", "most"), [(0.2, 35, 35), (0.004, 259, 400)])
def test_the_size_follows_the_sharpness(width, least, most):
    rng, t, x = np.random.default_rng(0), np.linspace(0, 1, 400), np.tile([0.0, 1.0], 20)
    truth = 5 * bump(t, width=width)
    model = famm.autofit("Y ~ x", {"Y": np.outer(x, truth) + rng.normal(size=(40, 400)), "x": x}, grid=t)
    assert least <= t_sizes(model)["x"] <= most
    assert covers(model.coef("x", simultaneous=True), truth).all()


def test_a_logarithmic_grid_is_resolved_where_its_points_are():
    rng, t, x = np.random.default_rng(1), np.geomspace(0.01, 100, 40), np.tile([0.0, 1.0], 20)
    truth = 3 * bump(np.log10(t), -1, 0.25)
    model = famm.autofit("Y ~ x", {"Y": np.outer(x, truth) + 0.3 * rng.normal(size=(40, 40)), "x": x}, grid=t)
    assert covers(model.coef("x", simultaneous=True), truth).all() and not model.summary().notes


def test_a_covariate_margin_grows_with_the_effect():
    rng, z = np.random.default_rng(2), np.linspace(0, 1, 300)
    noise = 0.3 * waves(rng, 300, T[::3], 5)
    for truth, columns in (
        (lambda z: z - 0.5, range(8, 17)),
        (lambda z: np.cos(10 * np.pi * z), range(20, 65)),
    ):
        model = famm.autofit("Y ~ s(z)", {"Y": truth(z)[:, None] + noise, "z": z})
        band = model.coef("z")
        assert int(model.plan.terms["shape"]["s(z)"].split()[0]) + 1 in columns
        assert covers(band, truth(band["z"])).mean() > 0.88
    data = {"Y": np.cos(10 * np.pi * z)[:, None] + noise, "z": z}
    assert "too small for s(z" in famm.autofit("Y ~ s(z, k=8)", data).summary().notes[0]


@pytest.fixture(scope="module")
def gappy():
    data = study(seed=3, gaps=0.1)
    return data, famm.autofit("Y ~ u + a + re(g)", data)


@given(seed=st.integers(0, 100), unit=st.sampled_from([1e-6, 1.0, 1e5]), shift=st.sampled_from([0.0, 1e3]))
def test_row_order_labels_and_units_change_nothing(gappy, seed, unit, shift):
    (data, model), rng = gappy, np.random.default_rng(seed)
    other = take(data, rng.permutation(len(data["Y"])))
    other |= {
        "Y": (other["Y"] + shift) * unit,
        "u": other["u"] * 1e3,
        "g": rng.permutation(8)[np.unique(other["g"], return_inverse=True)[1]],
    }
    assert_same_bands(
        model, famm.autofit("Y ~ u + a + re(g)", other, grid=np.arange(24) * 1e-3), "u", unit / 1e3
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_solver_changes_nothing(gappy, solver):
    assert_same_bands(gappy[1], famm.autofit("Y ~ u + a + re(g)", gappy[0], solver=solver), "u")


@pytest.mark.parametrize("kind", ["map", "dask"])
def test_data_outside_memory_change_nothing(gappy, kind, tmp_path, monkeypatch):
    data, model = gappy
    monkeypatch.setattr("famm_core.data.frame.BATCH_CELLS", 3000)
    monkeypatch.setattr("famm_core.inference.population.sweep._KEPT_CELLS", 0)
    np.save(tmp_path / "y.npy", data["Y"])
    y = np.load(tmp_path / "y.npy", mmap_mode="r")
    y = y if kind == "map" else pytest.importorskip("dask.array").from_array(data["Y"], chunks=(13, -1))
    assert_same_bands(model, famm.autofit("Y ~ u + a + re(g)", data | {"Y": y}), "u")


@pytest.mark.parametrize("with_data", [True, False])
def test_a_saved_model_keeps_its_errors_and_its_words(gappy, with_data, tmp_path):
    model = gappy[1]
    model.save(tmp_path / "m.famm", data=with_data)
    loaded = famm.load(tmp_path / "m.famm")
    assert_same_bands(model, loaded, "u", tolerance=1e-6)
    assert str(loaded.summary()) == str(model.summary())
    assert loaded.test("u", "constant").p_value == pytest.approx(model.test("u", "constant").p_value)
    if with_data:
        assert loaded.cross_validate(2).rmse == pytest.approx(model.cross_validate(2).rmse)


@pytest.mark.filterwarnings("ignore::famm_core.ModelWarning")
@pytest.mark.parametrize(
    "terms",
    [
        "b + re(g) + re(h)",
        "a * v + re(g/a)",
        "W + re(g)",
        "s(W) + re(curve)",
        "te(v, z)",
        "a + s(v, by=a)",
        "c(v) + c(s(z)) + c(re(g))",
        "ff(X) + pcre(g)",
        'ff(W, limits="s<t")',
        "sff(X)",
        "ffpc(X)",
        're(g, correlation="rw1")',
    ],
)
def test_every_kind_of_term_leaves_a_known_effect_covered(terms):
    data = study(seed=5, groups=12, per_group=8, gaps=0.05)
    model = famm.autofit(f"Y ~ u + {terms}", data, grid="t")
    assert model.converged and covers(model.coef("u", simultaneous=True), np.sin(3 * data["t"])).all()
    p_values = model.summary().terms["p_value"].dropna()
    assert p_values["u"] < 1e-3 and ((p_values > 0) & (p_values <= 1)).all()


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_other_families_cover_a_sharp_effect(family):
    rng, g, x = np.random.default_rng(6), np.repeat(np.arange(10), 20), np.tile([-0.5, 0.5], 100)
    truth = 2 * bump(T, width=0.04)
    mean = np.exp(np.outer(x, truth) + 0.3 * waves(rng, 10, T, 3)[g])
    y = {
        "poisson": rng.poisson(mean),
        "binomial": rng.binomial(1, mean / (1 + mean)),
        "gamma": rng.gamma(3, mean / 3),
    }
    model = famm.autofit("Y ~ x + re(g)", {"Y": y[family], "x": x, "g": g}, family=family, grid=T)
    band = model.coef("x", simultaneous=True)
    assert covers(band, truth).all() and band["lower"].max() > 0.5


def test_simpler_forms_and_comparisons_use_the_same_errors(trials, chosen):
    assert chosen.test("cue", "constant").p_value < 1e-4
    smaller = famm.autofit("Y ~ re(subject)", trials)
    assert famm.compare(smaller, chosen)["p_value"][1] == chosen.test("cue").p_value
    contrast, band = (
        chosen.contrast({"cue": 1}, {"cue": 0}, simultaneous=True),
        chosen.coef("cue", simultaneous=True),
    )
    np.testing.assert_allclose(contrast["upper"], band["upper"], rtol=1e-6)
    rng = np.random.default_rng(7)
    z, noise = rng.uniform(-1, 1, 80), waves(rng, 80, T, 10)
    for power, is_linear in ((1, True), (2, False)):
        model = famm.autofit("Y ~ s(z)", {"Y": 3 * z[:, None] ** power + noise, "z": z})
        assert (model.test("z", "linear").p_value > 0.05) == is_linear and model.test(
            "z", "constant"
        ).p_value > 0.05


def test_a_random_effect_is_tested_by_the_likelihood_of_reml(gappy):
    with pytest.warns(famm.ModelWarning, match="likelihood-ratio"):
        assert gappy[1].test("g").p_value < 1e-6


def test_clustered_tests_have_power_with_fewer_clusters_than_edf(trials):
    with pytest.warns(famm.ModelWarning, match="only 12 clusters"):
        model = famm.fit(TRIALS, trials, t_basis=20, cov="cluster", cluster="subject")
    assert model.edf["cue"] > 12 and model.test("cue").p_value < 1e-4


def test_fit_says_first_what_is_wrong_with_it(trials, chosen):
    model = famm.fit(TRIALS, trials)
    note = model.summary().notes[0]
    assert all(words in note for words in ("basis is too small", "cue", "correlated", "autofit"))
    for each, warned in ((model, True), (chosen, False)):
        figure = each.plot("cue")
        assert any("use autofit" in text.get_text() for text in figure.axes[0].texts) == warned
        pyplot.close(figure)
    assert not chosen.summary().notes


def test_an_adequate_fit_seldom_gets_a_note():
    noted = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=50)
        y = np.sin(3 * T) + np.outer(x, T**2) + rng.normal(size=(50, len(T)))
        noted += bool(famm.fit("Y ~ x", {"Y": y, "x": x}).summary().notes)
    assert noted <= 2  # Each of the two terms has a false alarm in at most 1% of studies.


def test_a_broad_effect_that_no_point_shows_is_explained():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(6, len(T)))
    standardised = (noise - noise.mean(axis=0)) / noise.std(axis=0, ddof=1)
    y = standardised + 3 / np.sqrt(6)  # t = 3 at every point
    model = famm.fit("Y ~ 1", {"Y": y}, intercept_basis=len(T), sp=1e-9, cov="cr2")
    assert model.test("Intercept").p_value < 0.001
    assert "excludes zero nowhere" in model.summary().notes[0]
