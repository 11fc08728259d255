import numpy as np
import pytest
from support.algebra import SOLVERS
from support.studies import study, take

import famm_core as famm


def fit(formula, data, **options):
    return famm.fit(formula, data, grid=data["t"], **options)


@pytest.mark.parametrize("solver", SOLVERS)
def test_true_departures_are_found_alike_by_every_solver(solver):
    data, cases = study(), [("u", "constant"), ("z", "constant"), ("z", "linear"), ("g", "zero")]
    model, dense = (fit("Y ~ u + s(z) + re(g)", data, solver=name) for name in (solver, "dense"))
    for term, null in cases:
        assert model.test(term, null).p_value < 1e-6
        assert model.test(term, null).statistic == pytest.approx(dense.test(term, null).statistic, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"cov": "cluster"}, {"rho": 0.1}, {"t_basis": {"m": [2, 2]}}])
def test_a_null_form_leaves_the_statistic_as_it_was(options):
    data = study(groups=12)
    data["Y"] = np.random.default_rng(0).normal(size=data["Y"].shape) + 50
    constant, linear = 3 * data["u"][:, None], np.outer(data["z"] - data["z"].mean(), 1 + 0 * data["t"])
    plain, shifted = (
        fit("Y ~ u + s(z)", each, **options) for each in (data, data | {"Y": data["Y"] + constant + linear})
    )
    for term, null in (("u", "constant"), ("z", "linear")):
        assert shifted.test(term, null).statistic == pytest.approx(plain.test(term, null).statistic, rel=1e-3)
        assert plain.test(term, null).p_value > 0.01


def test_a_factor_and_a_constrained_tensor_get_one_test_each():
    data = study()
    data["Y"] += np.outer(data["b"] == "z", data["t"])
    model = fit("Y ~ u + b + te(z, v, k=4) + re(g)", data)
    assert model.test("b").df > 2 and model.test("b").p_value < 1e-6
    assert model.test("b", "constant").p_value < 1e-3 and model.test("z", "linear").p_value < 1e-3


def test_an_unpenalised_term_gets_the_classical_f_test():
    from scipy import stats

    data = study()
    model = famm.fit("Y ~ c(1) + c(v)", data)
    expected = stats.linregress(np.repeat(data["v"], 24), data["Y"].ravel()).pvalue
    assert model.test("v").p_value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("term", "null", "message"),
    [
        ("u", "linear", "linear already"),
        ("v", "constant", "constant already"),
        ("g", "constant", "only against zero"),
        ("X", "linear", "smooths of scalar"),
        ("u", "flat", "no null hypothesis"),
    ],
)
def test_tests_that_make_no_sense(term, null, message):
    with pytest.raises(famm.ModelError, match=message):
        fit("Y ~ u + c(v) + ff(X) + re(g)", study()).test(term, null)


def test_compare_tests_what_one_model_adds():
    data = study()
    small, middle, large = (fit(f"Y ~ {right}", data) for right in ("u", "u + re(g)", "u + s(z) + re(g)"))
    table = famm.compare(small, middle, large)
    assert table["aic"].is_monotonic_decreasing and table["aic"][2] == large.aic < large.bic
    assert list(table["statistic"][1:]) == pytest.approx(
        [middle.test("g").statistic, large.test("z").statistic]
    )
    for other in (fit("Y ~ v", data), small):
        assert famm.compare(other, large)["p_value"].isna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (study(1), {}, "different responses"),
        (study(gaps=0.1), {}, "1,152 and"),
        ({}, {"weights": "v"}, "different weights"),
    ],
)
def test_compare_refuses_other_data(change, options, message):
    with pytest.raises(famm.ModelError, match=message):
        famm.compare(fit("Y ~ u", study()), fit("Y ~ u", study() | change, **options))


def test_compare_refuses_counts_against_a_density():
    data = study() | {"Y": np.random.default_rng(0).poisson(3, (48, 24))}
    with pytest.raises(famm.ModelError, match="discrete and a continuous"):
        famm.compare(fit("Y ~ u", data), fit("Y ~ u", data, family="poisson"))


def test_held_out_groups_are_predicted_for_the_population():
    data, errors = study(groups=4, gaps=0.1), []
    for level in np.unique(data["g"]):
        held = data["g"] == level
        trained, new = fit("Y ~ u + re(g)", take(data, ~held)), take(data, held)
        errors.append(new["Y"] - np.asarray(trained.predict({"u": new["u"]}, random=False).mean))
    result = fit("Y ~ u + re(g)", data).cross_validate(4, by="g")
    assert result.rmse**2 == pytest.approx(np.nanmean(np.vstack(errors) ** 2), rel=1e-5)
    assert result.folds["curves"].sum() == 24


def test_a_level_that_vanishes_from_a_fold_is_named():
    with pytest.raises(famm.DataError, match=r"Fold 1 .*merge it.*: b has the level .* not in the fit"):
        fit("Y ~ b", study()).cross_validate(3, by="b")


def test_select_shrinks_a_null_term():
    data = study()
    plain, selected = (fit("Y ~ u + s(z) + s(v) + re(g)", data, select=each).edf for each in (False, True))
    assert selected["s(v)"] < min(plain["s(v)"], 1)
    assert selected["s(z)"] > 5


def test_compare_gives_no_test_across_other_settings(tmp_path):
    data, paths = study(), [tmp_path / "small.famm", tmp_path / "large.famm"]
    for path, formula, rho in zip(paths, ("Y ~ u", "Y ~ u + re(g)"), (0.6, 0.0), strict=True):
        fit(formula, data, rho=rho).save(path)
    assert "rho" in famm.compare(*map(famm.load, paths))["test"][1]


def test_compare_tells_signs_and_masses_apart():
    data = study()
    with pytest.raises(famm.ModelError, match="different responses"):
        famm.compare(fit("Y ~ u", data), fit("Y ~ u", data | {"Y": -data["Y"]}))
    data["Y"] = data["Y"].clip(0)
    with pytest.raises(famm.ModelError, match="discrete and a continuous"):
        famm.compare(fit("Y ~ c(u)", data), fit("Y ~ c(u)", data, family="tweedie"))


def test_robust_errors_warn_of_a_rare_level():
    data = study() | {"k": np.where(np.arange(48) < 2, "rare", "usual")}
    with pytest.warns(famm.ModelWarning, match=r"k \[usual\] rests on about 2 of the clusters"):
        fit("Y ~ u + k", data, cov="cl2")
