import numpy as np
import pytest
from support.algebra import assert_same_fit
from support.studies import study, take

import famm_core as famm

DATA = study()


@pytest.mark.parametrize("shift", [0, 1e6])
def test_the_polynomials_are_orthonormal_with_a_positive_lead_as_in_r(shift):
    q, r = np.linalg.qr(np.vander(DATA["z"], 4, increasing=True))
    columns = dict(zip("pqr", (q * np.sign(np.diag(r))).T[1:], strict=True))
    model = famm.fit("Y ~ poly(z, 3)", DATA | {"z": DATA["z"] + shift})
    explicit = famm.fit("Y ~ p + q + r", DATA | columns)
    assert_same_fit(model, explicit)
    cubic = model.coef("poly(z, 3)").query("degree == '3'")
    np.testing.assert_allclose(cubic["estimate"], explicit.coef("r")["estimate"], atol=1e-4)


def test_raw_polynomials_are_the_powers():
    model = famm.fit("Y ~ c(poly(z, degree=2, raw=TRUE))", DATA)
    assert_same_fit(model, famm.fit("Y ~ c(z) + c(I(z^2))", DATA))


def test_new_data_get_the_training_polynomials(tmp_path):
    model = famm.fit("Y ~ a + poly(z, 2, by=a)", DATA)
    model.save(tmp_path / "m.famm")
    found = famm.load(tmp_path / "m.famm").predict(take(DATA, [3, 9])).mean
    np.testing.assert_allclose(found, np.asarray(model.fitted())[[3, 9]])


@pytest.mark.parametrize(
    ("term", "message"),
    [("poly(z, 0)", "whole number"), ("poly(z, u)", "one variable"), ("poly(n, 3)", "3 distinct values")],
)
def test_an_impossible_degree_is_refused(term, message):
    with pytest.raises(famm.FammError, match=message):
        famm.plan(f"Y ~ {term}", DATA | {"n": np.arange(48) % 3})
