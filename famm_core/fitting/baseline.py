"""Coefficients that are taken out of the response before its squares are summed."""

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import response_values, subset
from famm_core.design.rows import t_margin_rows
from famm_core.errors import collect_warnings
from famm_core.planning.problem import Problem
from famm_core.protocols.term import CurveMargin

_CURVES_FOR_SPREAD = 20  # The size of the noise is judged from the steps along this many curves.
_HARMLESS_LEVEL = 10  # A mean below this many times the noise loses too few digits to be worth taking out.


def baseline_coefficients(problem: Problem) -> Array:
    """Give unpenalised coefficients that add the response's mean, as y'y − θ'Φ'y cancels if it is large."""
    design, frame = problem.design, problem.training.frame
    baseline, first = np.zeros(design.size), response_values(subset(frame, slice(_CURVES_FOR_SPREAD)))
    steps = np.abs(first[:, 1:] - first[:, :-1])
    # The mean is below so many times the median step if it is for most steps.
    if 2 * np.count_nonzero(abs(problem.training.mean) < _HARMLESS_LEVEL * steps) > np.count_nonzero(
        steps >= 0
    ):
        return baseline
    for placement in design.placements_of(0):
        margin, free = placement.block.margin, ~placement.weights.any(axis=0).ravel()
        if design.variables[placement.term] or not isinstance(margin, CurveMargin) or placement.block.centred:
            continue
        with collect_warnings(silent=True):
            t_rows = t_margin_rows(
                design.t_bases[placement.t_basis], frame.grid[None, :: len(frame.grid) // 50 + 1]
            )[0]
            x = margin.rows(subset(frame, slice(1)))
        columns = np.kron(x if placement.rotation is None else x @ placement.rotation, t_rows)[:, free]
        baseline[placement.coefficients][free] = np.linalg.lstsq(
            columns, np.full(len(columns), problem.training.mean), rcond=None
        )[0]
        break
    return baseline
