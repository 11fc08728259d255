"""A suggestion corrects a slip, and never leads to another model."""

import pytest
from support.studies import study

import famm_core as famm
from famm_core.errors import suggest


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("y", "Y"),
        ("wieght", "weight"),
        ("agee", "age"),
        ("sxe", "sex"),
        ("Body mass", "body_mass"),
        ("treatmnet", "treatment"),
        ("treat", "treatment"),
        ("negative.binomail", "negative_binomial"),
    ],
)
def test_a_slip_is_corrected(typed, meant):
    choices = ["Y", "weight", "height", "age", "sex", "body_mass", "treatment", "negative_binomial"]
    assert suggest(typed, choices).startswith(f"Did you mean {meant!r}?")


@pytest.mark.parametrize(
    ("typed", "choices"),
    [
        ("female", ["male"]),
        ("untreated", ["treated"]),
        ("dose3", ["dose2"]),
        ("armB", ["armA"]),
        ("weight_lb", ["weight_kg"]),
        ("height.mm", ["height.cm"]),
        ("site_b", ["site_a"]),
        ("s>t", ["s<t"]),
        ("ML", ["REML"]),
        ("loglog", ["cloglog"]),
        ("log", ["logit"]),
        ("ar2", ["ar1"]),
        ("ds", ["ps"]),
        ("quasi", ["quasipoisson", "quasibinomial"]),
    ],
)
def test_a_name_with_another_meaning_is_not_offered(typed, choices):
    assert suggest(typed, choices).startswith("The choices are")


@pytest.mark.parametrize(
    ("term", "family", "advice"),
    [
        ("C(a)", "gaussian", r"factor\(x\)"),
        ("u:C(a)", "gaussian", r"factor\(x\)"),
        ("t2(u, z)", "gaussian", r"te\(\)"),
        ("ns(z, 3)", "gaussian", 'bs="cr"'),
        ("lf(X)", "gaussian", r"ff\(X\)"),
        ("sinh(u)", "gaussian", "column"),
        ("asin(z)", "gaussian", "The choices"),
        ('s(z, bs="ts")', "gaussian", "shrinkage"),
        ("u", "gaulss", 'use family="heteroscedastic"'),
        *(("u", name, "The choices") for name in ("ocat", "gammals", "inverse.gaussian", "ziP", "cpois")),
    ],
)
def test_other_packages_names_get_their_counterpart_or_nothing(term, family, advice):
    with pytest.raises(famm.FammError, match=advice) as caught:
        famm.plan(f"Y ~ {term}", study(), family=family)
    assert "Did you mean" not in str(caught.value)
