"""Files of each released format open and give the numbers that they gave when they were written."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from support import saved_studies, third_party
from support.saved_models import MODELS, data, fitted, results

import famm_core as famm
from famm_core import testing
from famm_core.fitting.rivals import Rivals
from famm_core.inference import summary
from famm_core.results import level_scatter, level_variation
from famm_core.results.solving import refit
from famm_core.results.working import deviance, extra_parameters, null_deviance
from famm_core.storage import version_1
from famm_core.storage.recipe import saved_options, with_problem
from famm_plugins.families import ScaledT

VERSION_1 = Path(__file__).parent / "version_1"


@pytest.fixture
def uncorrected(monkeypatch):
    """Undo what corrects version 1's results: better optima, the variation between levels, the share explained."""
    monkeypatch.setattr(Rivals, "checked", lambda self, found, *_: found)
    monkeypatch.setattr(level_scatter, "_share_of_levels", lambda *_: 0.0)
    monkeypatch.setattr(level_variation, "of_part", lambda *_, **__: [])
    monkeypatch.setattr(summary, "explained_share", lambda fit: 1 - deviance(fit) / null_deviance(fit))


@pytest.mark.usefixtures("uncorrected")
@pytest.mark.parametrize("name", MODELS)
def test_version_1(name):
    with np.load(VERSION_1 / "expected.npz") as expected:
        np.testing.assert_allclose(
            results(famm.load(VERSION_1 / f"{name}.famm")), expected[name], rtol=1e-5, atol=1e-8
        )


@pytest.mark.usefixtures("uncorrected")
@pytest.mark.filterwarnings("ignore::famm_core.DataWarning")
@pytest.mark.parametrize("file", saved_studies.FILES)
def test_version_1_of_options_other_packages_and_no_data(file):
    model = famm.load(VERSION_1 / f"{file}.famm", registry=third_party.registry())
    with np.load(VERSION_1 / "expected_studies.npz") as expected:
        for kind, found in saved_studies.results(model).items():
            wanted = expected[f"{file.removesuffix('_bare')} {kind}"]
            if kind == "terms" and "clusters by" in str(model.summary()):
                # Version 1 had a clustered test without power, so only the edf and sizes are to agree.
                found, wanted = found[:, :2], wanted[:, :2]
            np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-8, err_msg=kind)


@pytest.mark.filterwarnings("ignore::famm_core.DataWarning")
@pytest.mark.parametrize("name", MODELS)
def test_round_trips_of_every_class(name, tmp_path):
    model = fitted(name)
    np.testing.assert_allclose(
        results(pickle.loads(pickle.dumps(model))), results(model), rtol=1e-7, atol=1e-10
    )
    model.save(tmp_path / "bare.famm", data=False)
    bare, new = famm.load(tmp_path / "bare.famm"), data() | {"curve": np.arange(20)}
    assert str(bare.summary()) == str(model.summary())
    np.testing.assert_allclose(bare.predict(new).se, model.predict(new).se, rtol=1e-7)


@pytest.mark.usefixtures("uncorrected")
@pytest.mark.parametrize("name", saved_studies.MODELS)
def test_version_1_refits_as_the_model_did_before_it_was_saved(name):
    found = saved_studies.refits(famm.load(VERSION_1 / f"{name}.famm", registry=third_party.registry()))
    with np.load(VERSION_1 / "expected_studies.npz") as expected:
        np.testing.assert_allclose(found, expected[f"{name} refits"], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_version_1_refits_to_the_same_estimates(name):
    saved = famm.load(VERSION_1 / f"{name}.famm")._fit
    again = refit(saved, saved.problem.formula)
    # Version 1 stopped at a worse optimum of these.
    gain = {
        "limits": 0.9275,
        "scores": 5.9542,
        "irregular": 1.3305,
        "scalars": 0.0878,
        "integrals": 16.4069,
    }.get(name, 0)
    assert again.solution.criterion == pytest.approx(saved.solution.criterion - gain, abs=1e-3)
    assert extra_parameters(again) == pytest.approx(extra_parameters(saved), abs=1e-3)


@pytest.mark.filterwarnings("ignore::famm_core.DataWarning")
@pytest.mark.parametrize("file", saved_studies.FILES)
def test_version_1_survives_being_saved_again(file, tmp_path):
    old = famm.load(VERSION_1 / f"{file}.famm", registry=third_party.registry())
    old.save(tmp_path / "new.famm")
    new = famm.load(tmp_path / "new.famm", registry=third_party.registry())
    assert str(new.summary()) == str(old.summary())
    assert (new._fit.problem is None) == file.endswith("_bare")


def test_folds_of_version_1_warn_if_the_terms_cannot_be_recovered():
    famm.load(VERSION_1 / "groups.famm").cross_validate(2)
    with pytest.warns(famm.ModelWarning, match="keeps the knots"):
        famm.load(VERSION_1 / "fields.famm").cross_validate(2)


def test_lost_terms_are_recovered_where_the_intercept_shares_their_basis():
    basis = {"k": 5, "m": (2, 1)}
    model = famm.fit("Y ~ u + pcre(g)", testing.sample_data(), t_basis=basis, intercept_basis=basis)
    problem = model._fit.problem
    lost = famm.Model(with_problem(model._fit, saved_options(problem), None, problem.options.registry))
    assert lost.cross_validate(2).rmse == pytest.approx(model.cross_validate(2).rmse)


@pytest.mark.parametrize("given", [{}, {"df": 4.5}, {"scale": 0.3}, {"df": 4.5, "scale": 0.3}])
def test_version_1_s_count_tells_which_parameters_were_given(given):
    model = famm.fit("Y ~ c(u)", data(), family={"name": "scat"} | given, **saved_studies.SMALL)
    assert version_1.options_of(model._fit)["family"] == ScaledT(**given)


def test_a_bootstrap_is_kept(tmp_path):
    model = fitted("irregular").bootstrap(20)
    model.save(tmp_path / "model.famm")
    np.testing.assert_allclose(results(famm.load(tmp_path / "model.famm")), results(model))
