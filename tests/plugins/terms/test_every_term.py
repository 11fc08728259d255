"""What every type of term must satisfy."""

import functools
import warnings

import numpy as np
import pytest
from support.algebra import assert_same_fit
from support.studies import study, take, waves

import famm_core as famm
from famm_plugins.quadrature import integration_weights

# Each term stands alone here, and its true effect has no part that centring would leave to another.
pytestmark = pytest.mark.filterwarnings("ignore:.*leaves out.*to the formula")

GROUPS = 10
CHAIN = np.eye(GROUPS, k=1) + np.eye(GROUPS, k=-1)


def centred(values):
    return values - values.mean(axis=0)


def column(d, name):
    return d[name][:, None]


def within(d, factor, values):
    means = {level: values[d[factor] == level].mean(axis=0) for level in set(d[factor])}
    return values - np.array([means[level] for level in d[factor]])


def codes(d, *factors):
    return np.unique(functools.reduce(np.char.add, [d[name] for name in factors]), return_inverse=True)[1]


def by_group(d, *factors, seed=1):
    levels = codes(d, *factors)
    return waves(np.random.default_rng(seed), levels.max() + 1, d["t"], 2)[levels]


def own_curves(d):
    """Smooth residuals, less the part that the model's fixed covariate would rightly claim."""
    curves, other = centred(waves(np.random.default_rng(1), len(d["Y"]), d["t"], 2)), centred(d["other"])
    return curves - np.outer(other, other @ curves) / (other @ other)


def along_chain(d):
    return np.sin(codes(d, "g") / 2)[:, None] * (1 + d["t"])


def surface(d, s):
    return 4 * np.cos(2 * s[:, None] - d["t"])


def integral(d, values, name="s"):
    return values * integration_weights(d[name]) @ surface(d, d[name])


def limited(d, inside, values=None):
    values = centred(d["W"]) if values is None else values
    return np.einsum(
        "ih,ihl->il", values / (len(d["t"]) - 1), inside * np.ones((len(values), 1, 1)) * surface(d, d["t"])
    )


def lag(d):
    return d["t"] - d["t"][:, None]


def flat(values):
    return values[:, :1] + np.zeros(values.shape)


# Each term's true effect, and whether it must sum to zero over the curves at each t.
CASES = {
    "u": (lambda d: column(d, "u") * np.sin(3 * d["t"]), False),
    "c(u)": (lambda d: column(d, "u") + 0 * d["t"], False),
    "u:z": (lambda d: 2 * column(d, "u") * column(d, "z") * d["t"], False),
    "log(z)": (lambda d: np.log(column(d, "z")) * d["t"], False),
    "scale(z)": (lambda d: centred(column(d, "z")) * 4 * d["t"], True),
    "b": (lambda d: (column(d, "b") == "y") * 2 * d["t"] - (column(d, "b") == "z"), False),
    'linear(b, coding="effect")': (lambda d: (codes(d, "b")[:, None] - 1.0) * (1 + d["t"]), True),
    "u:a": (lambda d: column(d, "u") * np.where(column(d, "a") == "no", 1, -d["t"]), False),
    "s(z)": (lambda d: centred(np.sin(5 * column(d, "z") - d["t"])), True),
    's(z, bs="ps")': (lambda d: centred(np.sin(5 * column(d, "z") - d["t"])), True),
    's(z, bs="cr", bs.yindex=list(bs="cr", k=6))': (
        lambda d: centred(np.sin(5 * column(d, "z") - d["t"])),
        True,
    ),
    's(z, bs="cp", period=c(0, 1))': (
        lambda d: centred(np.sin(2 * np.pi * column(d, "z")) * (1 + d["t"])),
        True,
    ),
    's(z, bs="cc", period=c(0, 1))': (
        lambda d: centred(np.sin(2 * np.pi * column(d, "z")) * (1 + d["t"])),
        True,
    ),
    's(z, penalty="product")': (lambda d: centred(np.sin(5 * column(d, "z") - d["t"])), True),
    's(z, penalty="shrinkage")': (lambda d: centred(np.sin(5 * column(d, "z") - d["t"])), True),
    "c(s(z))": (lambda d: flat(centred(np.sin(5 * column(d, "z") - d["t"]))), True),
    "s(z, by=u)": (lambda d: column(d, "u") * (1 + np.sin(3 * column(d, "z") - d["t"])), False),
    "s(z, by=a)": (
        lambda d: within(d, "a", np.sin(5 * column(d, "z") - d["t"] + 2 * (column(d, "a") == "no"))),
        True,
    ),
    "s(z, v)": (lambda d: centred(2 * np.sin(2 * column(d, "z") + 2 * column(d, "v") - d["t"])), True),
    "te(z, v, k=4)": (lambda d: centred(2 * np.sin(2 * column(d, "z") + 2 * column(d, "v") - d["t"])), True),
    "c(te(z, v))": (
        lambda d: flat(centred(2 * np.sin(2 * column(d, "z") + 2 * column(d, "v") - d["t"]))),
        True,
    ),
    "ti(z, v, k=4)": (lambda d: 8 * centred(column(d, "z")) * centred(column(d, "v")) * (1 + d["t"]), False),
    "W": (lambda d: d["W"] * np.cos(2 * d["t"]), False),
    "c(W)": (lambda d: d["W"], False),
    "s(W)": (lambda d: np.sin(d["W"]) - np.sin(d["W"]).mean(), False),
    "ff(X)": (lambda d: integral(d, centred(d["X"])), True),
    'ff(X, integration="trapezoid")': (lambda d: integral(d, centred(d["X"])), True),
    "c(ff(X))": (lambda d: flat(integral(d, centred(d["X"]))), True),
    "ff(X, by=a)": (
        lambda d: integral(d, within(d, "a", d["X"])) * np.where(column(d, "a") == "no", 1, -0.5),
        True,
    ),
    "ff(X, by=u)": (lambda d: integral(d, centred(d["X"])) * column(d, "u"), False),
    'ff(W, limits="s<=t")': (lambda d: limited(d, lag(d) >= 0), True),
    'ff(W, limits="s<t")': (lambda d: limited(d, lag(d) > 0), True),
    "ff(W, limits=window(0.1, 0.6))": (lambda d: limited(d, (lag(d) >= 0.1) & (lag(d) <= 0.6)), True),
    "ff(W, limits=future)": (lambda d: limited(d, lag(d) < 0), True),
    "ff(W, limits=between(0, v))": (lambda d: limited(d, d["t"][:, None] <= d["v"][:, None, None]), False),
    "sff(X, k=4)": (lambda d: integral(d, centred(d["X"] + 0.1 * d["X"] ** 2)), True),
    "c(sff(X))": (lambda d: flat(integral(d, centred(d["X"] + 0.1 * d["X"] ** 2))), True),
    'sff(W, limits="s<=t", k=4)': (
        lambda d: limited(d, lag(d) >= 0, centred(d["W"] + 0.1 * d["W"] ** 2)),
        True,
    ),
    "ffpc(X)": (lambda d: integral(d, centred(d["X"])), True),
    "c(ffpc(X))": (lambda d: flat(integral(d, centred(d["X"]))), True),
    "sffpc(X)": (lambda d: integral(d, centred(d["X"])), True),
    "sffpc(F, npc=2, k=4, interactions=TRUE)": (
        lambda d: centred(column(d, "u") * column(d, "v") * (1 + d["t"])),
        False,
    ),
    "re(g)": (lambda d: centred(by_group(d, "g")), True),
    's(g, bs="re")': (lambda d: centred(by_group(d, "g")), False),
    "c(re(g))": (lambda d: flat(centred(by_group(d, "g"))), True),
    "re(g, u)": (lambda d: column(d, "u") * centred(by_group(d, "g")), False),
    's(u, g, bs="re")': (lambda d: column(d, "u") * by_group(d, "g"), False),
    "re(g, by=a)": (lambda d: within(d, "a", by_group(d, "g", "a")), True),
    "re(g:a)": (lambda d: centred(by_group(d, "g", "a")), True),
    "re(g/a)": (lambda d: centred(by_group(d, "g") + 0.5 * by_group(d, "g", "a", seed=2)), True),
    "re(g) + re(b)": (lambda d: centred(by_group(d, "g") + by_group(d, "b", seed=2)), True),
    "re(id)": (own_curves, True),
    "re(g, precision=Q)": (lambda d: centred(along_chain(d)), True),
    "re(g, neighbours=A)": (lambda d: centred(along_chain(d)), True),
    "re(g, neighbours=A, rho=0.8)": (lambda d: centred(along_chain(d)), True),
    's(g, bs="mrf", xt=list(penalty=Q))': (lambda d: centred(along_chain(d)), True),
    're(g, correlation="ar1", rho=0.7)': (lambda d: centred(along_chain(d)), True),
    're(g, correlation="rw2")': (lambda d: centred(along_chain(d)), True),
    're(g, coordinates=place, correlation="exponential")': (lambda d: centred(along_chain(d)), True),
    "c(re(g, precision=Q))": (lambda d: flat(centred(along_chain(d))), True),
    "pcre(g)": (lambda d: centred(by_group(d, "g")), True),
    "pcre(id=g, efunctions=phi, evalues=kappa, yind=t)": (lambda d: centred(by_group(d, "g")), True),
}


@functools.cache
def fitted_case(term):
    d = study(3, groups=GROUPS, per_group=6, points=20)
    n, t = len(d["Y"]), d["t"]
    d |= {
        "id": np.arange(n),
        "other": np.random.default_rng(5).normal(size=n),
        "place": np.column_stack([codes(d, "g"), np.zeros(n)]),
        "F": column(d, "u") * np.ones(21) + column(d, "v") * 2 * np.cos(np.pi * d["s"]),
        "future": lambda s, t: s > t,
        "A": CHAIN,
        "Q": np.diag(CHAIN.sum(axis=1)) - CHAIN,
        "phi": np.column_stack([np.ones(20), np.sqrt(2) * np.cos(np.pi * t)]),
        "kappa": np.array([1, 0.2]),
    }
    truth = CASES[term][0](d)
    noise = 0.1 * truth.std() * np.random.default_rng(7).normal(size=truth.shape)
    d["Y"] = 2 + np.sin(2 * np.pi * t) + 0.2 * column(d, "other") + truth + noise
    return d, truth, famm.fit(f"Y ~ other + {term}", d, grid=t)


def effect_of(model):
    return np.asarray(model.predict(terms=list(model.edf.index[2:])).mean)


@pytest.mark.parametrize("term", CASES)
class TestTerm:
    def test_recovers_the_truth(self, term):
        _, truth, model = fitted_case(term)
        assert model.converged
        assert np.mean((effect_of(model) - truth) ** 2) < 0.01 * np.mean(truth**2)

    def test_predicts_its_training_data_and_any_subset(self, term):
        d, _, model = fitted_case(term)
        whole = model.predict(d, se=True)
        np.testing.assert_allclose(whole.mean, model.fitted(), atol=1e-10)
        for rows in ([7, 3, 3, 40], [11]):
            some = model.predict(take(d, rows))
            np.testing.assert_allclose(some.mean, np.asarray(whole.mean)[rows], atol=1e-9)
            np.testing.assert_allclose(some.se, np.asarray(whole.se)[rows], rtol=1e-6)

    def test_ignores_the_order_of_terms_and_rows(self, term):
        d, _, model = fitted_case(term)
        order = np.random.default_rng(0).permutation(len(d["Y"]))
        assert_same_fit(model, famm.fit(f"Y ~ {term} + other", take(d, order), grid=d["t"]), rows=order)

    def test_blocked_and_dense_agree(self, term):
        d, _, _ = fitted_case(term)
        formula = f"Y ~ other + {term} + re(h)"
        assert_same_fit(
            *(famm.fit(formula, d, grid=d["t"], solver=solver) for solver in ("dense", "blocked"))
        )

    def test_has_a_finite_band(self, term):
        _, _, model = fitted_case(term)
        for label in model.edf.index:
            table = model.coef(label)
            assert (
                len(table) and (table["lower"] < table["estimate"]).all() and np.isfinite(table["se"]).all()
            )


@pytest.mark.parametrize("term", [term for term, (_, sums_to_zero) in CASES.items() if sums_to_zero])
def test_constraint_holds_for_each_t(term):
    assert np.abs(effect_of(fitted_case(term)[2]).mean(axis=0)).max() < 1e-8


@pytest.mark.parametrize("term", ["ff(X)", "ffpc(X)"])
def test_surface_is_recovered_in_its_own_units(term):
    table = fitted_case(term)[2].coef("X")
    truth = 4 * np.cos(2 * table["s"] - table["t"])
    assert np.mean((table["estimate"] - truth) ** 2) < 0.02 * np.mean(truth**2)


def test_historical_surface_leaves_out_the_future():
    table = fitted_case('ff(W, limits="s<=t")')[2].coef("W")
    assert (table["s"] <= table["t"] + 1e-12).all() and len(table) == 20 * 21 // 2


@pytest.mark.parametrize("term", CASES)
def test_irregular_response_equals_the_same_points_on_a_grid(term):
    d, _, _ = fitted_case(term)
    # Each curve on its own points, few enough to be stored as a list.
    kept = np.random.default_rng(2).uniform(size=d["Y"].shape).argsort(axis=1) < 4
    rows, columns = np.nonzero(kept)
    listed = famm.Curves.from_long(rows, d["t"][columns], d["Y"][kept])
    assert "irregular" in repr(listed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", famm.FammWarning)
        gappy = famm.fit(f"Y ~ {term}", d | {"Y": np.where(kept, d["Y"], np.nan)}, grid=d["t"])
        assert_same_fit(gappy, famm.fit(f"Y ~ {term}", d | {"Y": listed}))
