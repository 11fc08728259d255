"""The ways to give the dependence between levels agree, and reach levels without data."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.algebra import SOLVERS, assert_same_fit
from support.studies import study, take

import famm_core as famm

A = np.eye(8, k=1) + np.eye(8, k=-1)
Q = np.diag(A.sum(axis=1)) - A
LEVELS = [f"g{code:03}" for code in range(8)]
SHUFFLED = [LEVELS[k] for k in (3, 0, 7, 1, 5, 2, 6, 4)]


def data():
    study_ = study()
    codes = np.unique(study_["g"], return_inverse=True)[1]
    study_["Y"] = np.outer(codes, 1 + study_["t"]) + 0.1 * np.random.default_rng(0).normal(size=(48, 24))
    return study_ | {"Q": Q, "position": codes * 1.0}


@pytest.mark.parametrize(
    ("term", "given"),
    [
        ("re(g, precision=G)", 5 * sparse.csr_matrix(Q)),
        ("re(g, precision=G)", pd.DataFrame(Q, LEVELS, LEVELS).loc[SHUFFLED, SHUFFLED]),
        ("re(g, neighbours=G)", A),
        ("re(g, neighbours=G)", {LEVELS[i]: [LEVELS[j] for j in np.flatnonzero(A[i])] for i in range(8)}),
        ("re(g, neighbours=G)", [list(np.flatnonzero(row)) for row in A]),
        ('re(g, correlation="rw1")', None),
        ('s(g, bs="mrf", xt=list(nb=G))', [list(np.flatnonzero(row) + 1) for row in A]),
        ('s(g, bs="mrf", k=8, xt=list(list(penalty=G), NULL))', Q),
        ('s(g, bs="mrf", xt=list(nb=G))', {LEVELS[i]: np.flatnonzero(A[i]) + 1 for i in range(8)}),
    ],
)
def test_spellings_of_one_field(term, given):
    assert_same_fit(
        famm.fit("Y ~ re(g, precision=Q)", data()), famm.fit(f"Y ~ {term}", data() | {"G": given})
    )


@pytest.mark.parametrize("given", ["position", "c(position, zero)", "by_level", "labelled"])
def test_exponential_correlation_on_a_line_is_ar1(given):
    by_level = np.arange(8.0)[:, None]
    more = {
        "zero": np.zeros(48),
        "by_level": by_level,
        "labelled": pd.DataFrame(by_level, LEVELS).loc[SHUFFLED],
    }
    spatial = famm.fit(f'Y ~ re(g, coordinates={given}, correlation="exponential", range=2)', data() | more)
    assert_same_fit(spatial, famm.fit(f'Y ~ re(g, correlation="ar1", rho={np.exp(-0.5)})', data()))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("how", ["labels", "categories"])
def test_a_level_without_data_lies_between_its_neighbours(solver, how):
    some = take(data(), data()["g"] != "g004")
    some |= (
        {"Q": pd.DataFrame(Q, LEVELS, LEVELS)}
        if how == "labels"
        else {"g": pd.Categorical(some["g"], LEVELS)}
    )
    prediction = famm.fit("Y ~ re(g, precision=Q)", some, solver=solver).predict({"g": ["g003", "g004"]})
    np.testing.assert_allclose(np.asarray(prediction.mean)[1], 4 * (1 + data()["t"]), rtol=0.1)
    assert (np.diff(np.asarray(prediction.se), axis=0) > 0).all()


def test_a_level_whose_curves_are_missing_keeps_its_place():
    gappy = data()
    gappy["Y"][gappy["g"] == "g004"] = np.nan
    with pytest.warns(famm.DataWarning, match="left out"):
        model = famm.fit("Y ~ re(g, coordinates=position)", gappy)
    np.testing.assert_allclose(
        np.asarray(model.predict({"g": ["g004"]}).mean)[0], 4 * (1 + data()["t"]), rtol=0.1
    )


def test_islands_and_separate_pieces():
    broken = A.copy()
    broken[[0, 1, 4, 5], [1, 0, 5, 4]] = 0
    with pytest.warns(famm.FammWarning, match="neighbour"):
        model = famm.fit("Y ~ re(g, neighbours=A)", data() | {"A": broken})
    np.testing.assert_allclose(model.fitted(), np.outer(data()["position"], 1 + data()["t"]), atol=0.15)


@pytest.mark.parametrize(
    ("term", "given", "message"),
    [
        ("re(g, precision=G)", np.eye(5), "5 levels but g has 8"),
        ("re(g, precision=G)", pd.DataFrame(np.eye(7), LEVELS[1:], LEVELS[1:]), "precision lacks: g000"),
        ("re(g, precision=G)", A, "semi-definite"),
        ("re(g, precision=Q, neighbours=G)", A, "do not go together"),
        ('re(g, correlation="ar1")', None, "needs rho"),
        ('re(g, correlation="matern")', None, "coordinates="),
        ("re(g, coordinates=u)", None, "differ within the level"),
        ('re(g, precision=Q, penalty="shrinkage")', None, "not linear"),
        ('s(g, bs="mrf", k=4, xt=list(penalty=Q))', None, "differs from the 8 levels"),
    ],
)
def test_bad_dependence(term, given, message):
    with pytest.raises(famm.FammError, match=message):
        famm.fit(f"Y ~ {term}", data() | {"G": given})


@pytest.mark.parametrize("prefix", ["", "V"])
def test_numbered_text_is_ordered_by_its_numbers(prefix):
    numbered = data() | {"k": [f"{prefix}{int(position) + 5}" for position in data()["position"]]}
    assert_same_fit(
        famm.fit("Y ~ re(g, precision=Q)", numbered), famm.fit('Y ~ re(k, correlation="rw1")', numbered)
    )
