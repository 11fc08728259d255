"""Answers that are right for the model and would still mislead."""

import numpy as np
import pytest
from support.balanced import T, smooth_noise

import famm_core as famm

GRID = T[::4]


def study(name="subject"):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(12), 4)
    y = (smooth_noise(rng, 48) + smooth_noise(rng, 12)[subject])[:, ::4] + 6 * (subject % 2)[:, None]
    data = {
        "Y": y,
        "arm": np.array(["a", "b"])[subject % 2],
        name: subject,
        "trial": np.tile(np.arange(4), 12),
    }
    return data | {"age": rng.uniform(20, 60, 48), "sex": np.tile(["f", "m"], 24), "site": subject // 3}


@pytest.mark.parametrize(
    ("name", "more", "written"),
    [("subject", "", "subject"), ("Mouse ID", "", "`Mouse ID`"), ("id", " + re(trial)", "id")],
)
def test_subjects_that_the_model_ignores_are_named(name, more, written):
    model = famm.autofit("Y ~ arm" + more, study(name), grid=GRID)
    with pytest.warns(famm.ModelWarning, match=rf"48 curves have only 12 values of {name}.*re\({written}\)"):
        model.average("arm")


@pytest.mark.parametrize(
    ("more", "options"), [(" + re(subject)", {}), (" + re(site)", {}), ("", {"cluster": "subject"})]
)
def test_subjects_that_it_allows_for_are_not(more, options):
    data = study() | {"id": np.arange(48) % 6, "patient": np.arange(48) % 2}
    famm.autofit("Y ~ arm" + more, data, grid=GRID, **options).average("arm")


def test_windows_end_where_the_data_do():
    data = study()
    data["Y"][:, 10:16] = np.nan
    model = famm.autofit("Y ~ arm + re(subject)", data, grid=GRID)
    np.testing.assert_array_equal(model.windows("arm")[["start", "end"]], [(0, 36), (64, 100)])
    np.testing.assert_array_equal(model.windows("arm", between=(50, 80))[["start", "end"]], [(64, 80)])
    assert model.windows("arm", between=(44, 56)).empty
    model.average("arm", between=(0, 36))
    with pytest.warns(famm.ModelWarning, match="no data for t from 36 to 64"):
        model.average("arm", between=(30, 50))


@pytest.mark.parametrize(
    ("other", "value", "words"),
    [("sex", "f", "sex = f. "), ("age", 0, "age = 0, which lies beyond the data")],
)
def test_a_term_in_an_interaction_says_where_it_holds(other, value, words):
    model = famm.autofit(f"Y ~ arm * {other} + re(subject)", study(), grid=GRID, t_basis=8)
    with pytest.warns(famm.ModelWarning, match=words):
        table = model.average("arm", between=(40, 40))
    there = model.contrast({"arm": "b", other: value}, {"arm": "a"})
    assert table["at"].item() == f"{other} = {value}"
    assert table["estimate"].item() == pytest.approx(there["estimate"][10])
    assert "at" not in model.average({"arm": "b"}, {"arm": "a"})
    with pytest.raises(famm.ModelError, match="give two settings"):
        model.average("arm", at={other: value})


def test_a_window_of_points_that_were_read_as_rows_names_the_remedy():
    with pytest.raises(famm.DataError, match="read the data with curve= and t="):
        famm.fit("y ~ 1", {"y": np.arange(9.0)}).average("Intercept", between=(2, 5))


def test_an_outlier_cannot_hide_in_the_error_that_it_causes():
    y = np.r_[np.random.default_rng(0).normal(size=11), 30]
    row = famm.fit("y ~ 1", {"y": y}, cov="cr2").influence().iloc[0]
    dfbetas = (y[:-1].mean() - y.mean()) / (y[:-1].std(ddof=1) / np.sqrt(12))
    assert row["shift"] == pytest.approx(dfbetas, rel=0.01)
