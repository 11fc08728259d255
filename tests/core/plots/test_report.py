"""What the report says, against what the model answers and what the data hold."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support.balanced import T, smooth_noise

import famm_core as famm
from famm_core.plots.canvas import render
from famm_core.plots.report import page
from famm_core.plots.report.command_words import for_command_line
from famm_core.plots.report.conditions import condition_panels
from famm_plugins.families import Gamma

GRID = T[::4]
PEAK = np.exp(-0.5 * ((GRID - 40) / 6) ** 2)


def study(arms=("saline", "vehicle"), height=-3):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(16), 2)
    arm = np.array(arms)[subject % 2]
    y = smooth_noise(rng, 32)[:, ::4] + np.outer(subject % 2, height * PEAK)
    return {"Y": y, "arm": arm, "subject": subject, "visit": np.tile([1, 2], 16), "z": rng.uniform(size=32)}


@pytest.fixture
def text_of(monkeypatch):
    """Read a report without drawing its figures, which takes most of its time."""
    monkeypatch.setattr(
        page, "figures", lambda panels, **_: html.escape(" | ".join(each.title for each in panels))
    )
    return lambda model, **options: html.unescape(re.sub(r"<[^>]*>", " ", model.report(**options)))


def test_the_page_is_escaped_and_leaves_no_figure():
    data = study(("a", 'z"><script>'))
    written = famm.autofit("Y ~ arm", data).report(command="famm <script>")
    assert "<script>" not in written and "&lt;script&gt;" in written
    assert written.count('src="') == written.count('src="data:image/png') > 3
    assert not pyplot.get_fignums()


def test_it_says_where_how_large_and_against_what(text_of, tmp_path):
    data = study()
    data["Y"][5] = np.nan
    with pytest.warns(famm.DataWarning):
        model = famm.autofit("Y ~ arm + re(subject)", data, grid=GRID)
    text, row = text_of(model, between=(32, 48)), model.windows("arm").iloc[0]
    assert (
        f"With arm = vehicle, compared with arm = saline, Y is lower from t = {row.start:.0f} to {row.end:.0f} "
        f"(by up to {-row.peak:.3g}, at {row.peak_t:.0f}"
    ) in text
    assert f"−{-model.average('arm', between=(32, 48))['estimate'].item():.3g}" in text
    assert "16, told apart by subject" in text and "1 of 32 curves (subject 2, visit 2)" in text
    assert "1 lack Y" in text and "CR2; 16 clusters by subject" in text and "Curve " not in text
    assert "were chosen by restricted maximum likelihood, and then" in text
    model.save(tmp_path / "m", data=False)
    assert "compared with arm = saline, Y is lower from" in text_of(famm.load(tmp_path / "m"))


def test_a_fit_that_cannot_be_trusted_says_so_first(text_of):
    model = famm.fit("Y ~ arm", study(height=-8), grid=GRID)
    text = text_of(model)
    assert text.index("too stiff") < text.index("independent evidence") < text.index("The data")
    assert "chosen by restricted maximum likelihood." in text
    assert "fixed in advance" in text_of(famm.fit("Y ~ arm", study(), sp=[1, 1]))
    assert "CR2" not in text and 'cov="cr2"' in text
    worded = text_of(model, command="famm fit a.csv 'Y ~ arm'")
    assert "--cov cr2" in worded and "cov=" not in worded and "famm fit a.csv" in worded


def test_an_effect_beside_an_interaction_is_said_to_hold_at_the_reference(text_of):
    text = text_of(famm.autofit("Y ~ arm * factor(visit) + s(z, k=4)", study(), grid=GRID, t_basis=12))
    assert "arm, at factor(visit) = 1 only: " in text
    assert "Averaged over the 2 levels of visit, there is evidence of an effect" in text
    assert re.search(r"At visit = 2, with arm = vehicle, compared with arm = saline, Y is lower from", text)
    assert "s(z, k=4): no clear effect" in text and "not clearly different from zero at any one place" in text


@pytest.mark.parametrize("youngest", [0, 40, 40 + GRID / 9], ids=["from zero", "adults", "along t"])
def test_an_effect_that_would_hold_at_age_zero_is_averaged_over_age(text_of, youngest):
    data = study()
    data["age"] = np.add.outer(20 * (data["z"] - data["z"].min()), youngest)
    model = famm.autofit("Y ~ arm * age", data, grid=GRID, t_basis=12, cluster="subject")
    settings = [data | {"arm": np.full(32, arm)} for arm in ("vehicle", "saline")]
    difference = np.subtract(*(np.asarray(model.predict(each)).mean(axis=0) for each in settings))
    text = text_of(model, between=(40, 40))
    assert "arm, averaged over age: evidence of an effect" in text and "at age = 0" not in text
    assert f"(by up to {-difference.min():.3g}, at {GRID[difference.argmin()]:.0f}" in text
    assert re.search(rf"averaged over age +40 to 40 +−{-difference[10]:.3g} ", text)


def test_window_means_of_an_interaction_are_given_level_by_level(text_of):
    data, options = study(), {"t_basis": 26, "intercept_basis": 26, "sp": [1e-8] * 4, "cluster": "subject"}
    text = text_of(famm.autofit("Y ~ arm * factor(visit)", data, grid=GRID, **options), between=(40, 40))
    cells = pd.Series(data["Y"][:, 10]).groupby([data["arm"], data["visit"]]).mean()
    first, second = cells["vehicle"] - cells["saline"]
    for name, mean in (
        (r"vehicle less saline \[visit = 2\]", second),
        ("between differences.*?", second - first),
    ):
        assert float(re.search(rf"{name} +40 to 40 +(\S+)", text)[1].replace("−", "-")) == pytest.approx(
            mean, abs=0.01
        )
    assert "This tests whether the effect of arm depends on visit" in text


def test_a_term_is_not_told_as_more_than_it_is(text_of):
    formula = "Y ~ arm:factor(visit) + z + I(z^2)"
    text = text_of(famm.autofit(formula, study(), grid=GRID, t_basis=8, cluster="subject"))
    assert "no test of an interaction" in text and "depends on" not in text
    assert "The term I(z^2) adds to this effect" in text


def test_an_effect_at_an_empty_reference_cell_is_not_told(text_of):
    data = study(height=-8) | {"dose": np.tile(list("prprqrqr"), 4)}
    data = {name: each[(data["arm"] == "saline") | (data["dose"] != "p")] for name, each in data.items()}
    with pytest.warns(famm.ModelWarning):
        text = text_of(famm.autofit("Y ~ arm * dose + re(subject)", data, grid=GRID, t_basis=12))
    assert "arm, at dose = p: cannot be estimated" in text and "(arm = vehicle, dose = p)" in text
    assert "Averaged over the 2 levels of dose that have every level of arm, there is evidence" in text
    assert "At dose = r, with arm = vehicle, compared with arm = saline, Y is lower" in text


def test_without_an_intercept_levels_are_still_compared(text_of):
    data = study(height=0)
    data["Y"] += 10
    text = text_of(famm.autofit("Y ~ 0 + arm + re(subject)", data, grid=GRID))
    assert "arm: no clear effect" in text and "compared with arm = saline, Y is nowhere clearly" in text


def test_paired_differences_are_tested_against_zero(text_of):
    y = study()["Y"][2::4]
    text = text_of(famm.autofit("Y ~ 1", {"Y": y}, grid=GRID))
    assert "The mean, against zero: evidence" in text and "The mean of Y is below zero from" in text


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_effects_on_a_logarithm_are_told_as_factors(text_of, family):
    rng, x = np.random.default_rng(0), np.tile([0.0, 1.0], 30)
    mean = np.outer(0.6 - 0.4 * x, np.ones(20))
    y = rng.poisson(mean) if family == "poisson" else rng.binomial(1, mean)
    means = np.array([y[x == level].mean() for level in (0, 1)])
    ratio = np.divide(*(means if family == "poisson" else means / (1 - means)))
    text = text_of(famm.fit("Y ~ c(1) + c(x) - 1", {"Y": y, "x": x}, family=family))
    assert (
        f"{', as odds,' * (family == 'binomial')} is estimated to be lower by a factor of {ratio:.3g} "
        in text
    )


def test_ignored_subjects_get_a_red_box(text_of):
    text = text_of(famm.autofit("Y ~ arm", study(), grid=GRID))
    assert text.index("Add + re(subject)") < text.index("The data")


def test_a_stretch_that_one_condition_lacks_is_named(text_of):
    data = study()
    data["Y"][data["arm"] == "vehicle", 20:] = np.nan
    text = text_of(famm.autofit("Y ~ arm + re(subject)", data, grid=GRID))
    assert "at arm = vehicle for t from 76 to 100" in text and "at arm = saline for" not in text


def test_a_decreasing_link_turns_the_words_round(text_of):
    rng, x = np.random.default_rng(0), np.tile([0.0, 1.0], 20)
    y = rng.gamma(20, (1 + x[:, None]) / 20, (40, 20))
    model = famm.fit("Y ~ c(x)", {"Y": y, "x": x}, family=Gamma(link="inverse"))
    assert model.coef("x")["estimate"].item() < 0
    assert "With x = 1, compared with x = 0, Y is estimated to be higher" in text_of(model)


def test_the_call_repeats_the_fit(text_of, tmp_path):
    data = study()
    frame = pd.DataFrame(data.pop("Y")).assign(**data).melt(list(data), var_name="time", value_name="Y")
    frame.to_csv(tmp_path / "study.csv", index=False)
    read = famm.read(tmp_path / "study.csv", curve=["subject", "visit"], t="time")
    model, names = famm.autofit("Y ~ arm", read, t_basis=9, cluster="subject"), {}
    text = text_of(model)
    exec(text[text.index("import famm_core") :].strip(), names)
    pd.testing.assert_frame_equal(names["model"].coef("arm"), model.coef("arm"))
    model.save(tmp_path / "m")
    assert famm.load(tmp_path / "m").plot_fitted(5).axes[0].get_title("left") == "subject 2, visit 2"
    pyplot.close("all")


def test_the_dots_are_each_conditions_observed_means():
    data = study()
    model = famm.fit("Y ~ arm", data, grid=GRID)
    lines = render(condition_panels(model._fit), pyplot=False).axes[0].lines
    for (dots, line), arm in zip((lines[:2], lines[2:]), ("saline", "vehicle"), strict=True):
        np.testing.assert_allclose(dots.get_ydata(), data["Y"][data["arm"] == arm].mean(axis=0))
        np.testing.assert_allclose(line.get_ydata(), np.asarray(model.fitted())[data["arm"] == arm][0])


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ('Use autofit, or cov="cr2".', "Use famm autofit, or --cov cr2."),
        ("Model it with rho=.", "Model it with --rho."),
        ("Give curve=['a', 'b c'] and transpose=False.", "Give --curve a --curve 'b c' and --no-transpose."),
        ("Pass na=-999, or a larger t_basis.", "Pass --na -999, or a larger --t-basis."),
        ("Write s(z, t_basis=8) or --t-basis 8.", "Write s(z, t_basis=8) or --t-basis 8."),
    ],
)
def test_advice_is_reworded_as_flags(python, command):
    assert for_command_line(python) == command


def test_a_scalar_response_has_windows_along_its_covariate(text_of):
    rng = np.random.default_rng(0)
    x, u = smooth_noise(rng, 200, fwhm=10)[:, ::4], rng.normal(size=200)
    data = {"y": -x @ PEAK + rng.normal(size=200), "X": x, "s": GRID, "u": u}
    model = famm.autofit("y ~ ff(X, xind=s) + u", data)
    band, windows = model.coef("X", simultaneous=True), model.windows("X")
    row = windows.loc[windows["peak"].idxmin()]
    np.testing.assert_array_equal(band["s"].between(row.start, row.end), band["upper"] < 0)
    assert row.start < 40 < row.end and len(model.windows("X", method="cluster"))
    area = model.average("X", kind="area", between=(20, 60)).iloc[0]
    assert area.lower < -PEAK.sum() < area.upper
    text, slope = text_of(model), model.coef("u").iloc[0]
    assert f"of X over one unit of s, y is lower from s = {row.start:.0f} to {row.end:.0f}" in text
    whole = model.average("X", kind="area")["estimate"].item()
    assert f"of X all along s, y is estimated to be lower by {-whole:.3g}" in text
    assert f"{-slope.lower:.3g} lower" in text and f"{slope.upper:.3g} higher" in text


def test_a_stretch_without_data_is_marked(text_of):
    data = study()
    data["Y"][:, 14:19] = np.nan
    model = famm.autofit("Y ~ arm + re(subject)", data, grid=GRID)
    text = text_of(model)
    assert "for t from 52 to 76" in text and "arm = saline (8 of the 16 by subject, with 16 curves)" in text
    model.windows("arm", plot=True)
    for figure in (pyplot.gcf(), model.plot("arm"), model.plot("arm", derivative=1)):
        (hatched,) = (each for each in figure.axes[0].patches if each.get_hatch())
        assert (hatched.get_x(), hatched.get_width()) == (52, 24)
    pyplot.close("all")
    assert "No data" not in text_of(famm.autofit("Y ~ arm", study(), grid=np.geomspace(1, 1000, len(GRID))))
