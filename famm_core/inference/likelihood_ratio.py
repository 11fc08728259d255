"""The restricted likelihood-ratio test that a random effect is zero."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.errors import ModelError, warn
from famm_core.inference.tail_areas import TestResult
from famm_core.results.fitted import Fitted
from famm_core.results.solving import refit

_DRAWS = 5000


def refit_without(fit: Fitted, label: str) -> Fitted:
    """Fit the same curves without one term."""
    problem = fit.posed()
    terms = {other: term for other, term in problem.formula.terms.items() if other != label}
    if not terms:
        raise ModelError("It is the model's only term, so there is no model without it. Keep the intercept.")
    return refit(fit, attrs.evolve(problem.formula, terms=terms), start=None, solver="auto")


def restricted_ratio_test(fit: Fitted, label: str, reduced: Fitted | None = None) -> TestResult:
    """Compare a fit with the one without its random effect `label`, fitting that if it is not given."""
    from scipy import special

    has_robust_errors = fit.has_robust_errors
    if fit.plan.method == "robust":  # Its REML fit has the likelihood.
        fit, reduced = refit(fit, start=None), None
    if fit.plan.method == "ML":  # The null distribution below is that of the restricted likelihood.
        fit, reduced = refit(fit, method="REML"), None
    if fit.plan.method not in ("REML", "robust") or not fit.solution.free.all():
        raise ModelError('This test needs all smoothing parameters estimated by method="REML".')
    if has_robust_errors:
        warn(
            "The likelihood-ratio test rests on the model of the residuals, and takes no account of robust errors."
        )
    reduced = reduced or refit_without(fit, label)
    if reduced.solution.unpenalised != fit.solution.unpenalised:
        raise ModelError(
            "Part of it is unpenalised, so the restricted likelihoods differ in kind. Compare by AIC."
        )
    if not (fit.solution.converged and reduced.solution.converged):
        warn(f"A fit behind the test of {label} did not converge, so its p-value is unreliable.")
    statistic = max(reduced.solution.criterion - fit.solution.criterion, 0.0)
    placements, mixture = fit.placements_of(label), np.ones(1)
    shapes = [_shapes(fit, placement) for placement in placements]
    further = _further_parameters(fit, placements)
    for _ in range(further):
        mixture = np.convolve(mixture, [0.5, 0.5])
    for each in shapes:
        arc = min(np.linalg.norm(np.diff(each, axis=0), axis=(1, 2)).sum(), np.pi) / (2 * np.pi)
        mixture = np.convolve(mixture, [0.5 - arc, 0.5, arc])
    degrees = np.arange(len(mixture))

    def limiting_tail(value: float) -> float:
        return float(mixture[1:] @ special.chdtrc(degrees[1:], value))

    p_value = limiting_tail(statistic)
    if not further and all(placement.precision is None for placement in placements):
        # With few levels the limiting p-value is too large, so it is scaled to agree with a simulation.
        # Beyond the simulation's 99th percentile, the scale is that at this percentile.
        rng, levels = np.random.default_rng(0), fit.design.parts[placements[0].part].levels
        null = np.sum([_simulated(each, levels - 1, rng) for each in shapes], axis=0)
        reach = min(statistic, float(np.quantile(null, 0.99)))
        p_value *= np.mean(null >= reach) / limiting_tail(reach)
    method = f"Restricted likelihood-ratio test that {label} is zero"
    return TestResult(
        method, statistic, float(mixture @ degrees), float(p_value) if statistic > 1e-5 else 1.0
    )


def _further_parameters(fit: Fitted, placements: list[Placement]) -> int:
    """Count the parameters that `_shapes` does not vary. Each is taken to add χ²₁ half of the time."""
    sets = {fit.design.correlated_with(each) for each in placements}
    models = {getattr(each.block.margin, "precision_model", None) for each in placements} - {None}
    return (
        sum(len(each) * (len(each) - 1) // 2 for each in sets)
        + sum(len(each.search_ranges()) for each in models if each is not None)
        + sum(max(len(each.weights) - 2, 0) for each in placements)
    )


def _shapes(fit: Fitted, placement: Placement) -> Array:
    """Give a level's prior covariance, relative to its noise and of unit norm, as the ratio of its λ varies.

    A variance on its boundary gives ½χ²₀ + ½χ²₁ in the limit. The ratio is unidentified under the null
    hypothesis, and maximising over it moves the weight L/2π from χ²₀ to χ²₂, where L is the length of
    the path of these shapes (Hotelling's tube formula).
    """
    part, own = fit.design.parts[placement.part], placement.coefficients
    cross = fit.solution.factorisation.system.cross(placement.part, placement.part)
    information = cross.moments.sum(axis=0)[
        np.ix_(part.x_index, part.x_index)
    ] * cross.kernel + cross.explicit.sum(axis=0)
    values, vectors = np.linalg.eigh(information[own, own])
    root, penalties = vectors * np.sqrt(values.clip(0)), placement.weights + placement.coupling[:, None]
    penalties = penalties.reshape(len(penalties), -1)
    ratios = np.geomspace(1e-2, 1e10, 40 if len(penalties) > 1 else 1)[:, None]
    shapes = root.T / (penalties[0] + ratios * penalties[1:].sum(axis=0) + 1e-100)[:, None] @ root
    return shapes / np.linalg.norm(shapes, axis=(1, 2), keepdims=True)


def _simulated(shapes: Array, contrasts: int, rng: np.random.Generator) -> Array:
    """Draw the statistic for balanced levels: the most of tr(Γ(I + Γ)⁻¹W) − m log|I + Γ|, with W Wishart(m)."""
    size = shapes.shape[1]
    # Bartlett's factor of a Wishart matrix, with fewer columns where it is singular.
    factors = np.tril(rng.standard_normal((_DRAWS, size, min(size, contrasts))), -1)
    diagonal = np.arange(factors.shape[2])
    factors[:, diagonal, diagonal] = np.sqrt(rng.chisquare(contrasts - diagonal, (_DRAWS, len(diagonal))))
    wisharts, best = factors @ factors.transpose(0, 2, 1), np.zeros(_DRAWS)
    for shape in shapes[::2]:
        values, vectors = np.linalg.eigh(shape)
        gammas = np.geomspace(0.05, 100, 60)[:, None] / np.sqrt(contrasts) * values.clip(0)
        along = np.sum(wisharts @ vectors * vectors, axis=1)
        best = np.maximum(
            best, (along @ (gammas / (1 + gammas)).T - contrasts * np.log1p(gammas).sum(axis=1)).max(axis=1)
        )
    return best
