"""Score tests that a fixed term is zero, constant over t, or linear in its covariates.

The fitted departure from the simpler form is shrunk by an amount that the same data chose, so its own
null distribution is unknown. The test uses what the data say before that choice, with a fixed smoothness.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import linalg

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.errors import ModelError, collect_warnings
from famm_core.inference.covariance import cluster_scores
from famm_core.inference.simpler_forms import nothing_to_test, simpler_form
from famm_core.inference.tail_areas import TestResult, weighted_chi_square_tail
from famm_core.inference.wald import fixed_positions
from famm_core.protocols.parts import PenaltyOperator
from famm_core.protocols.solver import factorise_like
from famm_core.results.fitted import Fitted

_DEPARTURE_EDF = 4.0  # of the alternative that the test is most powerful against


def can_score(fit: Fitted) -> bool:
    """Tell whether the scores' variance is at hand: the model's, or that of a sandwich that can be redone."""
    if fit.covariance.clusters is None:
        return True
    resampled = fit.covariance.description.startswith("bootstrap")
    return fit.problem is not None and fit.problem.options.cov in ("cluster", "cl2") and not resampled


def departure_test(fit: Fitted, placements: Sequence[Placement], null: str) -> TestResult:
    """Test a term against its "zero", "constant" or "linear" form."""
    simpler = linalg.block_diag(*(simpler_form(fit, placement, null) for placement in placements))
    own, factorisation = fixed_positions(placements), fit.solution.factorisation
    constraints = factorisation.system.constraint_rows([0])[:, own]
    if simpler.size:
        simpler = linalg.orth(simpler @ _null_space(constraints @ simpler))
    departures = _null_space(np.vstack([simpler.T, constraints]))
    if not departures.size:
        raise nothing_to_test(null)

    fixed = [k for k, operator in enumerate(factorisation.system.operators) if operator.part == 0]
    diagonals = np.reshape(
        [factorisation.system.operators[k].level_diagonal()[own] for k in fixed], (len(fixed), len(own))
    )
    score, information, variance = _evidence(
        fit, own, np.hstack([simpler, departures]), diagonals.sum(axis=1) > 0, fixed
    )
    # Take out the simpler form, under its own fitted penalty.
    size, penalty = simpler.shape[1], simpler.T * (factorisation.smoothing[fixed] @ diagonals) @ simpler
    explained = _scaled_solve(information[:size, :size] + penalty, information[:size, size:])
    residual = np.vstack([-explained, np.eye(departures.shape[1])])
    variance = residual.T @ variance @ residual + fit.solution.scale * explained.T @ penalty @ explained
    score, information = residual.T @ score, information[size:] @ residual

    shrinkage = _shrinkage(information, departures.T * diagonals.sum(axis=0) @ departures)
    weights = np.linalg.eigvalsh(shrinkage.T @ variance @ shrinkage).clip(0) / fit.solution.scale
    statistic = float(np.sum((shrinkage.T @ score) ** 2) / fit.solution.scale)
    if weights.sum() < 1e-10:
        raise ModelError("The data say nothing about its departure from that form.")
    method = f"Score test that {placements[0].term} is {'constant over t' if null == 'constant' else null}"
    return TestResult(
        method, statistic, float(weights.sum()), weighted_chi_square_tail(fit, statistic, weights)
    )


def _evidence(
    fit: Fitted, own: Array, basis: Array, mine: Array, fixed: list[int]
) -> tuple[Array, Array, Array]:
    """Give the term's score, information and the score's variance along `basis`, with all else marginalised.

    They are read off a factorisation in which a mild ridge stands in for the term's own penalties.
    """
    fitted = fit.solution.factorisation
    system, others = fitted.system, fitted.smoothing.copy()
    others[np.array(fixed, int)[mine]] = 0
    ridge, diagonal = np.zeros(system.parts[0].width), np.diag(system.cross(0, 0).dense())[own]
    ridge[own] = 1e-3 * np.where(diagonal > 0, diagonal, 1)
    operators = (*system.operators, PenaltyOperator("ridge", 0, 1, ridge, 0 * ridge))
    loosened = factorise_like(fitted, attrs.evolve(system, smoothers=operators), np.append(others, 1))
    picks = np.zeros((system.layout.size, basis.shape[1]))
    picks[own] = basis
    columns = loosened.solve(picks)
    precision = _scaled_solve(basis.T @ columns[own], np.eye(basis.shape[1]))
    information = precision - basis.T * ridge[own] @ basis
    taken_out = (fit.solution.coefficients - fitted.coefficients)[own] @ basis
    score = precision @ (columns.T @ system.response) + information @ taken_out
    if fit.covariance.clusters is None:
        return score, information, fit.solution.scale * information
    with collect_warnings(silent=True):
        by_cluster = cluster_scores(fit)[1] @ columns
    meat = by_cluster.T @ by_cluster + fit.solution.scale * columns.T @ system.penalty_times(others, columns)
    return score, information, precision @ meat @ precision


def _shrinkage(information: Array, roughness: Array) -> Array:
    """Give R with RR' = (information + λ roughness)⁻¹, at the λ that leaves a few degrees of freedom."""
    roughness = roughness * (np.trace(information) / (np.trace(roughness) or 1))
    total, vectors = np.linalg.eigh((information + information.T) / 2 + roughness)
    whitening = vectors[:, total > 1e-12 * total.max()] / np.sqrt(total[total > 1e-12 * total.max()])
    rough, rotation = np.linalg.eigh(whitening.T @ roughness @ whitening)
    rough = rough.clip(0, 1)
    precisions = 1 - rough + np.geomspace(1e-6, 1e10, 200)[:, None] * rough + 1e-12
    wanted = np.sum(rough < 1e-9) + min(_DEPARTURE_EDF, np.sum(rough >= 1e-9) / 2)
    chosen = precisions[np.argmin(np.abs(np.sum((1 - rough) / precisions, axis=1) - wanted))]
    return whitening @ rotation / np.sqrt(chosen)


def _null_space(rows: Array) -> Array:
    _, singular, directions = np.linalg.svd(np.vstack([rows, np.zeros(rows.shape[1])]))
    return directions[np.sum(singular > 1e-9) :].T


def _scaled_solve(matrix: Array, right: Array) -> Array:
    if not matrix.size:
        return right
    sizes = np.sqrt(np.abs(np.diag(matrix)) + 1e-300)[:, None]
    return np.linalg.pinv(matrix / sizes / sizes.T, 1e-13, hermitian=True) @ (right / sizes) / sizes
