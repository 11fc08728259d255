"""The smoothing parameters from one working model to the next."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.criteria import Objective
from famm_core.fitting.newton import Minimum
from famm_core.fitting.smoothing import SmoothingSearch

_REVERSAL = 0.6  # A step that undoes this share of the one before is taken for a cycle.
_NEGLIGIBLE_STEP = 1e-3  # The reversal of a step that changed the criterion by less is harmless.
_LEAST_DAMPING = 1 / 64  # If steps still cycle at this share of their length, more damping will not help.
_FLAT = 1e-3  # A curvature in log λ below this marks a plateau.
_CLEAR_GAIN = 0.01  # A fresh search must lower the criterion by this much to replace the present λ.


@attrs.define(eq=False)
class DampedSearch:
    """A search whose steps in log λ are halved whenever one undoes much of the last, so they cannot cycle."""

    undamped: SmoothingSearch
    log_smoothing: Array
    last_step: Array | float = 0.0
    damping: float = 1.0
    converged: bool = False
    restarted: bool = False

    @property
    def stuck(self) -> bool:
        """Whether the steps cycle however much they are damped."""
        return self.damping < _LEAST_DAMPING

    def advance(self, objective: Objective, *, may_damp: bool) -> Minimum:
        """Step towards the optimum of a new working model."""
        found = self.undamped.optimise(objective, self.log_smoothing, thorough=False)
        step, curvature = found.iterate.log_smoothing - self.log_smoothing, np.abs(np.diag(found.hessian))
        last_length, undone = (
            np.sum(curvature * self.last_step**2),
            -np.sum(curvature * step * self.last_step),
        )
        if may_damp and last_length > _NEGLIGIBLE_STEP and undone > _REVERSAL * last_length:
            self.damping /= 2
        self.last_step, self.converged = step, found.converged
        if self.damping < 1:
            found = self.undamped.optimise(
                objective, self.log_smoothing + self.damping * step, most_iterations=0
            )
        self.log_smoothing = found.iterate.log_smoothing
        return found

    def leaves_plateau(self, objective: Objective, found: Minimum) -> bool:
        """Search afresh, once, and tell whether that found better λ.

        An earlier working model may have left a λ so large or small that the criterion is flat there.
        """
        if self.restarted or not (np.abs(np.diag(found.hessian)) < _FLAT).any():
            return False
        self.restarted, fresh = True, self.undamped.optimise(objective)
        if fresh.iterate.value > found.iterate.value - _CLEAR_GAIN - found.iterate.rounding:
            return False
        self.log_smoothing, self.last_step, self.damping = fresh.iterate.log_smoothing, 0.0, 1.0
        return True
