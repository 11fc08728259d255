"""``method="ML"`` against mgcv, and what inference does with it."""

import numpy as np
import pytest
from support.ml_studies import FORMULA, small_study

import famm_core as famm

# From mgcv's gam(method="ML"), and for rho bam(rho=0.5): the edf, the criterion, and the predictor at PLACES.
#   y ~ s(t, bs="ps", k=8, m=c(2, 1)) + s(t, by=u, bs="ps", k=5, m=c(2, 1))
#       + ti(g, t2, bs=c("re", "ps"), k=c(8, 5), m=list(NA, c(2, 1)), mc=c(TRUE, FALSE))
PLACES = [0, 49, 99, 149, 199]
MGCV = {
    "gaussian": (19.56204, 369.6448, [0.7694144, 1.117642, 0.6166223, 0.384619, 0.3094195]),
    "rho": (16.103, 382.4107, [0.6931366, 1.007272, 0.6485688, 0.4429799, 0.3984529]),
    "poisson": (18.70167, 419.5478, [0.8666624, 1.483076, 0.8566609, 0.2929264, 0.2177547]),
    "binomial": (13.69137, 148.6391, [1.145188, 1.62153, 0.8106575, -0.4073459, 0.03969593]),
}


def fitted(kind="gaussian", formula=FORMULA, **more):
    data, options = small_study(kind)
    return famm.fit(formula, data, **{"method": "ML", **options, **more})


@pytest.mark.parametrize("kind", MGCV)
def test_ml_agrees_with_mgcv(kind):
    model, (edf, criterion, eta) = fitted(kind), MGCV[kind]
    tolerance = 1e-3 if kind in ("gaussian", "rho") else 0.02
    assert model.edf.sum() == pytest.approx(edf, abs=tolerance)
    assert model._fit.solution.criterion / 2 == pytest.approx(criterion, abs=tolerance)
    np.testing.assert_allclose(model.to_frame()["eta"].to_numpy()[PLACES], eta, atol=tolerance / 5)


@pytest.mark.parametrize("solver", ["dense", "blocked"])
def test_the_hessian_matches_differences_of_the_criterion(solver):
    formula = "Y ~ u + re(g)"
    model = fitted(formula=formula, solver=solver)
    for k, step in enumerate(0.02 * np.eye(len(model.sp))):
        down, up = (
            fitted(formula=formula, sp=model.sp * np.exp(sign * step))._fit.solution for sign in (-1, 1)
        )
        curvature = (down.criterion + up.criterion - 2 * model._fit.solution.criterion) / 0.02**2
        assert model._fit.solution.hessian[k, k] == pytest.approx(curvature, rel=1e-3, abs=1e-4)


def test_rho_is_estimated_by_ml():
    model = fitted(rho="estimate")
    others = [fitted(rho=rho)._fit.solution.criterion for rho in np.linspace(-0.3, 0.3, 7)]
    assert model._fit.solution.criterion <= min(others) + 1e-4


def test_inference_after_ml():
    model, term = fitted(), 's(g, bs="re")'
    expected = fitted(method="REML").test(term).p_value
    assert model.test(term).p_value == pytest.approx(expected, rel=1e-3)
    assert famm.compare(fitted(formula="Y ~ u"), model)["p_value"][1] == pytest.approx(expected, rel=1e-3)
    assert (fitted(cov="corrected").coef("u")["se"] > model.coef("u")["se"]).all()
