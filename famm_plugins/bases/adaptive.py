"""P-splines whose smoothness changes along their variable."""

import attrs
import numpy as np

from famm_core import ModelError
from famm_core.extend import Array, whole_number
from famm_plugins.bases._options import as_size
from famm_plugins.bases.pspline import BoundPSpline, PSpline

_DEFAULT_SIZE = 40


def _as_count(m: object) -> int:
    return whole_number(m, "m", 1, 50)


@attrs.frozen(eq=False)
class BoundAdaptiveSpline:
    """B-splines with the penalties ``R' diag(w) R``, for the `penalty_rows` R and each row w of `penalty_weights`."""

    splines: BoundPSpline
    penalty_rows: Array
    penalty_weights: Array

    @property
    def penalty(self) -> Array:
        """The sum of the penalties."""
        return self.penalty_rows.T * self.penalty_weights.sum(axis=0) @ self.penalty_rows

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions at n points, giving an n x K array."""
        return self.splines.evaluate(x)


@attrs.frozen
class AdaptiveSpline:
    """Cubic P-splines whose second differences have a λ that is itself a spline: ``bs="ad"``.

    Parameters
    ----------
    k : int, optional
        The number of functions; 40 in any term, or one for each distinct value if those are fewer.
    m : int, optional
        The number of smoothing parameters; 5.
    """

    k: int | None = attrs.field(default=None, converter=attrs.converters.optional(as_size))
    m: int = attrs.field(default=5, converter=_as_count)

    def bind(self, x: Array) -> BoundAdaptiveSpline:
        """Spread the knots over the range of the distinct values `x`."""
        if x.ndim > 1 and x.shape[1] > 1:
            raise ModelError('bs="ad" takes one variable. For several, write te() with bs="ad" for a margin.')
        size = min(self.k or _DEFAULT_SIZE, len(x))
        if size < self.m + 3:
            raise ModelError(
                f'bs="ad" with m={self.m} needs {self.m + 3} functions and distinct values. Lower m, or use bs="ps".'
            )
        splines, places = PSpline(self.k or size).bind(x), np.arange(1.0, size - 1)
        if self.m < 3:
            weights = np.array([np.ones(size - 2), places / size])[: self.m]
        else:
            weights = PSpline(self.m, (min(self.m - 2, 2), 1)).bind(places).evaluate(places).T
        return BoundAdaptiveSpline(splines, np.diff(np.eye(size), 2, axis=0), weights)
