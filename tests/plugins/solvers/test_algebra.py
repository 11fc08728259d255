"""Every solver against plain dense algebra and finite differences."""

import numpy as np
import pytest
from support.algebra import SOLVERS, constrained, multiplied_out
from support.studies import study

import famm_core as famm
from famm_core.fitting.smoothing import SmoothingSearch

CHAIN = np.eye(8, k=1) + np.eye(8, k=-1)
DESIGNS = {
    "fixed": ("u + c(te(z, v, k=3))", {}),
    "intercepts": ('u + s(g, bs="re")', {}),
    "slopes with gaps": ("u + re(g) + re(g, u)", {"gaps": 0.02}),
    "crossed": ("te(z, v, k=3) + re(g) + re(b) + c(re(a:b))", {"gaps": 0.02}),
    "nested": ("re(g/a)", {}),
    "many nests": ("u + re(g/a) + re(g, u) + c(re(b))", {"groups": 24, "gaps": 0.02}),
    "historical": ('ff(W, limits="s<t", k=4) + re(g)', {}),
    "field": ("u + re(g, precision=Q) + re(h)", {}),
    "shared blocks": ("u + re(g) + c(re(a))", {"groups": 70, "per_group": 2, "points": 10, "gaps": 0.002}),
    "no fixed effects": ('0 + s(g, bs="re")', {}),
}
SMALL = {"t_basis": {"k": 4}, "intercept_basis": {"k": 6}}


def fitted(design, solver, **options):
    formula, shape = DESIGNS[design]
    data = study(1, **{"per_group": 4, "points": 12} | shape) | {"Q": np.diag(CHAIN.sum(axis=1)) - CHAIN}
    return famm.fit(f"Y ~ {formula}", data, grid=data["t"], solver=solver, **SMALL, **options)


def objective_near(model, scale=None):
    statistics = model._fit.solution.factorisation.system.statistics
    objective = SmoothingSearch.of(model._fit.problem, statistics).objective(statistics, scale)
    return objective, np.random.default_rng(0).uniform(-1, 3, len(model.sp))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("design", DESIGNS)
class TestSolver:
    def test_fit_equals_dense_algebra(self, design, solver):
        count = len(fitted(design, solver, sp=1.0).sp)
        smoothing = np.exp(np.random.default_rng(0).uniform(-2, 4, count))
        model = fitted(design, solver, sp=smoothing)
        (X, y), (null, penalties) = multiplied_out(model), constrained(model)
        X, penalty = X @ null, sum(weight * each for weight, each in zip(smoothing, penalties, strict=True))
        inverse = np.linalg.inv(X.T @ X + penalty)
        theta, leverage = inverse @ X.T @ y, np.sum(X @ inverse * X, axis=1)
        sigma2 = np.sum((y - X @ theta) ** 2) / (len(y) - leverage.sum())

        points = model.to_frame(se=True)
        np.testing.assert_allclose(points["eta"], X @ theta, atol=1e-8)
        np.testing.assert_allclose(points["se"], np.sqrt(sigma2 * leverage), rtol=1e-7)
        assert model.edf.sum() == pytest.approx(leverage.sum(), rel=1e-8)
        assert model.sigma2 == pytest.approx(sigma2, rel=1e-8)

        factorisation, parts = model._fit.solution.factorisation, model._fit.design.parts
        whole, positions = null @ inverse @ null.T, np.arange(len(null))
        np.testing.assert_allclose(factorisation.solve(np.eye(len(null))), whole, atol=1e-8)
        for a, left in enumerate(parts):
            for b, right in enumerate(parts):
                i, j = (
                    np.random.default_rng(k).integers(part.levels, size=9)
                    for k, part in enumerate((left, right))
                )
                expected = whole[
                    left.by_level(positions)[i][:, :, None], right.by_level(positions)[j][:, None]
                ]
                np.testing.assert_allclose(factorisation.inverse_blocks(a, i, b, j), expected, atol=1e-8)

    def test_reml_changes_as_its_definition_does(self, design, solver):
        model = fitted(design, solver, sp=1.0)
        (X, y), (null, penalties) = multiplied_out(model), constrained(model)
        X, (objective, rho) = X @ null, objective_near(model)
        rank = np.linalg.matrix_rank(sum(penalties), tol=1e-10)

        def definition(rho):
            penalty = sum(weight * each for weight, each in zip(np.exp(rho), penalties, strict=True))
            hessian = X.T @ X + penalty
            squares = y @ y - y @ X @ np.linalg.solve(hessian, X.T @ y)
            prior = np.log(np.linalg.eigvalsh(penalty)[::-1][:rank]).sum()
            return (len(y) - len(hessian) + rank) * np.log(squares) + np.linalg.slogdet(hessian)[1] - prior

        change = objective.reml(rho).value - objective.reml(0 * rho).value
        assert change == pytest.approx(definition(rho) - definition(0 * rho), abs=1e-6)

    @pytest.mark.parametrize("scale", [None, 0.4])
    def test_reml_derivatives_match_finite_differences(self, design, solver, scale):
        objective, rho = objective_near(fitted(design, solver, sp=1.0), scale)
        gradient, hessian = objective.reml(rho).slopes()
        step = 1e-4
        pairs = [
            (objective.reml(rho + step * unit), objective.reml(rho - step * unit))
            for unit in np.eye(len(rho))
        ]
        np.testing.assert_allclose(
            gradient, [(up.value - down.value) / (2 * step) for up, down in pairs], atol=1e-5
        )
        differences = [(up.slopes()[0] - down.slopes()[0]) / (2 * step) for up, down in pairs]
        # The sparse solver takes second derivatives of log|D| from differences of its own.
        np.testing.assert_allclose(hessian, differences, atol=1e-5 if solver != "cholmod" else 1e-2)

    def test_gcv_gradient_matches_finite_differences(self, design, solver):
        objective, rho = objective_near(fitted(design, solver, sp=1.0))
        changes = [
            objective.gcv(rho + 1e-4 * unit).value - objective.gcv(rho - 1e-4 * unit).value
            for unit in np.eye(len(rho))
        ]
        np.testing.assert_allclose(
            objective.gcv(rho).gradient(),
            np.array(changes) / 2e-4,
            atol=1e-5 if solver != "cholmod" else 2e-2,
        )


def test_many_nests_are_eliminated_in_two_steps():
    assert ", and then 24 levels of g" in str(fitted("many nests", "blocked", sp=1.0).plan)
    assert "and then" not in str(fitted("crossed", "blocked", sp=1.0).plan)


def test_complete_groups_cost_a_bounded_number_of_rows():
    from famm_plugins.solvers.arrow import Corner
    from famm_plugins.solvers.groups import Groups

    def rows(groups):
        data = study(0, groups=groups, per_group=2, points=10)
        system = famm.fit("Y ~ u + re(g)", data, sp=1.0, **SMALL)._fit.solution.factorisation.system
        return sum(len(kinds) for kinds, _ in Groups.of(system, 1, Corner.of(system, [0])).stand_ins())

    assert rows(50) == rows(500) < 10
