"""Limits of integration given by a Python function."""

import pickle
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from famm_core import ModelError
from famm_core.extend import UNSAVED, Array, Frame


@attrs.frozen(eq=False, getstate_setstate=False)
class Tabulated:
    """The answers of ``function(s, t)`` on the training grids, which outlive the function in a saved model."""

    s: Array
    t: Array
    inside: Array
    function: Callable[[Any, Any], Any] | None = attrs.field(default=None, metadata=UNSAVED)
    variables = ()

    @classmethod
    def of(cls, function: Callable[[Any, Any], Any], s: Array, t: Array) -> Self:
        """Ask `function` about every pair of `s` and `t`."""
        return cls(s, t, _ask(function, s, t[:, None]), function)

    def contains(self, s: Array, t: Array, data: Frame | None) -> Array:
        """Mark the s within the limits."""
        rows = np.searchsorted(self.t, t[..., 0]).clip(max=len(self.t) - 1)
        if np.array_equal(s, self.s) and np.array_equal(self.t[rows], t[..., 0]):
            return self.inside[rows]
        if self.function is not None:
            return _ask(self.function, s, t)
        if data is None:
            return np.ones((*t.shape[:2], len(s)), bool)
        raise ModelError(
            "Its limits were a function, which is not saved. Predict on the training grid, or refit."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):  # a lambda, or a local function
            return Tabulated, (self.s, self.t, self.inside)
        return Tabulated, (self.s, self.t, self.inside, self.function)


def _ask(function: Callable[[Any, Any], Any], s: Array, t: Array) -> Array:
    s, t = np.broadcast_arrays(s, t)
    try:
        try:
            inside = np.asarray(function(s, t))
        except (TypeError, ValueError):  # It was written for single numbers.
            inside = np.asarray(np.vectorize(function)(s, t))
    except Exception as error:
        raise ModelError(
            f"limits(s, t) raised {type(error).__name__}: {error}. Mend that function."
        ) from error
    if inside.dtype != bool or inside.shape not in (s.shape, ()):
        raise ModelError("limits(s, t) must give True or False for each pair of s and t.")
    return np.broadcast_to(inside, s.shape).copy()
