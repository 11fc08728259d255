"""What turns REML into ML, which maximises over the unpenalised coefficients where REML integrates.

With those coefficients as M'θ, the penalised ones alone have the log-determinant log|H| + log|M'H⁻¹M|.
"""

import functools
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from scipy import linalg

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.design.design import Design, Placement
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.design.spectra import TransformedBasis
from famm_core.fitting.prior import Prior
from famm_core.planning.problem import Problem
from famm_core.protocols.solver import Factorisation
from famm_core.protocols.system import System


def unpenalised_coefficients(problem: Problem, system: System, priors: Sequence[Prior]) -> Array:
    """Give M, such that M'θ are the coordinates of θ along the unpenalised directions within the constraints.

    Unlike REML, ML depends on which functions count as purely penalised. As in mgcv, they are those whose
    coefficients are orthogonal to the unpenalised ones, but the intercept's are centred over the data.
    """
    design, directions, measures = problem.design, [], []
    for placement, prior in zip(design.placements, priors, strict=True):
        own = np.zeros((design.size, len(null := prior.null_space())))
        for column, (vector, j) in zip(own.T, null, strict=True):
            each = design.direction(placement, vector, j)
            column[design.parts[each.part].span] = np.kron(each.over_levels, each.within_level)
        directions.append(own)
        is_intercept = not placement.random and not design.variables[placement.term]
        measure = _in_own_basis(design, placement, own)
        measures.append(
            _about_the_mean(problem, placement, own, measure) if is_intercept and null else measure
        )
    free, overlap = np.hstack(directions), system.constraint_rows() @ np.hstack(directions)
    _, singular, rotation = np.linalg.svd(np.vstack([overlap, np.zeros(free.shape[1])]))
    allowed = rotation[np.sum(singular > 1e-8) :].T
    measure = np.hstack(measures) @ allowed
    return measure @ np.linalg.inv((free @ allowed).T @ measure)


def _in_own_basis(design: Design, placement: Placement, null: Array) -> Array:
    """Measure a term that is a function of t alone in that basis's own coefficients, as it is no tensor product."""
    basis, margin = design.t_bases[placement.t_basis], placement.block.margin
    if placement.random or margin.penalties() or not isinstance(basis, TransformedBasis) or not null.size:
        return null
    metric, measure = (
        np.kron(np.eye(placement.weights.shape[1]), basis.transform.T @ basis.transform),
        0 * null,
    )
    measure[placement.coefficients] = metric @ null[placement.coefficients]
    return measure


def _about_the_mean(problem: Problem, intercept: Placement, null: Array, measure: Array) -> Array:
    """Give the intercept's sums over the data, and its unpenalised directions whose sums are zero."""
    design, frame, sums = problem.design, problem.training.frame, np.zeros(problem.design.size)
    totals = np.sum(list(frame.map(functools.partial(_sums, design), cells_per_curve(design, frame))), axis=0)
    sums[intercept.coefficients] = totals[intercept.coefficients] / np.linalg.norm(
        totals[intercept.coefficients]
    )
    if np.linalg.norm(sums @ null) < 1e-8:
        return measure
    return np.column_stack([sums, measure @ linalg.null_space((sums @ null)[None])])


def _sums(design: Design, batch: Frame) -> Array:
    return training_rows(design, batch).transposed_times(batch.observed.astype(float))[0].sum(axis=0)


@attrs.frozen(eq=False, repr=False)
class Maximised:
    """log|M'H⁻¹M|, and the `loadings` J with JJ' = H⁻¹M(M'H⁻¹M)⁻¹M'H⁻¹."""

    factorisation: Factorisation
    log_determinant: float
    loadings: Array

    @classmethod
    def of(cls, factorisation: Factorisation, columns: Array) -> Self:
        """Evaluate them for M as `columns`."""
        solved = factorisation.solve(columns)
        factor = np.linalg.cholesky(columns.T @ solved)
        loadings = linalg.solve_triangular(factor, solved.T, lower=True).T
        return cls(factorisation, float(2 * np.log(np.diag(factor)).sum()), loadings)

    def slopes(self) -> tuple[Array, Array]:
        """Give the gradient −tr K_i and the Hessian 2 tr(J'S_iH⁻¹S_jJ) − tr K_iK_j − δ_ij tr K_i; K_i = J'S_iJ."""
        system, smoothing = self.factorisation.system, self.factorisation.smoothing
        pulls = [system.penalty_times(own, self.loadings) for own in np.diag(smoothing)]
        small, hessian = [self.loadings.T @ pull for pull in pulls], np.zeros((len(pulls),) * 2)
        for i, pull in enumerate(pulls):
            solved = self.factorisation.solve(pull)
            hessian[i] = [
                2 * np.vdot(solved, other) - np.vdot(small[i], own)
                for other, own in zip(pulls, small, strict=True)
            ]
        gradient = -np.array([np.trace(each) for each in small])
        return gradient, (hessian + hessian.T) / 2 + np.diag(gradient)
