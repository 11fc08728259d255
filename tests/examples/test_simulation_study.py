import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest


def test_the_design_has_the_papers_1920_cases(example):
    study = example("simulation_study")
    cases = pd.DataFrame(study.design(study.SETTINGS, 10, seed=1))
    assert len(cases) == cases["seed"].nunique() == 1920
    assert (cases.groupby(list(study.SETTINGS)).size() == 10).all()


def test_rimse_averages_each_curves_own_ratio(example):
    truth = np.array([[1.0, -1.0], [2.0, 2.0]])
    assert example("simulation_study").errors(truth + 1, truth) == {
        "rimse": (1 + 1 / 4) / 2,
        "pooled": 1 / 2.5,
    }


def test_the_log_linear_model_recovers_known_factors(example):
    summary = example("simulation_summary")
    fits = pd.DataFrame(itertools.product([1, 5], repeat=5), columns=summary.FACTORS)
    fits = fits.assign(scenario=1, effect="y", rimse=0.3 / fits["snr_noise"] ** 2 / fits["groups"])
    factors = summary.log_linear(fits).set_index("setting")["factor"]
    assert factors.to_dict() == pytest.approx(
        {"baseline": 0.3, "snr_noise=5": 1 / 25, "groups=5": 1 / 5}
        | dict.fromkeys(["per_group=5", "snr_random=5", "points=5"], 1)
    )


def test_a_small_study_gives_the_same_in_two_processes_as_in_one(example, tmp_path):
    study = example("simulation_study")
    small = {"groups": [10], "per_group": [5], "points": [20], "snr_random": [1], "snr_noise": [2, 5]}
    options = [word for name, values in small.items() for word in (f"--{name.replace('_', '-')}", *values)]
    command = [sys.executable, study.__file__, tmp_path, "--replications", 1, "--t-size", 8, *options]
    subprocess.run([str(word) for word in command], check=True)

    fits = pd.read_csv(tmp_path / "fits.csv")
    cases = study.design(study.SETTINGS | small, 1, seed=1)
    alone = pd.DataFrame([row for case in cases for row in study.replicate(case, 8)])
    pd.testing.assert_frame_equal(
        fits.drop(columns="seconds"), alone.drop(columns="seconds"), check_dtype=False
    )
    splines = fits[fits["variant"] == "spline"].groupby("effect")
    assert set(splines.groups) == set(example("simulation_summary").EFFECTS)
    assert (splines["pooled"].median() < 0.15).all()
    assert (splines["coverage"].mean() > 0.8).all()
    assert len(list(tmp_path.glob("*.png"))) == 2
