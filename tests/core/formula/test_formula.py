import contextlib

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.algebra import assert_same_fit
from support.studies import study

import famm_core as famm
from famm_core.data.parser import parse
from famm_core.data.tree import unparse
from famm_core.formula.resolve import read_formula
from famm_plugins import terms
from famm_plugins.bases import PSpline
from famm_plugins.limits import Window

DATA = study()
DATA |= {"x.1": DATA["v"], "my var": DATA["u"], "K": 6}
# As R's files give a number, a text and a short vector.
DATA |= {"count": np.array([4.0]), "kind": np.array(["ps"]), "pair": np.array([2.0, 1.0])}


def resolve(text):
    return read_formula(text, None, DATA, famm.default_registry())


@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("1", ["Intercept"]),
        ("0 + u", ["u"]),
        ("u - 1", ["u"]),
        ("-1 + u + 1", ["Intercept", "u"]),
        ("c(1) + u", ["c(1)", "u"]),
        ("0 + c(1)", ["c(1)"]),
        ("0 + u + # it's a remark (\n v # + z", ["u", "v"]),
        ("0 + I(u / count)", ["I(u/4)"]),
        ("u + u", ["Intercept", "u"]),
        ("0 + a*b", ["a", "b", "a:b"]),
        ("0 + a*b - b:a", ["a", "b"]),
        ("0 + a/b", ["a", "a:b"]),
        ("0 + (u + v + z)^2", ["u", "v", "z", "u:v", "u:z", "v:z"]),
        ("0 + u:(v + z)", ["u:v", "u:z"]),
        ("0 + c(u:g)", ["c(u:g)"]),
        ("0 + c(u*v)", ["c(u)", "c(v)", "c(u:v)"]),
        ("0 + re(g/a)", ["re(g)", "re(g:a)"]),
        ("0 + s( x.1,bs = 'ps',k=5L )", ['s(x.1, bs="ps", k=5L)']),
        ("0 + `my var` + log(z) + I(u^2)", ["my var", "log(z)", "I(u^2)"]),
    ],
)
def test_expansion(right, labels):
    assert list(resolve(f"Y ~ {right}").terms) == labels


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("c(2, 1)", [2, 1]),
        ("[2, None]", [2, None]),
        ("(2, 1)", [2, 1]),
        ("list(c(2, 1), NA)", [[2, 1], None]),
        ('list(bs="ps", k=-1)', {"bs": "ps", "k": -1}),
        ("T", True),
        ("1e-3", 0.001),
        ("K", 6),
        ("1:3", [1, 2, 3]),
        ("count", 4),
        ("list(bs=kind, k=2 * count - 1, m=pair)", {"bs": "ps", "k": 7, "m": [2, 1]}),
        ("1:ncol(X)", list(range(1, 22))),
        ("(0:count)/count", [0, 0.25, 0.5, 0.75, 1]),
        ("-1:length(pair)", [-1, 0, 1, 2]),
        ("seq_len(nrow(X) / 16)", [1, 2, 3]),
        ("rep(count, 2)", [4, 4]),
        ("2 * pi", 2 * np.pi),
        ("seq(0, 1, l=3)", [0, 0.5, 1]),
        ("seq(0, 1, by=0.4)", [0, 0.4, 0.8]),
    ],
)
def test_values(text, value):
    (term,) = resolve(f"Y ~ 0 + te(z, m={text})").terms.values()
    assert term.options["m"] == value


@pytest.mark.parametrize(
    ("text", "marked", "message"),
    [
        ("Y ~ u + ree(g)", "ree", "Did you mean 're'"),
        ("Y ~ u + s(zz)", "zz", "Did you mean 'z'"),
        ("Y ~ ff(X, xind=ss)", "ss", "no variable 'ss'"),
        ("Y ~ ff(X, xnd=s)", "ff(X, xnd=s)", "Did you mean 'xind'"),
        ("Y ~ re(g, centre=F)", "re(g, centre=F)", "Did you mean 'center'"),
        ("Y ~ u + 1|g", "|", "parentheses"),
        ("Y ~ u v", "v", "Join terms"),
        ("Y ~ u + 2", "2", "not a term"),
        ("Y ~ u:s(z)", "s(z)", "by="),
        ("Y ~ s(z, k=4, k=5)", "k", "twice"),
        ("Y ~ __import__('os')", "__import__", "no term called"),
        ("Y ~ I(u > 0)", ">", "column of the data"),
        ("Y ~ ff(W, limits=function(s, t) s < v)", "v", "between"),
        ("Y ~ ff(W, limits=function(s, t) s - t)", "s - t", "not a condition"),
        ("Y ~ ff(W, limits=function(s, t) 0 < s < t)", "0 < s < t", "single comparisons"),
        ("Y ~ ff(W, limits=function(s) s < 1)", "function(s) s < 1", "function of s and t"),
        ("Y ~ ff(W, limits=function(s, t) system('ls'))", "system('ls')", "any other function"),
        ("u + v", "u + v", "needs one ~"),
    ],
)
def test_errors_point_at_the_fault(text, marked, message):
    with pytest.raises(famm.FormulaError, match=message) as caught:
        resolve(text)
    shown, marks = str(caught.value).splitlines()[-2:]
    assert shown[marks.index("^") : len(marks)] == marked


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Y ~ " + "u + " * 6000 + "u", "limit is 20,000"),
        ("Y ~ " + "(" * 500 + "u" + ")" * 500, "nested"),
        ("Y ~ " + "-" * 500 + "u", "nested"),
        ("Y ~ " + "*".join(f"I(u + {k})" for k in range(30)), "more than 1000 terms"),
        ("Y ~ ff(X, xind=1:999999999999)", "sequence"),
    ],
)
def test_limits(text, message):
    with pytest.raises(famm.FormulaError, match=message):
        resolve(text)


PIECES = [
    *"+-*/:^~=,()[]`'\" 01YugXz",
    *(f"{name}(" for name in ("s", "c", "re", "ff", "te", "I", "list", "seq")),
]
PIECES += ["log(", "window(", "k=", "by=", "bs=", "limits=", '"re"', "NA", "1e999"]
PIECES += ["function(s, t)", "\\", "<", "&", "!", "{", "}", "#", "count", "pair", "ncol(", "rep(", "poly("]


@settings(max_examples=600)
@given(
    st.one_of(
        st.text(max_size=30),
        st.lists(st.sampled_from(PIECES), max_size=14).map(lambda pieces: "Y ~ " + "".join(pieces)),
    )
)
def test_any_text_gives_terms_or_a_famm_error(text):
    with contextlib.suppress(famm.FammError):
        assert all(isinstance(term, famm.Term) for term in resolve(text).terms.values())
        assert unparse(parse(unparse(parse(text)))) == unparse(parse(text))


def test_term_objects_say_what_a_formula_says():
    text = 'Y ~ c(u) + b + s(log(z), bs="ps", k=6, by=b) + ff(W, limits=window(0, 0.5)) + re(g, bs.yindex=list(k=4))'
    objects = [
        terms.Intercept(),
        terms.Constant(terms.Linear("u")),
        terms.Linear("b"),
        terms.Smooth("log(z)", bs=PSpline(6), by="b"),
        terms.Functional("W", limits=Window(0, 0.5)),
        terms.Random("g", t_basis=PSpline(4, (2, 1))),
    ]
    assert_same_fit(famm.fit(text, DATA, grid="t"), famm.fit(objects, DATA, response="Y", grid=DATA["t"]))


def test_transforms_equal_the_transformed_columns():
    u, z = DATA["u"], DATA["z"]
    computed = DATA | {
        "p": u**2 - 2 * z,
        "q": (z - z.mean()) / z.std(ddof=1),
        "R": np.exp(DATA["Y"]),
        "n": (DATA["a"] == "yes") * 5,
    }
    model = famm.fit("log(R) ~ I(u^2 - 2*z) + scale(z) + factor(n)", computed)
    assert_same_fit(model, famm.fit("Y ~ p + q + a", computed))


def test_a_named_number_need_not_be_in_new_data():
    model = famm.fit("Y ~ I((u - shift)^count)", DATA | {"shift": -0.5})
    assert_same_fit(model, famm.fit("Y ~ p", DATA | {"p": (DATA["u"] + 0.5) ** 4}))
    np.testing.assert_allclose(model.predict({"u": DATA["u"]}).mean, model.fitted())


def test_an_oversized_tensor_is_refused_before_its_bases_are_built():
    @attrs.frozen
    class Unbuilt:
        k: int = 1000

        def bind(self, x):
            raise AssertionError("It was built.")

    for term in ("te(u, v, z, bs=big)", "sff(X, splinepars=list(bs=list(big, big, NULL)))"):
        with pytest.raises(famm.ModelError, match="the limit is 20,000"):
            famm.plan(f"Y ~ {term}", DATA | {"big": Unbuilt()})
