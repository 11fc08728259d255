"""The tables of answers that the fitting commands write."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.balanced import bumps, smooth_noise

import famm_core as famm
from famm_cli.answers import for_folder
from famm_cli.run import main


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, arm = np.random.default_rng(0), np.tile(["=a", "b"], 12)
    y = (smooth_noise(rng, 24) + np.outer(arm == "b", bumps(3)))[:, ::5]
    frame = pd.DataFrame(y, columns=[f"Y.{k + 1}" for k in range(21)])
    frame.assign(arm=arm, age=rng.uniform(size=24)).to_csv("power.csv", index=False)


def test_the_folder_holds_the_models_answers(capsys):
    line = [
        "autofit",
        "power.csv",
        "Y ~ arm + age",
        "--window",
        "5:9",
        "--window",
        "13:17",
        "--power",
        "8,16",
    ]
    assert main([*line, "--rates", "--out", "."]) == 0
    model, averages = famm.load("model.famm"), pd.read_csv("answer-averages.csv")
    assert averages["term"].tolist() == ["arm", "age"] * 2 and "Averages" in capsys.readouterr().out
    assert averages["estimate"][2] == pytest.approx(model.average("arm", between=(13, 17))["estimate"].item())
    expected = {
        "windows": model.windows("arm"),
        "anova": model.anova(),
        "influence": model.influence(),
        "means-01-arm": model.means("arm"),
        "pairwise-01-arm": model.pairwise("arm", simultaneous=True),
        "rate-03-age": model.coef("age", derivative=1),
    }
    for name, table in expected.items():
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(pd.read_csv(f"answer-{name}.csv")[list(numbers)], numbers)
    assert len(pd.read_csv("answer-power.csv")) == 8
    assert set(pd.read_csv("answer-means-01-arm.csv")["arm"]) == {"'=a", "b"}
    assert "--window 13:17" in Path("report.html").read_text("utf-8")


def test_windows_are_printed_and_mistakes_are_named(capsys):
    assert main(["autofit", "power.csv", "Y ~ arm", "--window-test", "cluster"]) == 0
    assert "peak_t" in capsys.readouterr().out
    assert main(["autofit", "power.csv", "Y ~ arm", "--window", "5:99", "--out", "out"]) == 1
    assert "beyond the data" in capsys.readouterr().err and not Path("out").exists()
    with pytest.raises(SystemExit):
        main(["autofit", "power.csv", "Y ~ arm", "--window", "9:5"])


def test_the_table_holds_the_window_that_only_the_cluster_test_finds():
    noise = smooth_noise(np.random.default_rng(0), 7)[:, ::5]
    y = 1.4 + (noise - noise.mean(axis=0)) / noise.std(axis=0, ddof=1)  # t is 3.7 at every point.
    pd.DataFrame(y, columns=[f"Y.{k + 1}" for k in range(21)]).to_csv("few.csv", index=False)
    model = famm.autofit("Y ~ 1", famm.read("few.csv"))
    assert model.windows("Intercept").empty
    table = for_folder(model, Namespace(window_test=None, rates=False))["answer-windows.csv"]
    assert set(table["method"]) == {"cluster"}
    np.testing.assert_allclose(table["end"], model.windows("Intercept", method="cluster")["end"])


def test_an_empty_cell_leaves_the_other_cells_means_and_is_said_once(capsys):
    frame = pd.read_csv("power.csv").assign(dose=np.repeat(list("pqr"), 8))
    frame.query("arm != 'b' or dose != 'r'").to_csv("cells.csv", index=False)
    assert main(["autofit", "cells.csv", "Y ~ arm * dose", "--window", "5:9", "--out", "."]) == 0
    assert capsys.readouterr().err.count("arm is in an interaction") == 1
    assert set(pd.read_csv("answer-pairwise-01-arm-dose.csv")["dose"]) == {"p", "q"}
