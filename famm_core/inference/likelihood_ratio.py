"""The restricted likelihood-ratio test that a random effect is zero."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import row_numbers, table_of
from famm_core.design.design import Strip
from famm_core.errors import ModelError, collect_warnings, warn
from famm_core.fitting.problem import pose
from famm_core.inference.tail_areas import TestResult
from famm_core.results.estimation import estimate, pilot_residuals
from famm_core.results.fitted import Fitted


def refit_without(fit: Fitted, label: str) -> Fitted:
    """Fit the same curves without one term."""
    problem = fit.posed()
    terms = {other: term for other, term in problem.formula.terms.items() if other != label}
    if not terms:
        raise ModelError("It is the model's only term, so there is no model without it. Keep the intercept.")
    options = attrs.evolve(problem.options, start=None, solver="auto")
    with collect_warnings(silent=True):
        formula = attrs.evolve(problem.formula, terms=terms)
        return estimate(pose(formula, table_of(fit.frame), options, pilot_residuals, row_numbers(fit.frame)))


def restricted_ratio_test(fit: Fitted, label: str, reduced: Fitted | None = None) -> TestResult:
    """Compare a fit with the one without its random effect `label`, fitting that if it is not given."""
    from scipy import special

    if fit.plan.method != "REML" or not fit.solution.free.all():
        raise ModelError('This test needs all smoothing parameters estimated by method="REML".')
    reduced = reduced or refit_without(fit, label)
    if reduced.solution.unpenalised != fit.solution.unpenalised:
        raise ModelError(
            "Part of it is unpenalised, so the restricted likelihoods differ in kind. Compare by AIC."
        )
    if not (fit.solution.converged and reduced.solution.converged):
        warn(f"A fit behind the test of {label} did not converge, so its p-value is unreliable.")
    statistic = max(reduced.solution.criterion - fit.solution.criterion, 0.0)
    mixture = np.ones(1)
    for strip in fit.strips_of(label):
        arc = _arc_length(fit, strip) / (2 * np.pi)
        mixture = np.convolve(mixture, [0.5 - arc, 0.5, arc])
    degrees = np.arange(len(mixture))
    p_value = mixture[1:] @ special.chdtrc(degrees[1:], statistic) if statistic > 1e-5 else 1.0
    method = f"Restricted likelihood-ratio test that {label} is zero"
    return TestResult(method, statistic, float(mixture @ degrees), float(p_value))


def _arc_length(fit: Fitted, strip: Strip) -> float:
    """Measure how much the shape of the effect's covariance can vary with the ratio of its λ.

    A variance on its boundary gives ½χ²₀ + ½χ²₁. The ratio is unidentified under the null hypothesis, and
    maximising over it moves the weight L/2π from χ²₀ to χ²₂, where L is the length of the path that the
    normalised score takes on the unit sphere (Hotelling's tube formula).
    """
    if len(strip.weights) < 2:
        return 0.0
    part, own = fit.design.parts[strip.part], strip.coefficients
    cross = fit.solution.factorisation.system.cross(strip.part, strip.part)
    information = cross.moments.sum(axis=0)[
        np.ix_(part.x_index, part.x_index)
    ] * cross.kernel + cross.explicit.sum(axis=0)
    metric: Array = information[own, own] ** 2
    penalties = strip.weights[:, 0] + strip.coupling
    shapes = 1 / (penalties[0] + np.geomspace(1e-8, 1e12, 200)[:, None] * penalties[1:].sum(axis=0) + 1e-100)
    shapes /= np.sqrt(np.sum(shapes @ metric * shapes, axis=1))[:, None]
    steps = np.diff(shapes, axis=0)
    return float(min(np.sqrt(np.sum(steps @ metric * steps, axis=1).clip(0)).sum(), np.pi))
