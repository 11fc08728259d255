"""Recovering, from the text of its formula, the terms of a loaded model that has only their blocks."""

import contextlib

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, table_of
from famm_core.design.bound_term import BoundTerm
from famm_core.design.design import Design
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.design.spectra import TransformedBasis
from famm_core.errors import FammError, collect_warnings, warn
from famm_core.fitting.driver import pose
from famm_core.formula.resolve import read_formula
from famm_core.protocols.basis import BoundBasis
from famm_core.results.fitted import Fitted


@attrs.frozen(eq=False)
class _Known:
    """A basis that is bound already."""

    bound: BoundBasis

    def bind(self, x: Array) -> BoundBasis:
        return self.bound


def with_recovered_terms(fit: Fitted) -> Fitted:
    """Give a fit whose terms learn anew from other curves, or warn that they will not.

    The formula's text may lack options, so its terms are accepted only if they give the fit's own design.
    """
    problem = fit.posed()
    if not any(isinstance(term, BoundTerm) for term in problem.formula.terms.values()):
        return fit
    for t_basis in _t_bases(fit.design, of_intercept=False):
        intercept_basis = _t_bases(fit.design, of_intercept=True)[0]
        options = attrs.evolve(problem.options, t_basis=t_basis, intercept_basis=intercept_basis)
        with contextlib.suppress(FammError), collect_warnings(silent=True):
            formula = read_formula(str(problem.formula), None, table_of(fit.frame).entries, options.registry)
            recovered = pose(formula, options, problem.training)
            if _same(recovered.design, fit.design, fit.frame):
                return attrs.evolve(fit, problem=recovered)
    warn(
        "The file does not hold all that this model's terms were given, so each refit keeps the knots and "
        "eigenfunctions that they learned from all curves. To have them learned anew, fit the model from its data."
    )
    return fit


def _t_bases(design: Design, *, of_intercept: bool) -> list[_Known | None]:
    """List the bases that the option ``intercept_basis`` or ``t_basis`` may have been."""
    own = [
        each.block.t_basis for each in design.placements if bool(design.variables[each.term]) != of_intercept
    ]
    return [_Known(each.basis) for each in dict.fromkeys(own) if isinstance(each, TransformedBasis)] or [None]


def _same(first: Design, second: Design, frame: Frame) -> bool:
    batch = next(frame.batches(cells_per_curve(second, frame)))

    def numbers(design: Design) -> list[Array]:
        rows = training_rows(design, batch)
        # By coefficient, as terms with equal t margins may or may not share their columns of ψ.
        psi = [rows.psi[..., part.t_index] for part in design.parts]
        return [*psi, *rows.x, *rows.codes, *(each.level_diagonal() for each in design.penalties)]

    if first.term_sizes() != second.term_sizes() or len(first.penalties) != len(second.penalties):
        return False
    # The sign of an eigenvector, and so of a column, may differ between machines.
    pairs = zip(numbers(first), numbers(second), strict=True)
    return all(a.shape == b.shape and np.allclose(abs(a), abs(b), rtol=1e-6, atol=1e-9) for a, b in pairs)
