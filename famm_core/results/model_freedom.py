"""Satterthwaite's degrees of freedom of a scalar response's model-based errors.

A variance v = σ²x'H⁻¹x rests on estimates of σ² and of the random effects' covariance D = S⁻¹. With g its
gradient in those and I their information, ν = 2v²/(g'I⁻¹g). Let parameter k change D by A_k D, and let
y = H⁻¹x and a_k = A_kθ. Then, with the average of the observed and the expected information,

    g_k = σ²(Sy)'A_k y,    2σ²I_kl = a_k'(S − SH⁻¹S)a_l,    and for log σ²    g = v,    2σ²I_k = θ'Sa_k.
"""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.results.correlations import varies
from famm_core.results.fitted import BayesianCovariance, Fitted
from famm_core.results.satterthwaite import Satterthwaite, Source, VarianceErrors


def with_model_freedom(fit: Fitted) -> Fitted:
    """Give the Bayesian errors of a scalar response their degrees of freedom."""
    solution, parts = fit.solution, fit.design.parts
    factorisation, size = solution.factorisation, parts[0].width
    changes, estimates_scale = list(_changes(fit)), solution.family.scale is None
    if not (size and (changes or estimates_scale)):
        return fit

    def penalised(right: Array) -> Array:
        return factorisation.system.penalty_times(factorisation.smoothing, right)

    def changed(part: int, change: Array, right: Array) -> Array:
        product = np.zeros(right.shape)
        parts[part].by_level(product)[:] = change @ parts[part].by_level(right)
        return product

    theta, y = solution.coefficients[:, None], factorisation.solve(np.eye(fit.design.size, size))
    a = np.hstack([0 * theta, *(changed(*each, theta) for each in changes)])
    pulls, pulled = penalised(a), penalised(y)
    information = (a.T @ pulls - pulls.T @ factorisation.solve(pulls)) / (2 * solution.scale)
    information[0] = information[:, 0] = theta[:, 0] @ pulls / (2 * solution.scale)
    fixed_edf = sum(solution.edf[term] for term in {each.term for each in fit.design.placements_of(0)})
    information[0, 0] = max(fit.plan.points - fixed_edf, 1) / 2
    gradients = solution.scale * np.array([y[:size], *(pulled.T @ changed(*each, y) for each in changes)])
    own = slice(0 if estimates_scale else 1, None)
    errors = VarianceErrors(
        gradients[0], np.tensordot(_inverse_root(information[own, own]), gradients[own], 1)
    )
    satterthwaite = Satterthwaite(fit.grid[:1], (Source(gradients[:1], errors),))
    return attrs.evolve(fit, covariance=BayesianCovariance(factorisation, solution.scale, satterthwaite))


def _changes(fit: Fitted) -> Iterator[tuple[int, Array]]:
    """Give the part and a level's A for each estimated variance and covariance. One that is zero counts as known."""
    design, solution = fit.design, fit.solution
    spans = dict(zip(design.placements, design.penalty_spans(), strict=True))
    penalties = {
        each: solution.factorisation.smoothing[span, None]
        * (each.weights + each.coupling[:, None]).reshape(len(each.weights), -1)
        for each, span in spans.items()
        if each.random and len(each.weights)
    }

    def mixed(part: int, change: Array) -> tuple[int, Array]:
        mixing = design.mixings.get(part, np.eye(len(change)))
        return part, mixing @ change @ np.linalg.inv(mixing)

    varying = [each for each in penalties if varies(fit, each)]
    for placement in varying:
        own = penalties[placement]
        for share in own[solution.free[spans[placement]]] / own.sum(axis=0).clip(1e-300):
            yield mixed(placement.part, np.diag(design.embed(placement, share)))
    for placements in design.correlated:
        for r, s in itertools.combinations(placements, 2):
            if r not in varying and s not in varying:
                continue
            change = np.zeros((design.parts[r.part].width,) * 2)
            change[r.start, s.start] = np.sqrt(penalties[s].sum() / penalties[r].sum())
            change[s.start, r.start] = 1 / change[r.start, s.start]
            yield mixed(r.part, change)


def _inverse_root(information: Array) -> Array:
    """Give R with R'R = I⁻¹, leaving out the directions on which the data are silent."""
    sizes = np.sqrt(np.diag(information).clip(1e-10))
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    kept = values > 1e-4
    return (vectors[:, kept] / np.sqrt(values[kept])).T / sizes
