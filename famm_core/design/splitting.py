"""Whether a design's random effects fall apart into a scalar model for each function of t."""

import numpy as np

from famm_core.data.frame import on_common_grid, width
from famm_core.data.training import Training
from famm_core.design.design import Design

_MOST_MISSING = 1500  # Each missing point takes a column of a dense matrix.


def orthogonal_functions(design: Design, training: Training) -> int:
    """Count those functions, under white noise; 0 if the random effects do not fall apart."""
    bases = {each.t_basis for each in design.placements if each.random}
    basis = design.t_bases[bases.pop()] if len(bases) == 1 else None
    if basis is None or not getattr(basis, "orthogonal", False) or design.has_point_margins:
        return 0
    frame, weights = training.frame, training.weights
    if weights is not None and (
        np.ptp(weights.along_t) if weights.along_t is not None else not weights.separates(frame)
    ):
        return 0
    on_one_grid = on_common_grid(frame) and width(frame) == len(frame.grid)
    return len(basis.penalty) if on_one_grid and missing_points(training) <= _MOST_MISSING else 0


def missing_points(training: Training) -> int:
    """Count the points of the grid that the curves lack."""
    return len(training.frame) * len(training.frame.grid) - int(training.frame.counts.sum())
