"""Whether a design's random effects fall apart into a scalar model for each function of t."""

import numpy as np

from famm_core.data.frame import on_common_grid, width
from famm_core.data.training import Training
from famm_core.design.design import Design

_MOST_MISSING = 1500  # Each missing point takes a column of a dense matrix.


def orthogonal_functions(design: Design, training: Training) -> int:
    """Count the random effects' functions, under white noise; 0 if they do not fall apart."""
    bases = {each.t_basis for each in design.placements if each.random}
    basis = design.t_bases[bases.pop()] if len(bases) == 1 else None
    if basis is None or not getattr(basis, "orthogonal", False) or not _shares_its_points(design, training):
        return 0
    return len(basis.penalty)


def is_all_orthogonal(design: Design, training: Training) -> bool:
    """Tell whether the fixed effects fall apart too, as all terms take their functions from one orthogonal basis."""
    if not all(
        each.t_start == 0 and getattr(design.t_bases[each.t_basis], "orthogonal", False)
        for each in design.placements
    ):
        return False
    return _shares_its_points(design, training) and not missing_points(training)


def _shares_its_points(design: Design, training: Training) -> bool:
    """Tell whether all points of a curve weigh alike, and nearly all of the grid's are observed."""
    frame, weights = training.frame, training.weights
    if weights is not None and (
        not weights.separates(frame) or (weights.along_t is not None and np.ptp(weights.along_t))
    ):
        return False
    on_one_grid = on_common_grid(frame) and width(frame) == len(frame.grid)
    return on_one_grid and not design.has_point_margins and missing_points(training) <= _MOST_MISSING


def missing_points(training: Training) -> int:
    """Count the points of the grid that the curves lack."""
    return len(training.frame) * len(training.frame.grid) - int(training.frame.counts.sum())
