"""Bad data get an error that names the variable; incomplete curves are left out aloud."""

import numpy as np
import pandas as pd
import pytest
from support.studies import study, take

import famm_core as famm

FORMULA = "Y ~ u + s(z) + ff(X, xind=s) + re(g)"


def changed(name, position, value, dtype=None):
    values = study()[name].astype(dtype) if dtype else study()[name]
    values[position] = value
    return {name: values}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": np.ones(47)}, "u has 47 rows but Y has 48"),
        ({"X": study()["X"][:5]}, "X has 5 rows"),
        ({"t": np.arange(23)}, "23 points but Y has 24"),
        ({"s": np.arange(20)}, "X has 21 points but its grid has 20"),
        (changed("t", 3, 0), "grid of Y repeats"),
        (changed("s", 3, 0), "s repeats"),
        ({"t": study()["t"][::-1]}, "not increasing"),
        (changed("Y", (2, 5), np.inf), "Y is infinite at row 2, point 5"),
        (changed("X", (1, 0), -np.inf), "X is infinite at row 1"),
        (changed("u", 4, np.inf), "u is infinite at row 4"),
        (changed("u", 4, "high", object), "u holds the text 'high'"),
        (changed("u", 4, "n/a", str), "u holds numbers as text, such as 'n/a'"),
        (changed("Y", (0, 0), "oops", object), "Y holds the text 'oops'"),
        ({"z": study()["g"]}, r"s\(z\): z is a factor"),
        ({"X": study()["u"]}, "X holds one value for each curve"),
        ({"g": study()["X"]}, "g holds curves"),
        ({"Y": study()["u"]}, "response Y holds one value"),
        ({"Y": np.full((48, 24), np.nan)}, "No curve can be used"),
        ({"Y": np.ones((48, 4, 6))}, r"Y has shape \(48, 4, 6\)"),
        ({"Y": [[1.0, 2.0], [3.0]]}, "Y has rows of different lengths"),
        ({"g": np.zeros(48)}, "g has only one level"),
        ({"z": np.zeros(48)}, r"s\(z\)"),
        ({"X": np.ones((48, 21))}, "X is the same for all curves"),
        ({"u": study()["u"] * 1j}, "u holds complex"),
    ],
)
def test_errors_name_the_variable(change, message):
    data = study() | change
    with pytest.raises(famm.FammError, match=message):
        famm.fit(FORMULA, data, grid=data["t"])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (-np.ones(48), "negative"),
        (np.ones(7), "7 rows"),
        (np.full(48, np.nan), "missing"),
        (np.ones((48, 5)), "5 points"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(famm.DataError, match=f"weights.*{message}"):
        famm.fit("Y ~ u", study(), weights=weights)


def test_a_transform_outside_its_domain():
    with pytest.raises(famm.DataError, match=r"log\(u\) is undefined"):
        famm.fit("Y ~ log(u)", study())


def test_incomplete_curves_are_counted_and_keep_their_rows():
    data = study()
    data["Y"][3], data["u"][5], data["X"][8], data["v"][:] = np.nan, np.nan, np.nan, np.nan
    data["g"] = np.where(np.arange(48) == 9, None, data["g"])
    with pytest.warns(
        famm.DataWarning, match="4 of 48 curves are left out: 1 lack Y; 1 lack u; 1 lack X; 1 lack g"
    ):
        model = famm.fit(FORMULA, data)
    kept = np.setdiff1d(np.arange(48), [3, 5, 8, 9])
    fitted = np.asarray(model.fitted())
    assert fitted.shape == (48, 24) and np.isnan(fitted[[3, 5, 8, 9]]).all()
    np.testing.assert_allclose(fitted[kept], famm.fit(FORMULA, take(data, kept)).fitted(), atol=1e-8)
    np.testing.assert_array_equal(model.to_frame()["curve"].unique(), kept)


def test_a_data_frame_with_numbered_columns_equals_arrays():
    data = study()
    frame = (
        pd.DataFrame(data["Y"], columns=[f"Y_{k + 1}" for k in range(24)])
        .iloc[:, ::-1]
        .assign(u=data["u"], g=data["g"])
    )
    np.testing.assert_allclose(
        famm.fit("Y ~ u + re(g)", frame).fitted(), famm.fit("Y ~ u + re(g)", data).fitted()
    )


def test_fitting_leaves_the_data_as_they_were():
    data, untouched = study(gaps=0.1), study(gaps=0.1)
    famm.fit(FORMULA, data, weights="z").to_frame(se=True)
    np.testing.assert_equal(data, untouched)


def test_long_ids_stay_apart():
    data = study()
    ids = 2**60 + np.unique(data["g"], return_inverse=True)[1]
    assert famm.plan("Y ~ re(g)", data | {"g": ids}).terms.loc["re(g)", "coefficients"] == 8 * 5


def test_labelled_weights_follow_the_rows_of_a_data_frame():
    data = study()
    frame = pd.DataFrame(data["Y"]).add_prefix("Y_").assign(u=data["u"], w=data["z"])
    shuffled = frame.sample(frac=1, random_state=0)
    assert famm.fit("Y ~ u", shuffled, weights=frame["w"]).sigma2 == pytest.approx(
        famm.fit("Y ~ u", frame, weights="w").sigma2
    )
