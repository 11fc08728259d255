"""A constraint must never take part of the model away in silence."""

import re

import numpy as np
import pytest
from support.studies import study

import famm_core as famm

INTERCEPT = "the intercept, 1,"
LACKING = {
    "s(z, by=a)": "a",
    "c(a) + s(z, by=a)": "a",
    "s(z, by=b) + a": "b",
    "te(z, v, by=a)": "a",
    "ff(X, by=a)": "a",
    "ff(X, by=u)": "u",
    "sff(X, by=a)": "a",
    "ffpc(X, by=u)": "u",
    "sffpc(X, by=u)": "u",
    "s(W, by=a)": "a",
    "re(g) + re(g, u)": "u",
    "c(u) + re(g, u)": "u",
    "I(u^2) + re(g, u)": "u",
    "c(re(g, u))": "u",
    "re(g, by=u)": "u",
    "re(g, by=a)": "a",
    "re(g) + re(g, a)": "a",
    "a + u + re(g, u, by=a)": "a:u",
    "a + re(g, a)": "re(g)",
    "linear(a, by=u)": "u",
    "c(u) + linear(a, by=u)": "u",
    "z + linear(a, z, by=u)": "z:u",
    "re(g, u) + re(h, u)": "u",
    "0 + s(z)": INTERCEPT,
    "0 + s(z) + te(u, v)": INTERCEPT,
    "0 + u + re(g)": INTERCEPT,
    "0 + ff(X)": INTERCEPT,
    "0 + ti(z)": INTERCEPT,
    "0 + c(s(z))": INTERCEPT,
    "c(1) + ffpc(X)": INTERCEPT,
    'c(1) + c(ff(W, limits="s<=t"))': INTERCEPT,
    "ti(z, v)": "s(z), s(v)",
    "s(z) + ti(z, v)": "s(v)",
    "s(z) + c(s(v)) + ti(z, v)": "s(v)",
    "a + s(z) + s(v) + ti(z, v, by=a)": "s(z, by=a), s(v, by=a)",
    "ti(z, by=u)": "u",
    "te(z, v) + s(u) + ti(z, u) + ti(z, v, u, k=3)": "ti(v, u)",
}
WHOLE = [
    "a + s(z, by=a)",
    "0 + a + s(z, by=a)",
    "0 + b + s(z) + re(g)",
    "a:b + ff(X, by=a)",
    "re(b) + s(z, by=b)",
    "c(a) + c(s(z, by=a))",
    "s(z, by=u)",
    "u + re(g) + re(g, u)",
    "scale(u) + re(g, u)",
    "s(u) + re(g, u)",
    "te(u, z) + re(g, u)",
    "s(z, by=u) + re(g, u)",
    "a:u + re(g, u)",
    "a*u + re(g, u, by=a)",
    "a + re(g) + re(g, a)",
    "re(g, u, center=FALSE)",
    's(g, u, bs="re") + re(h, u)',
    "0 + ff(X, center=FALSE)",
    "0 + s(z, center=FALSE) + s(u)",
    "c(1) + c(s(z))",
    "s(z) + s(v) + ti(z, v)",
    "ti(z) + v + ti(z, v)",
    "re(g/a)",
    "u + linear(a, by=u)",
    "s(u) + linear(a, by=u)",
    "c(u) + c(linear(a, by=u))",
    "linear(u, by=a)",
]


@pytest.mark.parametrize("terms", LACKING)
def test_the_missing_term_is_named(terms):
    with pytest.warns(famm.ModelWarning, match=re.escape(f"Add {LACKING[terms]} to the formula")):
        famm.plan(f"Y ~ {terms}", study())


@pytest.mark.parametrize("terms", WHOLE)
@pytest.mark.parametrize("gaps", [0, 0.2])
def test_a_whole_model_draws_no_warning(terms, gaps, recwarn):
    famm.plan(f"Y ~ {terms}", study(gaps=gaps))
    assert not recwarn.list


def test_a_rare_level_and_a_large_mean_are_not_overlooked():
    data = study(groups=100, per_group=80, points=6)
    data["rare"] = np.where(np.arange(8000) < 2, "few", "many")
    for terms, missing in [("re(g, by=rare)", "rare"), ("re(g, I(u + 1e7))", "I(u + 1e7)")]:
        with pytest.warns(famm.ModelWarning, match=re.escape(f"Add {missing} to")):
            famm.plan(f"Y ~ {terms}", data, intercept_basis={"k": 5})


def error_of(formula, data, truth):
    noisy = truth + 0.02 * np.random.default_rng(1).normal(size=truth.shape)
    fitted = famm.fit(formula, data | {"Y": noisy}, grid=data["t"]).fitted()
    return np.sqrt(np.mean((np.asarray(fitted) - truth) ** 2))


def test_the_named_term_restores_the_truth():
    data = study()
    data["z"] = data["z"] + (data["a"] == "yes")
    truth = np.outer(data["z"], 1 + data["t"])
    assert error_of("Y ~ a + s(z, by=a)", data, truth) < 0.01
    with pytest.warns(famm.ModelWarning, match="Add a to"):
        assert error_of("Y ~ s(z, by=a)", data, truth) > 0.3


@pytest.mark.parametrize("term", ["re(g, by=u)", "re(g, u)"])
def test_a_number_with_a_mean_of_zero_multiplies_a_whole_random_effect(term):
    data = study()
    data["u"] -= data["u"].mean()
    codes = np.unique(data["g"], return_inverse=True)[1]
    slopes = np.bincount(codes, data["u"])
    assert error_of(f"Y ~ u + {term}", data, np.outer(data["u"] * slopes[codes], 1 + data["t"])) < 0.01


@pytest.mark.parametrize("term", ["ff", "sff"])
@pytest.mark.parametrize("option", ['limits=between(0, end), integration="trapezoid"', "L=own"])
def test_curves_with_their_own_integral_keep_the_mean_curves_effect(term, option):
    data = study()
    data["X"], data["end"] = data["X"] + 5, 0.3 + 0.7 * data["v"]
    data["own"] = (data["s"] <= data["end"][:, None]) * np.r_[0.025, np.full(19, 0.05), 0.025]
    truth = np.outer((data["own"] * data["X"]).sum(axis=1), 1 + data["t"])
    unchecked = ", check_ident=FALSE" * (term == "ff")
    assert error_of(f"Y ~ {term}(X, xind=s, {option}{unchecked})", data, truth) < 0.01


@pytest.mark.parametrize(
    ("name", "term", "advice"),
    [
        ("id", "id", "re(id)"),
        ("SubjectID", "s(SubjectID, k=4)", "re(SubjectID)"),
        ("mouse_no", "u:mouse_no", "re(mouse_no)"),
        ("group", "s(z, by=group)", "factor(group)"),
    ],
)
def test_labels_that_enter_as_numbers_are_pointed_out(name, term, advice):
    with pytest.warns(famm.ModelWarning, match=re.escape(f"Write {advice}")):
        famm.plan(f"Y ~ {term}", study() | {name: 101 + np.arange(48) % 8})


@pytest.mark.parametrize("term", ["I(id)", "re(id)", "factor(id)", "lipid", "patient", "group_size"])
def test_quantities_and_indicators_are_not_taken_for_labels(term, recwarn):
    counts = np.arange(48) % 8
    famm.plan(
        f"Y ~ {term}", study() | {"id": counts, "lipid": counts, "group_size": counts, "patient": counts % 2}
    )
    assert not recwarn.list
