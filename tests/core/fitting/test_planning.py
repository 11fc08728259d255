"""The plan, the choice of solver, and the options of the optimiser."""

import re

import numpy as np
import pytest
from scipy import sparse
from support.algebra import assert_same_fit
from support.studies import study

import famm_core as famm
from famm_core.extend import Estimate
from famm_plugins.solvers import cholmod_adapter


def chain(size):
    rng = np.random.default_rng(0)
    return {
        "Y": rng.normal(size=(size, 20)),
        "g": np.arange(size),
        "A": sparse.diags_array([np.ones(size - 1)] * 2, offsets=[-1, 1]),
    }


def test_plan_shows_terms_sizes_plugins_and_the_reason():
    plan = famm.plan("Y ~ u + s(z) + re(g)", study())
    assert plan.terms["coefficients"].to_dict() == {"Intercept": 20, "u": 5, "s(z)": 35, "re(g)": 40}
    for expected in (
        "independent levels",
        "basis 'tp'",
        "term 're'",
        "Solver: blocked, as it is the quickest",
        "1,152 points",
    ):
        assert expected in str(plan)


@pytest.mark.parametrize(
    ("formula", "solver"),
    [("Y ~ u + s(z)", "dense"), ("Y ~ u + re(g)", "blocked"), ("Y ~ re(g) + re(h)", "blocked")],
)
def test_choice(formula, solver):
    assert famm.plan(formula, study(groups=30)).solver == solver


def test_large_fields_go_to_cholmod_and_nested_designs_to_two_steps():
    assert famm.plan("Y ~ re(g, neighbours=A)", chain(2000)).solver == "cholmod"
    nested = famm.plan("Y ~ re(g/b)", study(groups=400))
    assert nested.solver == "blocked" and ", and then 400 levels of g" in str(nested)


def test_without_the_extra_scipy_stands_in_and_the_plan_says_what_is_quicker(monkeypatch):
    monkeypatch.setattr(cholmod_adapter, "available", lambda: False)
    plan = famm.plan("Y ~ re(g, neighbours=A)", chain(2000))
    assert plan.solver == "cholmod" and 'by SciPy; the extra "cholmod" is quicker' in str(plan)


@pytest.mark.parametrize("installed", [False, True])
@pytest.mark.parametrize(("term", "is_sparse"), [("re(g, neighbours=A)", True), ("re(g)", False)])
def test_the_splitting_solver_names_the_extra_only_where_it_helps(monkeypatch, term, is_sparse, installed):
    monkeypatch.setattr(cholmod_adapter, "available", lambda: installed)
    plan = famm.plan(f"Y ~ {term}", chain(400), t_basis="auto", solver="split")
    assert ('the extra "cholmod" is quicker' in str(plan)) == (is_sparse and not installed)


@pytest.mark.parametrize("fit", [famm.fit, famm.autofit])
def test_a_long_plan_says_so_before_it_starts(fit):
    class Slow:
        def estimate(self, layout):
            return Estimate(3 * 3600, 0, "counts on its fingers")

        def prepare(self, system):
            raise AssertionError("It started.")

    expected = "about 3 hours with the solver 'Slow', which counts on its fingers.*solver=\"auto\""
    assert re.search(expected, str(famm.plan("Y ~ u", study(), solver=Slow())))
    with pytest.raises(famm.ModelWarning, match=expected):  # The suite turns warnings into errors.
        fit("Y ~ u", study(), solver=Slow())


def test_a_model_too_large_for_the_solver_is_refused_by_name():
    with pytest.raises(famm.ModelError, match=r"(?s)re\(g\) has 100,000.*dense: it needs .* GiB"):
        famm.fit("Y ~ re(g)", chain(20_000), solver="dense", memory_limit=2**33)


def test_fixed_smoothing_parameters_reproduce_a_fit():
    data = study()
    model = famm.fit("Y ~ u + re(g)", data)
    for given in (model.sp, model.sp.to_numpy(), dict(model.sp[:2]), [None, *model.sp[1:]]):
        assert_same_fit(model, famm.fit("Y ~ u + re(g)", data, sp=given))
    assert famm.fit("Y ~ u + re(g)", data, sp={"u λ1": 1e12}).edf["u"] == pytest.approx(1, abs=1e-4)


def test_a_warm_start_arrives_sooner_at_the_same_fit():
    data = study()
    cold = famm.fit("Y ~ u + s(z) + re(g)", data)
    warm = famm.fit("Y ~ u + s(z) + re(g)", data, start=cold)
    assert_same_fit(cold, warm)
    assert warm._fit.solution.iterations < cold._fit.solution.iterations
    assert_same_fit(cold, famm.fit("Y ~ u + s(z) + re(g)", data, start=famm.fit("Y ~ u", data, sp=1e30)))


def test_a_fit_that_stops_early_says_so():
    with pytest.warns(famm.ConvergenceWarning, match="did not converge"):
        model = famm.fit("Y ~ u + re(g)", study(), max_iterations=1)
    assert not model.converged and "did not converge" in repr(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "blokced"}, "Did you mean 'blocked'"),
        ({"method": "AIC"}, "REML"),
        ({"wieghts": 1}, "Did you mean 'weights'"),
        ({"rho": 1.0}, "between -1 and 1"),
        ({"cluster": "g"}, 'cov="cluster"'),
        ({"sp": [1, 2]}, "one for each"),
        ({"sp": -1}, "positive"),
        ({"sp": {"v": 1}}, "no smoothing parameter"),
        ({"t_basis": {"bs": "pz"}}, "no basis called 'pz'"),
        ({"t_basis": {"kk": 5}}, "no option 'kk'"),
        ({"t_basis": 5.5}, "not a basis"),
        ({"t_basis": {"k": 10**9}}, "k"),
        ({"family": "gausian"}, "Did you mean 'gaussian'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(famm.FammError, match=message):
        famm.fit("Y ~ u + re(g)", study(), **options)


def test_a_start_from_a_sample_of_gappy_groups_reaches_the_same_fit(monkeypatch):
    data = study(groups=100, per_group=2, gaps=0.1)
    plain = famm.fit("Y ~ u + s(z) + re(g)", data)
    monkeypatch.setattr("famm_core.fitting.least_squares._MANY_DISTINCT_LEVELS", 10)
    sampled = famm.fit("Y ~ u + s(z) + re(g)", data)
    assert_same_fit(plain, sampled)
    assert sampled._fit.solution.iterations < plain._fit.solution.iterations
