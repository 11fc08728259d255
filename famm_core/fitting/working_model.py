"""A batch's weighted least-squares problem, before the noise is taken into account."""

import functools
from collections.abc import Callable
from typing import Self, TypeAlias

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, response_values
from famm_core.data.given_values import GivenValues, observation_weights
from famm_core.design.rows import Rows


@attrs.frozen(eq=False, repr=False, slots=False)
class Working:
    """A batch's response, with the weights ``curve_weights[i] * point_weights[i, l]``.

    Attributes
    ----------
    response : ndarray, shape (n, W)
        NaN where missing.
    curve_weights : ndarray, shape (n,)
        Positive.
    point_weights : ndarray, shape (1, W) or (n, W)
    shared : bool
        The point weights are one row, the same for every batch.
    """

    response: Array
    curve_weights: Array
    point_weights: Array
    shared: bool

    @classmethod
    def of(cls, response: Array, weights: GivenValues | None, batch: Frame) -> Self:
        """Give a response the weights that the user asked for."""
        values = observation_weights(weights, batch)
        if weights is None or values.shape[1] == 1:
            curve_weights = np.broadcast_to(values[:, 0], len(response))
            return cls(response, curve_weights, np.ones((1, response.shape[1])), shared=True)
        return cls(response, np.ones(len(response)), values, shared=weights.separates(batch))

    @functools.cached_property
    def gapless(self) -> Array:
        """Which curves have every point."""
        return ~np.isnan(self.response.sum(axis=1))


WorkingModel: TypeAlias = Callable[[Frame, Rows], Working]


@attrs.frozen(eq=False, repr=False)
class ObservedResponse:
    """The working model of a Gaussian fit: the response less its offset and ``Φ baseline``."""

    weights: GivenValues | None
    offset: GivenValues | None
    baseline: Array
    _is_zero: bool = attrs.field(
        init=False, default=attrs.Factory(lambda self: not self.baseline.any(), takes_self=True)
    )

    def __call__(self, batch: Frame, rows: Rows) -> Working:
        """Give a batch's problem."""
        y = response_values(batch)
        if not self._is_zero:
            fitted = rows.times(self.baseline)
            y = np.subtract(y, fitted, out=fitted)
        return Working.of(y if self.offset is None else y - self.offset.at(batch), self.weights, batch)
