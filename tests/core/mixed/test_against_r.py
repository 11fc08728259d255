import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import famm_core as famm

FOLDER = Path(__file__).parent / "references"
FITS = json.loads((FOLDER / "fits.json").read_text())


@pytest.fixture(scope="module")
def data():
    table = pd.read_csv(FOLDER / "data.csv")
    return {**table.iloc[:, :-21], "X": table.iloc[:, -21:].to_numpy()}


@pytest.mark.parametrize("formula", [name for name in FITS if "|" in name])
def test_bars_equal_lme4(data, formula):
    model, expected = famm.fit(formula, data), FITS[formula]
    summary = model.summary()
    fixed = pd.concat([model.coef(term) for term in model.edf.index if "|" not in term])
    assert model.converged
    assert model.reml == pytest.approx(expected["reml"][0], abs=1e-4)
    np.testing.assert_allclose(fixed.estimate, expected["beta"], rtol=1e-3)
    np.testing.assert_allclose(fixed.se, expected["se"], rtol=1e-3)
    np.testing.assert_allclose(np.sort(summary.variance_components.sd), expected["sd"], rtol=1e-3, atol=2e-4)
    np.testing.assert_allclose(np.sort(model.parameters), expected["cor"], atol=1e-3)
    np.testing.assert_allclose(model.predict(data).mean[:40], expected["fitted"], rtol=1e-3, atol=1e-4)
    assert any("singular" in note for note in summary.notes) == expected["singular"][0]


@pytest.mark.parametrize(
    ("name", "formula", "tolerance"),
    [
        ("fs unrotated", 'wavy ~ s(z) + s(z, g, bs="fs", k=6)', 1e-3),
        ("ad", 'peak ~ s(z, bs="ad")', 2e-3),
        ("ff", "sum ~ ff(X, k=8) + (1 | g)", 1e-3),
    ],
)
def test_smooths_agree_with_mgcv(data, name, formula, tolerance):
    model, expected = famm.fit(formula, data), FITS[name]
    prediction = model.predict()
    assert model.edf.sum() == pytest.approx(expected["edf"][0], rel=tolerance)
    assert model.sigma2 == pytest.approx(expected["sigma2"][0], rel=tolerance)
    np.testing.assert_allclose(prediction.se[:60], expected["se"], rtol=tolerance)
    np.testing.assert_allclose(
        prediction.mean[:60], expected["fitted"], atol=tolerance * np.sqrt(model.sigma2)
    )


def test_the_rotation_of_mgcvs_unpenalised_functions_matters_little(data):
    fitted = famm.fit('wavy ~ s(z) + s(z, g, bs="fs", k=6)', data).fitted()[:60]
    assert (np.abs(fitted - FITS["fs"]["fitted"]) < 0.25 * np.array(FITS["fs"]["se"])).all()


def test_maximum_likelihood_equals_lme4s(data):
    model, expected = famm.fit("y ~ x + (x | g)", data, method="ML"), FITS["ML"]
    deviations = np.sort(model.summary().variance_components.sd)
    # The residual variance divides by N less the edf, and not by N, so the ratios to it are compared.
    np.testing.assert_allclose(
        deviations / deviations[-1], np.divide(expected["sd"], expected["sd"][-1]), rtol=1e-3
    )
    np.testing.assert_allclose(model.parameters, expected["cor"], atol=1e-3)
