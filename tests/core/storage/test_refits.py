"""A loaded model that holds its data refits as the original does."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from support import saved_models, saved_studies, third_party

import famm_core as famm
from famm_core import extend
from famm_core.design.bound_term import BoundTerm
from famm_core.results.solving import refit

pytestmark = pytest.mark.filterwarnings("ignore::famm_core.FammWarning")
DATA, SMALL = saved_studies.data(), saved_studies.SMALL


def reloaded(model, folder, **options):
    model.save(folder / "m", **options)
    return famm.load(folder / "m", registry=third_party.registry())


def has_terms(model):
    return not any(isinstance(term, BoundTerm) for term in model._fit.problem.formula.terms.values())


@pytest.mark.parametrize("name", saved_studies.MODELS)
def test_tests_folds_and_bootstraps_are_those_of_the_original(name, tmp_path):
    model = saved_studies.fitted(name)
    loaded = reloaded(reloaded(model, tmp_path), tmp_path)
    assert has_terms(loaded)
    np.testing.assert_allclose(
        saved_studies.refits(loaded), saved_studies.refits(model), rtol=1e-6, atol=1e-8
    )


@pytest.mark.parametrize("name", saved_models.MODELS)
def test_every_term_and_family_refits_to_the_same_criterion(name, tmp_path):
    model = saved_models.fitted(name)
    loaded = reloaded(model, tmp_path)
    assert has_terms(loaded) == (name != "limits")  # whose limits are a lambda
    again = refit(loaded._fit, loaded._fit.problem.formula)
    assert again.solution.criterion == pytest.approx(model._fit.solution.criterion, abs=1e-6)


def test_labelled_settings_and_clusters_are_kept(tmp_path):
    levels = np.unique(DATA["g"])[::-1]
    data = DATA | {"P": pd.DataFrame(np.diag([1.0, 2, 3, 4, 9]), levels, levels)}
    options = {"cov": "cluster", "cluster": pd.Series(np.arange(20) // 2), "sp": pd.Series({"u λ1": 3.0})}
    model = famm.fit("Y ~ u + c(re(g, precision=P))", data, **SMALL, **options)
    loaded = reloaded(model, tmp_path)
    assert has_terms(loaded)
    assert loaded.cross_validate(2).rmse == pytest.approx(model.cross_validate(2).rmse)
    assert loaded.test("u", "constant").p_value == pytest.approx(model.test("u", "constant").p_value)


def test_a_term_whose_class_is_missing_still_opens_and_refits(tmp_path):
    class Unsaveable:
        label, variables = "plain", ("g",)

        def bind(self, data, context):
            return context.registry.create("term", "re", "g")[0].bind(data, context)

    terms = [famm.default_registry().create("term", "1"), Unsaveable()]
    model = famm.fit(terms, DATA, response="Y", **SMALL)
    for copy in (reloaded(model, tmp_path), pickle.loads(pickle.dumps(model))):
        assert copy.test("plain").statistic == pytest.approx(model.test("plain").statistic)


def test_a_model_opens_and_refits_after_its_plugin_s_term_has_changed(tmp_path):
    @attrs.frozen
    class LaterPeak:
        variable: str
        required: int

    model, later = saved_studies.fitted("third_party"), third_party.registry()
    later.add("record", "support:Peak", extend.Record(LaterPeak))
    model.save(tmp_path / "m")
    loaded = famm.load(tmp_path / "m", registry=later)
    assert not has_terms(loaded)
    assert loaded.test("g").statistic == pytest.approx(model.test("g").statistic)


def test_a_model_without_its_data_says_why_it_cannot_refit(tmp_path):
    bare = reloaded(saved_studies.fitted("groups"), tmp_path, data=False)
    for refitting in (bare.bootstrap, bare.cross_validate, lambda: bare.test("re(g)")):
        with pytest.raises(famm.ModelError, match="without its training data"):
            refitting()
