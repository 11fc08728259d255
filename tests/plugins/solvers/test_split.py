"""The splitting solver against dense algebra."""

import functools

import numpy as np
import pytest
from support.algebra import constrained, multiplied_out

import famm_core as famm
from famm_core.protocols.mixing import independent_form
from famm_core.protocols.solver import factorise
from famm_core.testing.solvers import _results
from famm_plugins.solvers import Dense, Split
from famm_plugins.solvers.splitting import preparation
from famm_plugins.solvers.splitting.small_corners import WhollySplit

CHAIN = np.eye(7, k=1) + np.eye(7, k=-1)
AUTO = {"t_basis": None, "intercept_basis": None}
FORMULAS = [
    "te(z, u, k=3) + re(curve)",
    "u + s(z, k=4) + re(g) + re(g, u)",
    "u + re(g) + re(h)",
    "u + (u | g) + re(visit) + re(curve)",
    "u + re(g, precision=Q)",
    "u + re(g, precision=Q) + (u | visit)",
    's(z, g, bs="fs", k=4) + re(h)',
]


def data(gaps):
    rng, rows = np.random.default_rng(0), np.arange(40)
    Y = rng.normal(size=(40, 12)) + rng.normal(size=(7, 1))[rows % 7]
    if gaps:
        Y[3, 2:5] = Y[10, 0] = Y[17, 4:] = np.nan
    factors = {"g": rows % 7, "visit": rows % 14, "curve": rows, "h": rng.integers(4, size=40)}
    numbers = {"u": rng.normal(size=40), "z": rng.uniform(size=40), "w": rng.uniform(1, 2, 40)}
    return (
        {"Y": Y, "Q": np.diag(CHAIN.sum(axis=1)) - CHAIN}
        | numbers
        | {k: v.astype(str) for k, v in factors.items()}
    )


@functools.cache
def fitted(formula, gaps, **options):
    options = {"t_basis": 5, "intercept_basis": 7, "weights": "w", "sp": 2.0, "solver": "split"} | options
    return famm.autofit(f"Y ~ {formula}", data(gaps), **options)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("gaps", "own_basis"), [(False, False), (False, True), (True, False)])
@pytest.mark.parametrize("formula", FORMULAS)
def test_it_equals_the_dense_solver(formula, gaps, own_basis, sparse, monkeypatch):
    system = fitted(formula, gaps, **{} if own_basis else AUTO)._fit.solution.factorisation.system
    monkeypatch.setattr(preparation, "is_sparse", lambda layout: sparse)
    assert system.layout.all_orthogonal == (not gaps and not own_basis)
    assert preparation.prepare_split(independent_form(system))
    smoothing = np.geomspace(0.5, 20, len(system.operators))
    found, expected = (_results(factorise(each, system, smoothing)) for each in (Split(), Dense()))
    for name, values in expected.items():
        allowed = 1e-3 if sparse and name == "trace_products" else 1e-10
        np.testing.assert_allclose(
            found[name], values, atol=allowed * np.abs(values).max(), rtol=0, err_msg=name
        )


def test_a_fit_with_gaps_solves_the_normal_equations():
    model = fitted("u + re(g) + re(h)", True, weights=None)
    (X, y), (null, penalties) = multiplied_out(model), constrained(model)
    X = X @ null
    expected = X @ np.linalg.solve(X.T @ X + 2 * sum(penalties), X.T @ y)
    np.testing.assert_allclose(model.to_frame()["eta"], expected, atol=1e-9)


def test_a_saved_model_keeps_its_gaps(tmp_path):
    model = fitted("u + re(g) + re(h)", True)
    model.save(tmp_path / "model.famm")
    loaded = famm.load(tmp_path / "model.famm")
    assert loaded.plan.solver == "split"
    np.testing.assert_allclose(loaded.coef("re(g)")["se"], model.coef("re(g)")["se"])


@pytest.mark.parametrize("gaps", [False, True])
def test_a_bootstrap_is_that_of_another_solver(gaps):
    split, blocked = (fitted("u + re(g)", gaps, solver=each) for each in ("split", "blocked"))
    with pytest.warns(famm.ModelWarning, match="only 7 clusters"):
        found, expected = (each.bootstrap(10, seed=1).coef("u")["se"] for each in (split, blocked))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_it_refuses_the_bases_of_pffr():
    with pytest.raises(famm.ModelError, match="bases of autofit"):
        famm.fit("Y ~ re(g)", data(False), solver="split")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rho": 0.5}, "white Gaussian noise"),
        ({"family": "poisson"}, "white Gaussian noise"),
        ({"weights": np.arange(1.0, 13)}, "equal weights along t"),
    ],
)
def test_its_refusal_of_autofit_names_the_cause(options, cause):
    study = data(False)
    with pytest.raises(famm.ModelError, match=cause):
        famm.autofit("Y ~ re(g)", study | {"Y": np.round(study["Y"] ** 2)}, solver="split", **options)


@pytest.mark.parametrize("size", [6, 11, 12])
def test_random_effects_are_orthogonal_over_the_grid_and_tame_between_its_points(size):
    design = fitted("re(g)", False, t_basis=size)._fit.design
    basis = design.t_bases[design.placements[1].t_basis]
    gram = (rows := basis.evaluate(np.arange(1.0, 13))).T @ rows
    np.testing.assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-11)
    assert np.mean(basis.evaluate(np.linspace(1, 12, 500)) ** 2, axis=0) == pytest.approx(1, abs=0.6)


@pytest.mark.parametrize("formula", ["te(z, w, k=3) + u", "u + s(z, k=4) + re(g)"])
def test_terms_of_different_sizes_share_the_smoothest_functions(formula):
    rng = np.random.default_rng(1)
    study = data(False) | {"Y": rng.normal(size=(40, 50))}
    split, dense = (famm.autofit(f"Y ~ {formula}", study, sp=3.0, solver=each) for each in ("split", "dense"))
    assert split._fit.design.t_size == 35 and split._fit.solution.factorisation.system.layout.all_orthogonal
    found, expected = (_results(each._fit.solution.factorisation) for each in (split, dense))
    for name, values in expected.items():
        np.testing.assert_allclose(
            found[name], values, atol=1e-8 * np.abs(values).max(), rtol=0, err_msg=name
        )
    np.testing.assert_allclose(split.coef("u")["upper"], dense.coef("u")["upper"], rtol=1e-6)


@pytest.mark.parametrize("formula", ["u", "u + re(g)", "u + re(g) + re(h)"])
@pytest.mark.parametrize("points", [5, 8])
def test_barely_smoothed_effects_are_right_between_the_points(formula, points):
    study = data(False)
    study["Y"] = (study["Y"] + np.outer(study["u"], np.arange(12) % 2))[:, :points]
    split, dense = (
        famm.autofit(f"Y ~ {formula}", study, sp={"u λ1": 1e-11}, solver=each) for each in ("split", "dense")
    )
    for asked in ({"grid": np.arange(1.5, points)}, {"derivative": 1}):
        found, expected = (each.coef("u", **asked) for each in (split, dense))
        assert (np.abs(found["estimate"] - expected["estimate"]) / expected["se"]).max() < 1e-5
        np.testing.assert_allclose(found["se"], expected["se"], rtol=1e-5)


def test_ordinary_smoothing_keeps_the_corner_split():
    assert isinstance(fitted("u + re(g)", False, **AUTO)._fit.solution.factorisation, WhollySplit)
