import numpy as np
import pytest
from support.mixed import sloped

import famm_core as famm

TWINS, SPANNED = "cannot be told apart", "the fixed effects fit each level"


@pytest.fixture(scope="module")
def data():
    given = sloped()
    g = given["g"]
    return given | {
        "y": given["Y"][:, 0],
        "f": np.array(list("abc"))[np.arange(96) % 3],
        "label": np.char.add("s", g.astype(str)),
        "arm": np.array(["control", "drug"])[g % 2],
        "sex": np.array(["f", "m"])[g // 2 % 2],
        "cage": g % 4,
        "year": 1e6 + given["x"],
    }


@pytest.mark.parametrize("response", ["y", "Y"])
@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(1 | g) + (1 | label)", rf"\(1 \| g\), \(1 \| label\).*{TWINS}"),
        ("(1 | item) + (1 | g/arm)", rf"^\(1 \| g\), \(1 \| g:arm\).*{TWINS}"),
        ("(1 | g) + re(g)", TWINS),
        ("(1 | g) + (0 + f | g)", TWINS),
        ("(f | g) + (1 | g:f)", TWINS),
        ("(0 + f || g) + (1 | g:f)", TWINS),
        ("x + (x | g) + re(g, I(2*x + 1))", TWINS),
        ('s(x, g, bs="fs", k=4) + (1 | g)', TWINS),
        ("label + (1 | g)", SPANNED),
        ("arm * sex + (1 | cage)", rf"\(1 \| cage\): {SPANNED} of cage"),
        ("x:label + (x | g)", rf"\[x\]: {SPANNED}"),
    ],
)
def test_a_variance_that_the_design_cannot_identify_is_refused(data, response, right, message):
    with pytest.raises(famm.ModelError, match=message):
        famm.fit(f"{response} ~ {right}", data)


@pytest.mark.parametrize(
    "right",
    [
        "(1 | g) + (0 + f || g)",
        "(1 | g/f) + (1 | item)",
        "arm + sex + f + (1 | cage)",
        "label + (0 + x | g)",
        "(1 | g) + (0 + year | g)",
    ],
)
def test_its_identified_neighbours_are_fitted(data, right):
    assert np.isfinite(famm.fit(f"y ~ {right}", data).reml)


@pytest.mark.parametrize(("right", "message"), [("re(g) + re(label)", TWINS), ("label + re(g)", SPANNED)])
def test_what_pffr_fits_is_fitted_with_a_warning(data, right, message):
    with pytest.warns(famm.FammWarning, match=message):
        model = famm.fit(f"Y ~ {right}", data)
    assert any(message in note for note in model.summary().notes)


def test_one_curve_outside_the_sample_identifies_a_variance():
    rng, g = np.random.default_rng(0), np.arange(30_000) % 2
    u = g.astype(float)
    u[1] = 0
    assert famm.fit("y ~ u + (1 | g)", {"y": rng.normal(size=len(g)), "u": u, "g": g}).converged


def test_a_level_outside_the_sample_does_not_identify_one():
    rng, g = np.random.default_rng(0), np.arange(30_000) % 2
    g[1] = 2
    with pytest.raises(famm.ModelError, match=SPANNED):
        famm.fit("y ~ factor(g) + (1 | g)", {"y": rng.normal(size=len(g)), "g": g})
