"""Marginal means, differences, factorial tests and influence, against cell means and refits."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from support.balanced import T, bumps, smooth_noise

import famm_core as famm

GRID = T[::4]
ROUGH = {"t_basis": 20, "intercept_basis": 20, "grid": GRID}


def factorial(seed=0, crossing=1.0):
    """An unbalanced 2 x 3 design in which a has opposite effects at b = p and b = q, and so no main effect."""
    rng = np.random.default_rng(seed)
    a, b = np.repeat(list("uuuvvv"), [12, 6, 8, 7, 14, 9]), np.repeat(list("pqrpqr"), [12, 6, 8, 7, 14, 9])
    size = crossing * (a == "v") * ((b == "p") * 1.0 - (b == "q")) + (b == "r")
    y = smooth_noise(rng, len(a)) + np.outer(size, bumps(2))
    return {"Y": y[:, ::4], "a": a, "b": b, "z": rng.uniform(1, 2, len(a))}


@pytest.fixture(scope="module")
def model():
    return famm.autofit("Y ~ a * b", factorial(), grid=GRID)


def test_means_count_the_other_factors_levels_equally():
    data = factorial()
    model = famm.autofit("Y ~ a * b", data, sp=[1e-8] * 6, **ROUGH)
    cells = pd.DataFrame(data["Y"]).groupby([data["a"], data["b"]])
    table = model.means("a")
    np.testing.assert_allclose(table["estimate"], cells.mean().groupby(level=0).mean().stack(), atol=0.02)
    errors = np.sqrt((cells.sem() ** 2).groupby(level=0).sum()) / 3
    np.testing.assert_allclose(table["se"], errors.stack(), rtol=0.03)
    np.testing.assert_allclose(model.means(["a", "b"])["estimate"], cells.mean().stack(), atol=0.04)


def test_means_average_the_other_covariates_effects():
    data = factorial() | {"W": np.random.default_rng(1).normal(1, 1, (56, 26))}
    model = famm.autofit("Y ~ a * log(z) + s(z, k=4) + W", data, grid=GRID, t_basis=8, offset=data["z"])
    expected = np.asarray(model.predict(data | {"a": np.full(56, "v")}, offset=data["z"])).mean(axis=0)
    np.testing.assert_allclose(model.means("a").query("a == 'v'")["estimate"], expected, atol=1e-8)
    table = model.means("z", at={"z": [1.2, 1.8], "a": "u"})
    expected = model.contrast({"z": 1.8, "a": "u"}, {"z": 1.2})["estimate"]
    np.testing.assert_allclose(
        np.diff(table["estimate"].to_numpy().reshape(2, -1), axis=0)[0], expected, atol=1e-8
    )
    with pytest.raises(famm.DataError, match="z is not a factor"):
        model.means("z")


def test_counts_have_means_and_differences_on_their_own_scale():
    rng, dose = np.random.default_rng(0), np.repeat([0, 5, 10], 40)
    y = rng.poisson(np.outer(2 + dose, np.ones(12)))
    model = famm.autofit("Y ~ factor(dose)", {"Y": y, "dose": dose}, family="poisson")
    table, prediction = model.means("dose"), model.predict({"dose": np.array([0, 5, 10])})
    for name, expected in zip(
        ("estimate", "se", "lower"), (prediction.mean, prediction.se, prediction.interval()[0]), strict=True
    ):
        np.testing.assert_allclose(table[name], np.ravel(expected), rtol=1e-6)
    pair = model.pairwise("dose").query("first == 10 and second == 0")
    np.testing.assert_allclose(pair["estimate"], np.asarray(prediction)[2] - np.asarray(prediction)[0])
    np.testing.assert_allclose(pair["se"], np.hypot(*np.asarray(prediction.se)[[0, 2]]), rtol=0.25)
    on_link = model.pairwise("dose", scale="link").query("first == 10 and second == 0")
    np.testing.assert_allclose(on_link["se"], model.contrast({"dose": 10}, {"dose": 0})["se"])


@pytest.mark.parametrize("simultaneous", [False, True])
def test_differences_are_contrasts_at_a_divided_error_rate(model, simultaneous):
    table, columns = (
        model.pairwise("b", by="a", simultaneous=simultaneous),
        ["t", "estimate", "se", "lower", "upper"],
    )
    assert len(table) == 6 * len(GRID)
    expected = model.contrast({"b": "r", "a": "v"}, {"b": "q"}, level=1 - 0.05 / 6, simultaneous=simultaneous)
    found = table.query("a == 'v' and first == 'r' and second == 'q'")
    np.testing.assert_allclose(found[columns], expected[columns], atol=1e-6)
    np.testing.assert_array_equal(table["p_value"] < 0.05, table["lower"] * table["upper"] > 0)


def test_factorial_tests_ignore_the_coding(model):
    data, table = factorial(), model.anova().set_index("term")["p_value"]
    assert model.test("a").p_value < 0.01 < 0.2 < table["a"] and table[["b", "a:b"]].max() < 0.01
    recoded = data | {"a": (data["a"] == "u") * 1.0, "b": np.where(data["b"] == "p", "s", data["b"])}
    fits = [famm.autofit("Y ~ a * b", each, sp=[1e-8] * 6, **ROUGH) for each in (data, recoded)]
    fits.append(famm.autofit("Y ~ a:b", data, sp=[1e-8] * 6, **ROUGH))
    for other in fits[1:]:
        np.testing.assert_allclose(
            np.log(other.anova()["p_value"]), np.log(fits[0].anova()["p_value"]), rtol=1e-3
        )


def test_factorial_tests_keep_their_size():
    options = {"t_basis": 12, "intercept_basis": 12, "sp": [1e-3] * 6, "cov": "cr2"}
    studies = (factorial(seed, crossing=0) for seed in range(60))
    p_values = np.array([famm.fit("Y ~ a * b", each, **options).anova()["p_value"] for each in studies])
    assert (stats.binom.sf(np.sum(p_values[:, [0, 2]] < 0.1, axis=0), 60, 0.1) > 0.01).all()
    assert np.mean(p_values[:, [0, 2]] < 0.1) > 0.03 and np.mean(p_values[:, 1] < 0.05) > 0.9


def test_an_empty_cell_has_no_mean():
    data = factorial()
    kept = ~((data["a"] == "v") & (data["b"] == "r"))
    data = {name: values[kept] for name, values in data.items()}
    assert len(famm.autofit("Y ~ a + b", data).means(["a", "b"])) == 6 * len(GRID)
    with pytest.warns(famm.FammWarning):
        model = famm.autofit("Y ~ a * b", data)
        assert set(model.means("b")["b"]) == {"p", "q"}
    with pytest.raises(famm.ModelError, match="No curve has a = v, b = r"):
        model.anova()


def test_a_term_has_no_answer_where_it_needs_an_empty_cell(tmp_path):
    def without(level, **options):
        kept = ~((data["a"] == "v") & (data["b"] == level))
        with pytest.warns(famm.ModelWarning):
            return famm.autofit("Y ~ a * b", {name: each[kept] for name, each in data.items()}, **options)

    data = factorial()
    with pytest.warns(famm.ModelWarning, match=r"No curve has \(a = v, b = r\)"):
        table = without("r", sp=[1e-8] * 6, **ROUGH).average("a:b", between=(32, 32))
    cells = pd.Series(data["Y"][:, 8]).groupby([data["a"], data["b"]]).mean()
    effects = cells["v"] - cells["u"]
    assert table["estimate"].item() == pytest.approx(effects["q"] - effects["p"], abs=0.02)
    without("r").save(tmp_path / "m", data=False)
    with pytest.warns(famm.ModelWarning, match="never occur together"):
        assert famm.load(tmp_path / "m").average("a:b")["b"].tolist() == ["q"]
    model = without("p")
    for ask in (model.average, model.windows):
        with pytest.raises(famm.ModelError, match="a cannot be estimated"):
            ask("a")


def test_means_that_nested_factors_leave_open_are_refused():
    data = factorial()
    data["arm"] = np.where(data["b"] == "p", "one", "two")
    with pytest.warns(famm.ModelWarning):
        model = famm.fit("Y ~ a + arm + b", data, cov="cr2")
    for ask in (
        lambda: model.means("arm"),
        lambda: model.average({"arm": "one"}, {"arm": "two"}),
        model.anova,
    ):
        with pytest.raises(famm.ModelError, match="nested"):
            ask()
    assert len(model.means("a", at={"arm": "two", "b": "q"})) == 2 * len(GRID)
    np.testing.assert_allclose(model.average({"a": "v"}, {"a": "u"})["se"], model.average("a")["se"])


def test_influence_is_the_change_on_leaving_a_subject_out():
    rng, g = np.random.default_rng(0), np.repeat(list("abcdefgh"), 6)
    x, trial = np.tile([0.0, 1.0], 24), np.tile(np.arange(6), 8)
    y = smooth_noise(rng, 48)[:, ::4]
    y[39] += 9
    data = {"Y": y, "x": x, "g": g, "trial": trial}
    model = famm.autofit("Y ~ x + re(g)", data, t_basis=10, intercept_basis=10)
    table, whole = model.influence("x", most=2), model.coef("x")
    assert table["name"].tolist()[::2] == ["g", "g g, trial 3"]
    row = table.iloc[0]
    options = {"t_basis": 10, "intercept_basis": 10, "sp": model.sp.to_numpy()}
    rests = ({name: values[g != left] for name, values in data.items()} for left in "gabcdefh")
    refits = (famm.autofit("Y ~ x + re(g)", rest, **options) for rest in rests)
    changes = np.array([each.coef("x")["estimate"] - whole["estimate"] for each in refits])
    # As in DFBETAS, the spread is that of the other seven subjects.
    change = changes[0] / (
        whole["se"].to_numpy() * changes[1:].std(axis=0, ddof=1) / changes.std(axis=0, ddof=1)
    )
    assert row["shift"] == pytest.approx(change[np.argmax(np.abs(change))], rel=0.01)
    assert "g g, trial 3" in model.check().get_supxlabel()
    pyplot.close("all")


def test_a_scalar_response_has_the_classical_answers():
    rng, arm = np.random.default_rng(0), np.repeat(["a", "b"], 9)
    y = rng.normal(size=18) + (arm == "b")
    model, expected = (
        famm.fit("y ~ arm", {"y": y, "arm": arm}, cov="cr2"),
        stats.ttest_ind(y[9:], y[:9]).pvalue,
    )
    for table in (model.average("arm"), model.pairwise("arm"), model.anova()):
        assert "t" not in table and table["p_value"].item() == pytest.approx(expected, rel=1e-3)
    np.testing.assert_allclose(model.means("arm", plot=True)["estimate"], y.reshape(2, 9).mean(axis=1))
    assert model.power("arm", groups=128, effect=0.5 * y.reshape(2, 9).std(axis=1, ddof=1).mean())[
        "power"
    ].item() == pytest.approx(0.8, abs=0.04)
    with pytest.raises(famm.ModelError, match="no windows"):
        model.windows("arm")
    pyplot.close("all")


QUESTIONS = {
    "windows": lambda model, **more: model.windows("b", **more),
    "clusters": lambda model, **more: model.windows({"b": "r"}, {"b": "p"}, method="cluster", **more),
    "average": lambda model, **more: model.average("a:b", between=(20, 40), **more),
    "peak": lambda model, **more: model.average("a", kind="peak", derivative=1, **more),
    "means": lambda model, **more: model.means(["a", "b"], **more),
    "pairwise": lambda model, **more: model.pairwise("b", simultaneous=True, **more),
    "anova": lambda model, **more: model.anova(**more),
    "power": lambda model, **more: model.power("b", groups=[20], **more),
    "influence": lambda model, **more: model.influence(**more),
}


@pytest.mark.filterwarnings("ignore:. is in an interaction")
@pytest.mark.parametrize("name", QUESTIONS)
def test_each_answer_has_a_plot_and_survives_saving(model, name, tmp_path):
    ask = QUESTIONS[name]
    table = ask(model, plot=True)
    (number,) = pyplot.get_fignums()
    pyplot.figure(number).canvas.draw()
    pyplot.close(number)
    model.save(tmp_path / "m")
    pd.testing.assert_frame_equal(ask(famm.load(tmp_path / "m")), table)
    model.save(tmp_path / "m", data=False)
    if name in ("windows", "average", "peak", "power"):
        kept = table.columns.drop("effect_size", errors="ignore")
        pd.testing.assert_frame_equal(ask(famm.load(tmp_path / "m"))[kept], table[kept])
    else:
        with pytest.raises(famm.ModelError, match="without its training data"):
            ask(famm.load(tmp_path / "m"))


@pytest.mark.filterwarnings("ignore:. is in an interaction")
def test_plots_show_the_tables_numbers(model):
    axes = pyplot.subplots(1, 2)[1]
    table = model.windows("b", plot=axes)
    spans = [
        each.get_patch_transform().transform(each.get_path().vertices)[:, 0]
        for ax in axes
        for each in ax.patches
    ]
    np.testing.assert_allclose([(each.min(), each.max()) for each in spans], table[["start", "end"]])
    assert len(table) and axes[0].get_ylim() == axes[1].get_ylim()
    line = model.plot("a", derivative=1).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), model.coef("a", derivative=1)["estimate"])
    pyplot.close("all")
