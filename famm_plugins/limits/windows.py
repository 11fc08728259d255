"""Limits of integration given by bounds on s."""

from collections.abc import Sequence
from numbers import Real

import attrs
import numpy as np

from famm_core import DataError, ModelError
from famm_core.extend import Array, Frame, FunctionalVariable


def _slack(s: Array) -> float:
    """Give the distance within which s and t, computed in different ways, are the same point."""
    return 1e-9 * (s[-1] - s[0])


@attrs.frozen
class Past:
    """The historical effect: all ``s <= t``, or ``s < t`` if `strict`."""

    strict: bool = False
    variables = ()

    def contains(self, s: Array, t: Array, data: Frame | None) -> Array:
        """Mark the s within the limits."""
        return s < t - _slack(s) if self.strict else s <= t + _slack(s)


@attrs.frozen
class Window:
    """The lags from `shortest` to `longest`: ``t - longest <= s <= t - shortest``."""

    shortest: float
    longest: float
    variables = ()

    def __attrs_post_init__(self) -> None:
        if not (
            isinstance(self.shortest, Real)
            and isinstance(self.longest, Real)
            and self.shortest <= self.longest
        ):
            raise ModelError(
                "A window needs two numbers, the shortest lag and then the longest, as in window(0, 5)."
            )

    def contains(self, s: Array, t: Array, data: Frame | None) -> Array:
        """Mark the s within the limits."""
        return (s >= t - self.longest - _slack(s)) & (s <= t - self.shortest + _slack(s))


@attrs.frozen
class Between:
    """``l_i(t) <= s <= u_i(t)``.

    Parameters
    ----------
    lower, upper : float or str, optional
        A number; or a variable with one value for each curve, or with curves on the response's grid.
    """

    lower: float | str = -np.inf
    upper: float | str = np.inf
    _curves: dict[str, FunctionalVariable] = attrs.field(factory=dict, kw_only=True, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        if not all(isinstance(bound, Real | str) for bound in (self.lower, self.upper)):
            raise ModelError("Each limit must be a number, or the name of a variable in the data.")

    @property
    def variables(self) -> Sequence[str]:
        """The bounds that are variables."""
        return [bound for bound in (self.lower, self.upper) if isinstance(bound, str)]

    def bound_to(self, data: Frame) -> "Between":
        """Note the grids of the bounds that are curves, so that they can be read at any t."""
        curves = [name for name in self.variables if data.kind(name) == "curves"]
        return attrs.evolve(
            self, curves={name: FunctionalVariable.bind(data, name, along_t=True) for name in curves}
        )

    def contains(self, s: Array, t: Array, data: Frame | None) -> Array:
        """Mark the s within the limits."""
        lower, upper = (self._at(bound, t[..., 0], data)[..., None] for bound in (self.lower, self.upper))
        return (s >= lower - _slack(s)) & (s <= upper + _slack(s))

    def _at(self, bound: float | str, t: Array, data: Frame | None) -> Array:
        if not isinstance(bound, str) or data is None:
            return np.full(t.shape, bound)
        if data.kind(bound) != "curves":
            return data.numbers(bound)[:, None] + np.zeros(t.shape)
        curves = self._curves[bound].read(data) if bound in self._curves else data.curves(bound)
        own_t, values = curves.padded()
        if not np.array_equal(own_t, t):
            rows = zip(
                np.broadcast_to(t, data.observed.shape), *np.broadcast_arrays(own_t, values), strict=True
            )
            values = np.array([_interpolated(*row) for row in rows])
        if np.isnan(values[data.observed]).any():
            raise DataError(
                f"The limit {bound} has no value at some t where it is needed. Give it at those points."
            )
        return values


def _interpolated(t: Array, points: Array, values: Array) -> Array:
    seen = ~np.isnan(values)
    return np.interp(t, points[seen], values[seen], left=np.nan, right=np.nan)
