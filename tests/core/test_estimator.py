import pandas as pd
import pytest
from support.studies import study

from famm_core.estimator import FunctionalRegressor


def test_a_grouped_search_finds_the_true_model():
    selection = pytest.importorskip("sklearn.model_selection")
    data = study(gaps=0.1)
    table = pd.DataFrame({name: data[name] for name in "uag"})
    estimator = FunctionalRegressor("Y ~ 1", grid=data["t"])
    formulas = {"formula": ["Y ~ a", "Y ~ u + re(g)"]}
    search = selection.GridSearchCV(estimator, formulas, cv=selection.GroupKFold(2), error_score="raise")
    search.fit(table, data["Y"], groups=data["g"])
    assert search.best_params_ == {"formula": "Y ~ u + re(g)"}
    assert search.predict(table).shape == data["Y"].shape
