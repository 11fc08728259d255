"""The search for a better optimum of REML than the first one found.

REML is flat wherever a λ is so large that its term is smoothed away, or so small that another λ of the term
does its work. Newton's method stops there, even if a deeper optimum lies beyond a ridge, as it does for an
effect that only wiggles. So each such λ is tried over its whole range before it is accepted.

A λ also has two optima where some of its coefficients are large and others small: one that keeps the large
ones, and one that gives them up. The criterion is then less curved than usual, which costs nothing to see.

With few groups, one term can also do another's work, as a random slope does that of a fixed one. No move
of one term's λ then gains. So a small model with a λ in doubt is searched again with all terms lightly
smoothed, and once without each such term.
"""

import contextlib
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.criteria import Objective
from famm_core.fitting.newton import Minimum, minimise
from famm_core.fitting.profiles import sketched_profile

_IDLE = 0.1  # A λ that governs fewer degrees of freedom lies on a plateau.
_HIGHEST_PROBE, _LOWEST_PROBE, _PROBE_STEP = 2.0, -14.0, 4.0  # in log λ, from where penalty and data balance
_NEARLY_IDLE = 1.0
_SMALL, _NARROW = 1000, 200  # coefficients in all, and for a level or the fixed effects
_FRESH_STARTS, _SMOOTHED_AWAY = (-5.0, -11.0), 8.0
_CLEAR_GAIN = 1e-3
_MOST_ROUNDS = 4
# A λ is in doubt if its curvature is below the first, or below the second times the degrees of freedom it governs.
_LOOSE, _DISCORDANT = 2.0, 0.4
_STEPS = np.arange(-12.0, 13.0)  # in log λ, from the optimum
_WITHIN_REACH = 4.0  # The other λ may make up this much of a sketch's rise.


@attrs.frozen(eq=False, repr=False)
class Rivals:
    """Further searches of one objective, within bounds on log λ.

    Attributes
    ----------
    contested : sequence of ndarray
        Marks of the λ of each term whose work a random effect could do.
    """

    objective: Objective
    lower: Array
    upper: Array
    most_iterations: int
    contested: Sequence[Array]

    def better(self, found: Minimum, start: Array) -> Minimum:
        """Search from another start, and keep `found` unless that ends clearly lower."""
        with contextlib.suppress(np.linalg.LinAlgError):
            to_beat = found.iterate.value if found.converged else np.inf
            rival = minimise(
                self.objective.reml, start, self.lower, self.upper, self.most_iterations, to_beat
            )
            gain = found.iterate.value - rival.iterate.value - found.iterate.rounding
            if gain > _CLEAR_GAIN and (rival.converged or not found.converged):
                return rival
        return found

    def checked(self, found: Minimum, usual: Array, light: Array) -> Minimum:
        """Search on from any dip along a doubtful or idle λ, trying the latter from `usual` to well below `light`."""
        system = self.objective.system
        small = system.layout.size <= _SMALL and max(part.width for part in system.parts) <= _NARROW
        nearly_idle = (found.iterate.penalised_edf < _NEARLY_IDLE) & (self.lower < self.upper)
        if small and (nearly_idle | self._doubtful(found)).any():
            for depth in _FRESH_STARTS:
                found = self.better(found, light + depth)
            for term in self.contested:
                found = self._without(found, term, usual, light)
        for _ in range(_MOST_ROUNDS):
            before = found
            for span in (span for _, span in self.objective.priors):
                for start in self._dips(found, span, usual, light):
                    found = self.better(found, start)
            for k in np.flatnonzero(self._doubtful(found)).tolist():
                for start in self._sketched_dips(found, k):
                    found = self.better(found, start)
            if found is before:
                break
        return found

    def _without(self, found: Minimum, term: Array, usual: Array, light: Array) -> Minimum:
        """Search from a start at which a term is smoothed away, and its rivals are free to do its work."""
        if found.iterate.penalised_edf[term].sum() < _NEARLY_IDLE:
            return found
        others = np.any(self.contested, axis=0)
        start = np.where(
            others,
            np.minimum(found.iterate.log_smoothing, light + _FRESH_STARTS[0]),
            found.iterate.log_smoothing,
        )
        return self.better(found, np.where(term, usual + _SMOOTHED_AWAY, start))

    def _doubtful(self, found: Minimum) -> Array:
        """Mark the λ that the data pin down loosely, or about which their coefficients disagree."""
        governed, curvature = found.iterate.penalised_edf, np.diag(found.hessian)
        loose = curvature < np.maximum(_LOOSE, _DISCORDANT * governed)
        return loose & (governed >= _IDLE) & (self.lower < self.upper)

    def _sketched_dips(self, found: Minimum, k: int) -> Iterator[Array]:
        profile = sketched_profile(found.iterate, k, _STEPS)
        if profile is None:
            return
        falls = np.diff(profile, prepend=np.inf, append=np.inf) < -_CLEAR_GAIN
        dips = falls[:-1] & ~falls[1:]
        for step in _STEPS[dips & (np.abs(_STEPS) > 1) & (profile < _WITHIN_REACH)]:
            yield found.iterate.log_smoothing + step * np.eye(len(self.lower))[k]

    def _dips(self, found: Minimum, span: slice, usual: Array, light: Array) -> Iterator[Array]:
        idle = np.zeros(len(usual), bool)
        idle[span] = ((found.iterate.penalised_edf < _IDLE) & (self.lower < self.upper))[span]
        if not idle.any():
            return
        lowest = _LOWEST_PROBE + (light - usual)[idle].min()
        steps = np.arange(_HIGHEST_PROBE, lowest - 1e-9, -_PROBE_STEP)
        points = [np.where(idle, usual + step, found.iterate.log_smoothing) for step in steps]
        values = np.array([self._value(point) for point in points]) - found.iterate.value
        falls = np.r_[values[0] < 0, np.diff(values) < 0] & np.isfinite(values)
        if (values < -_CLEAR_GAIN).any() or (falls & (np.abs(values) > 0.1)).any():
            yield points[np.argmin(np.where(falls, values, np.inf))]

    def _value(self, log_smoothing: Array) -> float:
        try:
            return self.objective.reml(log_smoothing).value
        except np.linalg.LinAlgError:
            return np.inf
