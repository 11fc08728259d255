"""Ordinary designs that strain the algebra fit, and say what was adjusted."""

import numpy as np
import pandas as pd
import pytest
from support.algebra import SOLVERS, assert_same_fit
from support.studies import study, take, waves

import famm_core as famm


def assert_sound(model):
    assert (
        model.converged
        and np.isfinite(model.to_frame(se=True).to_numpy()).all()
        and np.isfinite(model.edf).all()
    )


@pytest.mark.parametrize("points", [2, 3, 4, 7])
def test_fewer_points_than_basis_functions(points):
    with pytest.warns(famm.ModelWarning, match="k"):
        assert_sound(famm.fit("Y ~ u + s(z) + re(g)", study(points=points)))


def test_fewer_covariate_values_than_basis_functions():
    data = study()
    with pytest.warns(famm.ModelWarning, match=r"s\(z\)"):
        assert_sound(famm.fit("Y ~ s(z)", data | {"z": np.round(3 * data["z"])}))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_zero_variance_component(solver):
    data = study()
    noise = np.random.default_rng(0).normal(size=(48, 24))
    noise -= pd.DataFrame(noise).groupby(data["g"]).transform("mean").to_numpy()
    model = famm.fit("Y ~ re(g)", data | {"Y": data["t"] + noise}, solver=solver)
    assert_sound(model)
    assert model.edf["re(g)"] < 1e-3


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("response", ["zero", "constant", "exact", "steps"])
def test_responses_without_noise(solver, response):
    data = study()
    steps = np.unique(data["g"], return_inverse=True)[1][:, None]
    values = {"zero": 0, "constant": 3.0, "exact": 1 + 2 * data["u"][:, None], "steps": steps}[
        response
    ] + np.zeros((48, 24))
    model = famm.fit("Y ~ u + re(g)", data | {"Y": values}, solver=solver)
    assert_sound(model)
    np.testing.assert_allclose(model.fitted(), values, atol=1e-5)


def test_groups_of_one_equal_smooth_residuals():
    data = study()
    assert_same_fit(
        famm.fit("Y ~ u + re(id)", data | {"id": np.arange(48)}), famm.fit("Y ~ u + re(curve)", data)
    )


def test_a_single_curve_and_curves_of_one_point():
    data = study()
    assert_sound(famm.fit("Y ~ 1", take(data, [0])))
    assert_sound(
        famm.fit(
            "Y ~ u + re(g)", data | {"Y": famm.Curves.from_long(np.arange(48), data["v"], data["Y"][:, 0])}
        )
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("u + copy", "copy: .* cannot be told from u"),
        ("z + s(z)", r"s\(z\): .* cannot be told from"),
        ("u + zero", "zero: .* no data"),
        ("u + c(u)", r"c\(u\): .* cannot be told from u"),
        ('re(h, correlation="rw1", center=FALSE)', "cannot be told from Intercept"),
    ],
)
def test_an_unidentified_term_is_named(solver, formula, message):
    data = study() | {"copy": 2 * study()["u"], "zero": np.zeros(48)}
    with pytest.warns(famm.ModelWarning, match=message):
        assert_sound(famm.fit(f"Y ~ {formula} + re(g)", data, solver=solver))


@pytest.mark.parametrize(
    "formula", ["a*b", "a:b", "0 + a*b", "0 + a:b", "a/b", "b/a", 'linear(a, coding="effect") + b + a:b']
)
def test_two_factors_and_their_interaction_fit_each_cell(formula):
    data = study(per_group=12)
    cells = np.unique(np.char.add(data["a"], data["b"]), return_inverse=True)[1]
    truth = np.random.default_rng(0).normal(size=(6, 2))[cells] @ np.array([np.ones(24), data["t"]])
    model = famm.fit(
        f"Y ~ {formula}", data | {"Y": truth + 0.01 * np.random.default_rng(1).normal(size=truth.shape)}
    )
    np.testing.assert_allclose(model.fitted(), truth, atol=0.02)
    assert model._fit.solution.unpenalised == 6


def test_the_reference_level_can_be_chosen():
    model = famm.fit('Y ~ linear(b, reference="y")', study())
    assert list(model.coef("b")["b"].unique()) == ["x", "z"]


def test_a_factor_as_a_random_slope_equals_its_indicator():
    data = study()
    data["yes"] = (data["a"] == "yes") * 1.0
    formula = "Y ~ a + re(g) + re(g, {}, center=FALSE)"
    assert_same_fit(famm.fit(formula.format("a"), data), famm.fit(formula.format("yes"), data))


class TestIdentifiability:
    def data(self):
        data = study()
        X = waves(np.random.default_rng(0), 48, data["s"], 9)
        weights = np.r_[1, np.tile([4, 2], 9), 4, 1] / 60
        return data | {"X": X - (X @ weights)[:, None]}

    def test_curves_that_integrate_to_zero_warn_with_figures_and_remedies(self):
        with pytest.warns(
            famm.ModelWarning, match=r"effective rank 8.*overlaps.* 1.00.*constrain=TRUE.*shrinkage"
        ):
            assert_sound(famm.fit("Y ~ ff(X)", self.data()))

    @pytest.mark.parametrize("remedy", ["constrain=TRUE", 'penalty="shrinkage"'])
    def test_each_remedy_gives_a_bounded_surface(self, remedy):
        assert famm.fit(f"Y ~ ff(X, {remedy})", self.data()).coef("X")["se"].max() < 10

    def test_low_rank_warns(self):
        data = study()
        with pytest.warns(famm.ModelWarning, match="effective rank 3, below the 5"):
            famm.fit("Y ~ ff(X)", data | {"X": waves(np.random.default_rng(0), 48, data["s"], 3)})


@pytest.mark.parametrize("seed", range(3))
def test_a_covariate_with_a_large_mean_finds_its_effect(seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 25)
    year, effect = rng.integers(2000, 2021, 100), 0.1 * np.sin(2 * np.pi * t)
    model = famm.fit(
        "Y ~ year", {"Y": np.outer(year - 2010, effect) + 0.3 * rng.normal(size=(100, 25)), "year": year}
    )
    np.testing.assert_allclose(model.coef("year")["estimate"], effect, atol=0.02)


def test_a_constant_main_effect_leaves_every_level_its_curve():
    data = study()
    truth = np.outer(data["u"] * (data["a"] == "no"), np.sin(3 * data["t"]))
    with pytest.warns(famm.ModelWarning, match="cannot be told"):
        model = famm.fit(
            "Y ~ c(u) + u:a", data | {"Y": truth + 0.01 * np.random.default_rng(0).normal(size=truth.shape)}
        )
    np.testing.assert_allclose(model.fitted(), truth, atol=0.05)


def test_a_smooth_gives_way_to_a_plain_effect_whatever_their_order():
    data = study()
    data["Y"] += 5 * (data["b"] == "y")[:, None]
    with pytest.warns(famm.ModelWarning, match=r"^s\(z, by=b\)"):
        model = famm.fit("Y ~ u + s(z) + s(z, by=b) + b + re(g)", data)
    assert model.coef("b", b="y")["estimate"].mean() == pytest.approx(5, abs=0.5)


def test_a_level_of_one_curve_has_no_surface_of_its_own():
    data = study() | {"k": np.where(np.arange(48) == 0, "alone", "rest")}
    with pytest.warns(famm.ModelWarning, match="no data"):
        assert_sound(famm.fit("Y ~ k + ff(X, by=k)", data))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("re(g, 1 + u)", r"I\(...\)"),
        ("pcre(g/a)", r"I\(...\)"),
        ("re(g, u, v)", "at most one slope"),
        ("re(u, g)", "u is continuous"),
        ("s(z, by=u:v)", "u is continuous"),
        ("s(z, by=0)", "not a variable"),
        ("day", "day holds dates"),
        ("age", "age holds numbers as text, such as 'n/a'"),
    ],
)
def test_what_would_be_misread_is_refused(term, message):
    more = {
        "day": pd.date_range("2020", periods=48).to_numpy(),
        "age": ["n/a", *map(str, np.arange(47) % 20)],
    }
    with pytest.raises(famm.FammError, match=message):
        famm.fit(f"Y ~ {term}", study() | more)
