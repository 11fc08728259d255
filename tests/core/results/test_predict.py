import numpy as np
import pandas as pd
import pytest
from support.studies import study, take

import famm_core as famm

DATA = study(gaps=0.05)


@pytest.fixture(scope="module")
def model():
    return famm.fit("Y ~ u + a + s(z) + re(g) + re(g, u)", DATA, grid=DATA["t"])


def test_points_residuals_and_fitted_values_agree(model):
    points, seen = model.to_frame(se=True), ~np.isnan(DATA["Y"])
    assert list(points) == ["curve", "t", "observed", "fitted", "residual", "eta", "se"]
    np.testing.assert_array_equal(points["observed"], DATA["Y"][seen])
    np.testing.assert_array_equal(points["fitted"], np.asarray(model.fitted())[seen])
    np.testing.assert_allclose(np.asarray(model.fitted()) + model.residuals(), DATA["Y"])
    np.testing.assert_allclose(points["se"], np.asarray(model.predict().se)[seen])


def test_terms_add_up(model):
    pieces = [np.asarray(model.predict(terms=label).mean) for label in model.edf.index]
    np.testing.assert_allclose(sum(pieces), model.fitted(), atol=1e-10)
    np.testing.assert_allclose(pieces[1], np.outer(DATA["u"], model.coef("u")["estimate"]), atol=1e-10)


def test_the_population_needs_no_group(model):
    new = pd.DataFrame({name: DATA[name] for name in ("u", "a", "z")})
    fixed = model.predict(terms=["1", "u", "a", "z"])
    np.testing.assert_allclose(model.predict(new, random=False).mean, fixed.mean)
    with pytest.raises(famm.DataError, match="no variable 'g'"):
        model.predict(new)


def test_a_new_grid_is_part_of_the_old(model):
    np.testing.assert_allclose(model.predict(grid=DATA["t"][3:9]).se, np.asarray(model.predict().se)[:, 3:9])


def test_an_unseen_level_is_zero_with_its_prior_variance(model):
    new = take(DATA, [0, 1]) | {"g": ["stranger", DATA["g"][1]]}
    with pytest.warns(famm.DataWarning, match="1 levels of g were not in the fit .stranger"):
        unseen = model.predict(new)
    population = model.predict(new, random=False)
    np.testing.assert_allclose(
        np.asarray(unseen.mean), [np.asarray(population.mean)[0], np.asarray(model.fitted())[1]]
    )
    assert (np.asarray(unseen.se)[0] > np.asarray(population.se)[0]).all()
    upper = [np.asarray(each.interval(kind="prediction").upper)[0] for each in (unseen, population)]
    np.testing.assert_allclose(*upper)


def test_smooth_residuals_belong_to_the_training_curves_alone():
    model = famm.fit("Y ~ u + re(curve)", DATA)
    np.testing.assert_allclose(model.predict(DATA).mean, model.fitted())
    np.testing.assert_allclose(
        model.predict({"u": DATA["u"][[4]], "curve": [4]}).mean, np.asarray(model.fitted())[[4]]
    )
    with pytest.warns(famm.DataWarning, match="not in the fit"):
        np.testing.assert_allclose(
            model.predict({"u": [1.0]}).mean, model.predict({"u": [1.0]}, random=False).mean
        )


@pytest.mark.parametrize(("new", "grid", "subject"), [({"z": [3.0]}, None, r"s\(z\)"), ({}, [0.5, 2], "t")])
def test_extrapolation_warns(model, new, grid, subject):
    with pytest.warns(famm.DataWarning, match=f"^{subject}: extrapolates"):
        model.predict(take(DATA, [0]) | new, grid=grid)


def test_a_row_without_a_covariate_is_nan(model):
    with pytest.warns(famm.DataWarning, match="1 rows lack u"):
        mean = np.asarray(model.predict(take(DATA, [0, 1]) | {"u": [np.nan, DATA["u"][1]]}).mean)
    assert np.isnan(mean[0]).all()
    np.testing.assert_allclose(mean[1], np.asarray(model.fitted())[1])


def test_an_unseen_level_of_a_fixed_factor_is_refused(model):
    with pytest.raises(famm.DataError, match=r"a has the level 'yess'.*Did you mean 'yes'"):
        model.predict(take(DATA, [0]) | {"a": ["yess"]})


def test_terms_are_found_by_label_or_by_their_own_variable(model):
    assert model.coef("s( z )").equals(model.coef("z"))
    with pytest.raises(famm.ModelError, match=r"could mean re\(g\) or re\(g, u\)"):
        model.coef("g")
    with pytest.raises(famm.ModelError, match="no term 'w'"):
        model.coef("w")


def test_an_offset_given_as_an_array_must_be_given_again():
    model = famm.fit("Y ~ u", DATA, offset=DATA["z"])
    with pytest.raises(famm.DataError, match="Pass offset="):
        model.predict(take(DATA, [0]))
    np.testing.assert_allclose(
        model.predict(take(DATA, [0]), offset=DATA["z"][:1]).mean, np.asarray(model.fitted())[:1]
    )


def test_one_curve_may_be_given_as_scalars(model):
    row = {name: DATA[name][0] for name in ("u", "a", "z", "g")}
    for new in (row, pd.Series(row)):
        np.testing.assert_allclose(model.predict(new).mean, np.asarray(model.fitted())[:1])


def test_a_contrast_is_the_difference_of_two_predictions_with_their_offsets():
    model = famm.fit("Y ~ u + offset(u + z)", DATA)
    first, second = {"u": 1.0, "z": 0.5}, {"u": 0.0, "z": 0.0}
    difference = np.asarray(model.predict(first).mean) - np.asarray(model.predict(second).mean)
    np.testing.assert_allclose(model.contrast(first, second)["estimate"], difference[0])
