"""The correlation matrix R of a random effect's levels, which is known through its sparse inverse."""

import functools
from collections.abc import Iterator
from typing import Any, Self

import attrs
import numpy as np
import scipy
from scipy import sparse

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.fitting.prior import prior_of

_MOST_EXACT = 1024  # levels
_RANDOM_PROBES = 256
_PROBES_AT_ONCE = 32
_LEAST_SEEN = 0.1  # of the variance, in the levels' scatter about their mean


@attrs.frozen(eq=False, slots=False)
class LevelCorrelation:
    """R among some `levels`, scaled to a mean variance of 1."""

    factor: Any
    levels: Array
    is_estimated: bool

    @classmethod
    def of(cls, placement: Placement, levels: Array) -> Self | None:
        """Give None for independent levels, and for an intrinsic process, which has no variance of its own."""
        if placement.precision is None or prior_of(placement, placement.precision.shape[0]).null_space():
            return None
        precision = sparse.csc_array(placement.precision)
        precision.indices, precision.indptr = (
            precision.indices.astype(np.intc),
            precision.indptr.astype(np.intc),
        )
        is_estimated = getattr(placement.block.margin, "precision_model", None) is not None
        return cls(scipy.sparse.linalg.splu(precision, "MMD_AT_PLUS_A"), levels, is_estimated)

    @property
    def hides_variance(self) -> bool:
        """Whether R is an estimate so near 1 that a greater variance with a greater R would look the same."""
        shared = self._unscaled_times(np.ones((len(self.levels), 1))).mean() / len(self.levels)
        return self.is_estimated and bool(1 - shared / self._variance < _LEAST_SEEN)

    def probes(self) -> Iterator[tuple[Array, Array]]:
        """Give columns e and Re such that Σ e'ARe is tr(AR); for very many levels, in expectation."""
        for e in self._vectors():
            yield e, self._unscaled_times(e) / self._variance

    def freedom(self) -> float:
        """Give the degrees of freedom of the levels' scatter about their mean."""
        trace = square = 0.0
        for e in self._vectors():
            product = self._unscaled_times(e - e.mean(axis=0))
            product -= product.mean(axis=0)
            trace, square = trace + np.sum(e * product), square + np.sum(product**2)
        return float(trace**2 / square)

    @functools.cached_property
    def _variance(self) -> float:
        return sum(np.sum(e * self._unscaled_times(e)) for e in self._vectors()) / len(self.levels)

    def _vectors(self) -> Iterator[Array]:
        count, rng = len(self.levels), np.random.default_rng(0)
        if count <= _MOST_EXACT:
            yield from np.array_split(np.eye(count), count // _PROBES_AT_ONCE + 1, axis=1)
        else:
            for _ in range(_RANDOM_PROBES // _PROBES_AT_ONCE):
                yield rng.choice([-1, 1], (count, _PROBES_AT_ONCE)) / np.sqrt(_RANDOM_PROBES)

    def _unscaled_times(self, right: Array) -> Array:
        padded = np.zeros((self.factor.shape[0], right.shape[1]))
        padded[self.levels] = right
        return self.factor.solve(padded)[self.levels]
