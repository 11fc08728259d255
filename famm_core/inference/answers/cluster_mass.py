"""The cluster-mass test, which asks whether the area of a stretch of large t values is rare under no effect."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.errors import ModelError
from famm_core.inference.answers.estimand import Estimand, mean_weights
from famm_core.inference.answers.rearrangements import LEAST_FREEDOM, Scores
from famm_core.inference.answers.simulation import Simulated
from famm_core.inference.answers.subjects import Subjects, with_population_errors
from famm_core.inference.answers.windows import Window, stretches
from famm_core.results.t_process import two_sided_quantile


@attrs.frozen(eq=False)
class ClusterTest:
    """Some curves of one fit, each with what its t values could be under no effect."""

    curves: Sequence[Estimand]
    nulls: Sequence[Scores | Simulated]

    @classmethod
    def of(cls, curves: Sequence[Estimand]) -> Self:
        """Rearrange whole subjects if that serves all curves, and else simulate from the population's errors."""
        fixed = curves[0].effects
        if not fixed.axis and (subjects := Subjects.of(fixed.fit)):
            scores = [each for curve in curves if (each := Scores.of(subjects, curve))]
            if len(scores) == len(curves):
                return cls(curves, scores)
        fixed = attrs.evolve(fixed, fit=with_population_errors(fixed.fit))
        simulated = [Simulated(attrs.evolve(curve, effects=fixed)) for curve in curves]
        if min(each.freedom for each in simulated) < LEAST_FREEDOM:
            raise ModelError('Too few subjects inform this curve for the cluster test. Use method="band".')
        return cls(curves, simulated)

    @property
    def method(self) -> str:
        """What the test did, for a sentence."""
        if isinstance(self.nulls[0], Scores):
            return "rearranged whole subjects"
        return "simulated studies from the estimated covariance"

    def windows(self, level: float, forming: float = 0.05, seed: int = 0) -> list[list[Window]]:
        """Give each curve's stretches with pointwise p below `forming` whose mass is rare among the draws' largest."""
        among = len(self.curves)
        least = among * max(null.least_p_value for null in self.nulls)
        if least > 1 - level:
            count = (
                f"{len(self.nulls[0].z)} subjects" if isinstance(self.nulls[0], Scores) else f"{among} curves"
            )
            fewer = ", or test one curve, with at=" * (among > 1)
            raise ModelError(
                f"With {count} the cluster test cannot give a p-value below {min(least, 1):.2g}. "
                f'Use method="band"{fewer}.'
            )
        return [
            [
                each
                for each in _clusters(curve, null, among, forming, seed)
                if each.p_value <= 1 - level + 1e-12
            ]
            for curve, null in zip(self.curves, self.nulls, strict=True)
        ]


def _clusters(
    curve: Estimand, null: Scores | Simulated, among: int, forming: float, seed: int
) -> list[Window]:
    threshold = np.full(len(curve.t), two_sided_quantile(forming, null.freedom))
    observed, weights = null.observed(), mean_weights(curve.t)
    if not (candidates := list(stretches(curve.t, observed, threshold))):
        return []
    masses = np.concatenate([_largest_masses(each, threshold, weights) for each in null.draws(seed)])
    excess = (np.abs(observed) - threshold) * weights
    shares = (float(np.mean(masses >= excess[each.points].sum() * (1 - 1e-6))) for each in candidates)
    return [
        each.window(curve, among * max(share, null.least_p_value))
        for each, share in zip(candidates, shares, strict=True)
    ]


def _largest_masses(t_values: Array, threshold: Array, weights: Array) -> Array:
    """Give, for each row, the greatest area between |t| and the threshold over a stretch of one sign."""
    excess = (np.abs(t_values) - threshold).clip(0) * weights
    side = np.sign(t_values) * (excess > 0)
    totals = np.cumsum(excess, axis=1)
    before = np.where(np.diff(side, axis=1, prepend=0) != 0, totals - excess, 0)
    return np.max(totals - np.maximum.accumulate(before, axis=1), axis=1)
