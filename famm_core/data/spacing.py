"""The distance between neighbouring points of the response."""

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, on_common_grid, response_curves


def median_spacing(data: Frame) -> float:
    """Give the median distance between neighbouring points of a training curve.

    Parameters
    ----------
    data : Frame
        The training curves. On a common grid, their gaps do not count.

    Returns
    -------
    float
        1 if no curve has two points.
    """
    response = response_curves(data)
    assert response is not None
    gaps = np.diff(response.grid) if on_common_grid(data) else np.concatenate(list(data.map(_distances)))
    return float(np.median(gaps)) if gaps.size else 1.0


def _distances(batch: Frame) -> Array:
    curves, points = np.nonzero(batch.observed)
    t = np.broadcast_to(batch.t, batch.observed.shape)[curves, points]
    return np.diff(t)[np.diff(curves) == 0]
