"""p-values, AIC and the restricted likelihood against the figures that mgcv/make.R produces."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import famm_core as famm

FOLDER = Path(__file__).parent / "mgcv"
TERMS = {"u": "u", "v": "v", "z": 's(z, bs="ps")', "g": 's(g, bs="re")'}
MODELS = pd.read_csv(FOLDER / "models.csv", index_col="model")


@functools.cache
def fitted(model):
    long = pd.read_csv(FOLDER / "data.csv")
    data = {name: long[name].to_numpy()[::20] for name in TERMS} | {"Y": long["y"].to_numpy().reshape(-1, 20)}
    return famm.fit("Y ~ " + " + ".join(TERMS[name] for name in model), data, grid=np.linspace(0, 1, 20))


@pytest.mark.parametrize(
    "expected",
    list(pd.read_csv(FOLDER / "terms.csv").itertuples()),
    ids=lambda row: row.model + ":" + row.term,
)
def test_wald_tests(expected):
    model = fitted(expected.model)
    found = model.summary().terms.loc[TERMS[expected.term]]
    assert found["edf"] == pytest.approx(expected.edf, abs=0.01)
    assert found["df"] == pytest.approx(expected.df, rel=0.005)
    # mgcv sums a weighted χ² where we take the χ² with the same mean and variance.
    assert np.log(found["p_value"]) == pytest.approx(np.log(expected.p_value), rel=0.05, abs=0.05)
    assert model.test(expected.term).p_value == found["p_value"]


@pytest.mark.parametrize("name", MODELS.index)
def test_aic(name):
    found, expected = famm.compare(fitted(name), fitted(name)).iloc[0], MODELS.loc[name]
    assert found["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=0.01)
    assert fitted(name).edf.sum() == pytest.approx(expected["edf"], abs=0.02)
    # The correction depends on the root of V that is differentiated, and mgcv's depends on the coefficients' order.
    correction = expected["corrected_edf"] - expected["edf"]
    assert found["edf"] - fitted(name).edf.sum() == pytest.approx(correction, rel=0.5)
    assert found["aic"] == pytest.approx(expected["aic"], abs=correction)


def test_restricted_likelihood_ratio():
    expected = MODELS.loc["uvz", "reml"] - MODELS.loc["uvzg", "reml"]
    assert fitted("uvzg").test("g").statistic == pytest.approx(expected, abs=0.01)
