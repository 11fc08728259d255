"""The two analyses, on made-up data with known effects and, where FAMM_DATA is set, on the real files."""

import os

import numpy as np
import pytest

import famm_core as famm
from famm_core import datasets

real_data = pytest.mark.skipif(not os.environ.get("FAMM_DATA"), reason="FAMM_DATA is not set")


def waves(rng, count, t, rank):
    return rng.normal(size=(count, rank)) @ np.cos(np.outer(np.arange(rank), t))


def test_dti_recovers_the_effect_of_disease_and_the_noise(example, tmp_path):
    rng, person = np.random.default_rng(0), np.repeat(np.arange(24), 3)
    t, case = np.linspace(0, np.pi, 30), person % 2
    cca = 0.5 - 0.1 * case[:, None] + 0.02 * waves(rng, 24, t, 3)[person] + rng.normal(0, 0.01, (72, 30))
    rcst = 0.5 + 0.05 * waves(rng, 72, t, 8) + rng.normal(0, 0.01, (72, 30))
    cca[0, 3] = rcst[:5, :4] = np.nan
    scans = {"cca": famm.Curves(cca), "rcst": famm.Curves(rcst), "case": case, "ID": person}

    with pytest.warns(famm.FammWarning, match="learned its eigenfunctions"):
        table = example("dti").analyse(scans | {"sex": np.where(person < 12, "female", "male")}, tmp_path)

    mixed = table.loc["spline intercepts"]
    assert table["converged"].all()
    assert mixed["MS effect"] == pytest.approx(-0.1, abs=3 * mixed["its se"])
    assert mixed["rmse"] == pytest.approx(0.01, rel=0.1)
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_weather_recovers_the_noise(example, tmp_path):
    rng, days = np.random.default_rng(0), np.arange(1, 366, 7)
    angle = 2 * np.pi * days / 365
    rain = 0.2 * waves(rng, 14, angle, 2) + rng.normal(0, 0.1, (14, len(days)))
    weather = {
        "log10precip": famm.Curves(rain, days),
        "Temperature.C": famm.Curves(waves(rng, 14, angle, 4) + waves(rng, 14, angle - 1, 4), days),
        "region": np.repeat(["east", "west"], 7),
        "place": np.array(list("abcdefghijklmn")),
        "N.latitude": rng.uniform(45, 70, 14),
        "W.longitude": np.linspace(55, 130, 14),
    }

    table = example("canadian_weather").analyse(weather, tmp_path)

    assert table["converged"].all()
    assert table.loc["Matern", "rmse"] == pytest.approx(0.1, rel=0.15)
    assert len(list(tmp_path.glob("*.png"))) == 2


@real_data
def test_the_real_scans_give_the_figures_of_the_manual(example, tmp_path):
    with pytest.warns(famm.FammWarning, match="learned its eigenfunctions"):
        table = example("dti").analyse(datasets.dti(), tmp_path)
    assert table["converged"].all()
    rmse = table.loc[["independence", "FPC intercepts", "spline intercepts"], "rmse"]
    assert list(rmse) == pytest.approx([0.058, 0.020, 0.033], abs=0.0005)


@real_data
def test_the_real_weather_gives_the_figures_of_the_manual(example, tmp_path):
    table = example("canadian_weather").analyse(datasets.canadian_weather(), tmp_path)
    assert table["converged"].all()
    explained = table.loc[["no smooth residuals", "Matern"], "explained"]
    assert list(explained) == pytest.approx([0.63, 0.77], abs=0.005)
    assert table.loc["Matern", "range's estimate"] == pytest.approx(380, abs=10)
