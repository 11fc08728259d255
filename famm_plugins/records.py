"""The built-in classes' records in a saved model. A released tag or key is never changed; see docs/saving.md."""

from famm_core.extend import Record
from famm_plugins import families, noise
from famm_plugins.bases import bspline, cubic, fpc, pspline, thin_plate
from famm_plugins.correlation import Precision
from famm_plugins.fpca import FPCA
from famm_plugins.limits import function, windows
from famm_plugins.noise.smooth_variance import LogVariance
from famm_plugins.penalties import kronecker
from famm_plugins.terms import (
    components,
    covariate,
    functional,
    integration,
    intercept,
    linear,
    pffr_spellings,
    polynomial,
    random,
    random_components,
    smooth,
    smooth_functional,
    splines,
)

_TERM = "by t_basis penalty"
_SMOOTH = f"{_TERM} names center options"
_INTEGRAL = f"{_TERM} X yind xind integration L limits splinepars k basistype center"
_SCORES = f"{_TERM} X yind xind npc pve npc_max smooth decomppars"
_RANDOM = f"{_TERM} group slope center precision neighbours coordinates correlation rho range smoothness"
_INTEGRAND = "integral x_basis s_basis x_range means"

RECORDS = {
    # Terms and bases as the user specifies them, for refits.
    "term.intercept": Record(intercept.Intercept),
    "term.constant": Record(intercept.Constant, "term"),
    "term.linear": Record(linear.Linear, f"{_TERM} names coding reference"),
    "term.poly": Record(polynomial.Polynomial, f"{_TERM} x degree raw"),
    "term.s": Record(smooth.Smooth, _SMOOTH),
    "term.te": Record(smooth.Tensor, _SMOOTH),
    "term.ti": Record(smooth.TensorInteraction, _SMOOTH),
    "term.ff": Record(functional.Functional, f"{_INTEGRAL} check_ident constrain"),
    "term.sff": Record(smooth_functional.SmoothFunctional, _INTEGRAL),
    "term.ffpc": Record(components.Components, f"{_SCORES} splinepars"),
    "term.sffpc": Record(components.SmoothComponents, f"{_SCORES} bs k m interactions"),
    "term.re": Record(random.Random, _RANDOM),
    "term.s_re": Record(pffr_spellings._UnorderedRandom, _RANDOM),
    "term.s_mrf": Record(pffr_spellings._MarkovField, f"{_RANDOM} k"),
    "term.pcre": Record(
        random_components.RandomComponents, f"{_TERM} id efunctions evalues yind npc pve smooth center"
    ),
    "basis.ps": Record(pspline.PSpline, "k m"),
    "basis.cp": Record(pspline.CyclicPSpline, "k m period"),
    "basis.bs": Record(bspline.BSpline, "k m"),
    "basis.cr": Record(cubic.CubicSpline, "k m"),
    "basis.cc": Record(cubic.CyclicCubicSpline, "k period m"),
    "basis.tp": Record(thin_plate.ThinPlate, "k m"),
    "precision": Record(Precision, "matrix levels"),
    # What they learned.
    "basis.ps_bound": Record(pspline.BoundPSpline, "start end degree penalty"),
    "basis.cp_bound": Record(pspline.BoundCyclicPSpline, "start end degree penalty"),
    "basis.cubic_bound": Record(cubic.BoundCubicSpline, "start end knots curvature penalty periodic"),
    "basis.tp_bound": Record(thin_plate.BoundThinPlate, "centre scale order knots radial polynomial penalty"),
    "basis.fpc": Record(fpc.FPCBasis, "functions grid variances"),
    "margin.ones": Record(intercept.Ones),
    "margin.product": Record(linear.Product, "numbers contrasts"),
    "margin.concurrent_product": Record(linear.ConcurrentProduct, "scalars curves"),
    "margin.power": Record(polynomial.Power, "name first shifts overlaps scales orthogonal"),
    "margin.splines": Record(splines.Splines, "factors"),
    "margin.concurrent_splines": Record(splines.ConcurrentSplines, "factors"),
    "margin.integral": Record(functional.WholeIntegral, "integral mean basis"),
    "margin.limited_integral": Record(functional.LimitedIntegral, "integral mean basis"),
    "margin.smooth_integral": Record(smooth_functional.WholeSmoothIntegral, _INTEGRAND),
    "margin.limited_smooth_integral": Record(smooth_functional.LimitedSmoothIntegral, _INTEGRAND),
    "margin.linear_scores": Record(components.LinearScores, "scores means"),
    "margin.smooth_scores": Record(components.SmoothScores, "scores bases ranges"),
    "margin.score_pair": Record(components.ScorePair, "main pair"),
    "covariate.contrast": Record(linear.Contrast, "factor levels level values"),
    "covariate.spline_factor": Record(splines.SplineFactor, "sources basis ranges"),
    "covariate.curves": Record(covariate.Covariate, "variable components"),
    "covariate.integral": Record(integration.Integral, "covariate weights own_weights limits"),
    "covariate.scores": Record(components.Scores, "variable components count"),
    "fpca": Record(FPCA, "grid mean eigenfunctions eigenvalues explained noise_variance residual_variance"),
    "penalty.sum": Record(kronecker.KroneckerSum, "shrinkage"),
    "penalty.product": Record(kronecker.KroneckerProduct, "shrinkage"),
    "limits.past": Record(windows.Past, "strict"),
    "limits.window": Record(windows.Window, "shortest longest"),
    "limits.between": Record(windows.Between, "lower upper curves"),
    "limits.tabulated": Record(function.Tabulated, "s t inside"),
    "family.gaussian": Record(families.Gaussian, "link"),
    "family.heteroscedastic": Record(families.Heteroscedastic, "link k spline"),
    "family.scaled_t": Record(families.ScaledT, "link df scale"),
    "family.binomial": Record(families.Binomial, "link trials"),
    "family.beta": Record(families.Beta, "link precision"),
    "family.poisson": Record(families.Poisson, "link"),
    "family.negative_binomial": Record(families.NegativeBinomial, "link theta"),
    "family.quasipoisson": Record(families.QuasiPoisson, "link"),
    "family.quasibinomial": Record(families.QuasiBinomial, "link trials"),
    "family.gamma": Record(families.Gamma, "link"),
    "family.tweedie": Record(families.Tweedie, "link power scale"),
    "noise.white": Record(noise.White),
    "noise.ar1": Record(noise.AR1, "rho step whole_steps"),
    "noise.smooth_variance": Record(noise.SmoothVariance, "k spline"),
    "noise.log_variance": Record(LogVariance, "basis coefficients span edf"),
}

# The names that format version 1 gave them. These are only read.
_VERSION_1 = {
    "Beta": "family.beta",
    "Between": "limits.between",
    "Binomial": "family.binomial",
    "BoundCubicSpline": "basis.cubic_bound",
    "BoundCyclicPSpline": "basis.cp_bound",
    "BoundPSpline": "basis.ps_bound",
    "BoundThinPlate": "basis.tp_bound",
    "ConcurrentProduct": "margin.concurrent_product",
    "ConcurrentSplines": "margin.concurrent_splines",
    "Contrast": "covariate.contrast",
    "Covariate": "covariate.curves",
    "CubicSpline": "basis.cr",
    "CyclicCubicSpline": "basis.cc",
    "CyclicPSpline": "basis.cp",
    "FPCA": "fpca",
    "FPCBasis": "basis.fpc",
    "Gamma": "family.gamma",
    "Gaussian": "family.gaussian",
    "Heteroscedastic": "family.heteroscedastic",
    "Integral": "covariate.integral",
    "KroneckerProduct": "penalty.product",
    "KroneckerSum": "penalty.sum",
    "LimitedIntegral": "margin.limited_integral",
    "LimitedSmoothIntegral": "margin.limited_smooth_integral",
    "LinearScores": "margin.linear_scores",
    "NegativeBinomial": "family.negative_binomial",
    "Ones": "margin.ones",
    "PSpline": "basis.ps",
    "Past": "limits.past",
    "Poisson": "family.poisson",
    "Precision": "precision",
    "Product": "margin.product",
    "ScaledT": "family.scaled_t",
    "ScorePair": "margin.score_pair",
    "Scores": "covariate.scores",
    "SmoothScores": "margin.smooth_scores",
    "SplineFactor": "covariate.spline_factor",
    "Splines": "margin.splines",
    "Tabulated": "limits.tabulated",
    "ThinPlate": "basis.tp",
    "Tweedie": "family.tweedie",
    "WholeIntegral": "margin.integral",
    "WholeSmoothIntegral": "margin.smooth_integral",
    "Window": "limits.window",
    "_Spline": "noise.log_variance",
}
RECORDS |= {f"famm_plugins:{name}": RECORDS[tag] for name, tag in _VERSION_1.items()}
RECORDS["famm_core:Autocorrelation"] = RECORDS["noise.ar1"]
