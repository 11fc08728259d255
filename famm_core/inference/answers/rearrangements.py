"""What a curve's t values could be under no effect, by sign flips or permutations of whole subjects.

A curve's estimate is a sum over subjects, β̂(t) = Σ_c a_c z_c(t), where the z_c are independent, of one
variance under the working model, and have the mean zero if the curve is zero. They are rebuilt from the
subjects' influence curves, with the estimate left in, which imposes that null hypothesis. Each
rearrangement z* of them is analysed afresh: its estimate is a'z*, its residuals are (I − UΛU')z*, where U
spans a and the other effects that the subjects must estimate between them, and its variance is the CR2 sum
of their squares. For paired curves this is the sign-flip test of the differences' t statistic, and for two
equal groups the permutation test of the two-sample t.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.inference.answers.estimand import Estimand, standardised
from famm_core.inference.answers.subjects import Subjects

_DRAWS = 5040  # 7!, so that up to 7 subjects are permuted in every way, and up to 13 flipped
_CELLS_AT_ONCE = 1 << 21
_NEGLIGIBLE = 1e-4  # of the mean share of the variance
_WHOLE, _SLIGHT = 0.8, 0.2  # leverages
_ALIKE = 1.5  # the ratio of weights within a group
_LEAST_SEEN = 2 / 3  # of the subjects, at every t, as each has one weight for all of t
LEAST_FREEDOM = 1.5
_ALONE = 5.0  # h/(1 − h) times a subject's share, beyond which its residuals cannot show its error


@attrs.frozen(eq=False)
class Scores:
    """The z_c of the subjects that inform a curve, as subjects x points, with what analyses them.

    Attributes
    ----------
    weights, inflation : ndarray
        a, and the d of the variance Σ_c d_c r_c² of residuals r.
    directions, removed : ndarray
        U, and the diagonal of Λ.
    sides : ndarray or None
        Where the curve compares two groups of like subjects, who are then permuted, the sign of each.
    freedom : float
        Satterthwaite's, of that variance.
    distinct : int
        How many ways there are to flip the subjects or, if the curve compares them, to split them.
    """

    z: Array
    weights: Array
    inflation: Array
    directions: Array
    removed: Array
    sides: Array | None
    freedom: float
    distinct: int

    @classmethod
    def of(cls, subjects: Subjects, curve: Estimand) -> Self | None:
        """Take the subjects' influence on a curve apart, unless they are sparsely observed or a few decide it."""
        if subjects.least_seen(curve.t) < _LEAST_SEEN:
            return None
        shares, spilt = subjects.dependence(curve)
        inflation = shares + np.sum(spilt**2, axis=1)
        kept = shares > _NEGLIGIBLE / len(shares)
        overlap = np.sum((spilt.T @ spilt) ** 2) - np.sum((inflation - shares) ** 2)
        freedom = float(1 / (shares @ shares + overlap)) if kept.sum() > 1 else 0.0
        if freedom < LEAST_FREEDOM or (inflation - shares).max() > _ALONE:
            return None
        weights, root = np.sqrt(shares[kept] / shares[kept].sum()), np.sqrt(inflation[kept])[:, None]
        others = spilt[kept] / root
        directions, values, _ = np.linalg.svd(
            others - np.outer(weights, weights @ others), full_matrices=False
        )
        leverages = values[values > 1e-3].clip(max=1) ** 2
        directions = directions[:, : len(leverages)]
        residuals = subjects.influence(curve)[kept] / root
        z = residuals + np.outer(weights, curve.estimate - weights @ residuals)
        # A comparison of subjects leaves them one thing to estimate besides: their common mean.
        compares = np.sum(leverages > _WHOLE) == np.sum(leverages > _SLIGHT) == 1
        sides, distinct = None, 2 ** (len(z) - 1)
        if compares:
            first = directions[:, 0] > 0
            distinct = math.comb(len(z), int(first.sum())) // (2 if 2 * first.sum() == len(z) else 1)
            # A subject who tells little would swamp the others in the place of one who tells much.
            if all(own.size and own.max() <= _ALIKE * own.min() for own in (weights[first], weights[~first])):
                sides = np.where(first, 1, -1)
        removed = 1 - np.sqrt(1 - np.where(leverages > 0.99, 1, leverages))
        return cls(
            z,
            weights,
            inflation[kept],
            np.c_[weights, directions],
            np.r_[1, removed],
            sides,
            freedom,
            distinct,
        )

    @property
    def least_p_value(self) -> float:
        """That of the most extreme rearrangement."""
        return 1 / min(self.distinct, _DRAWS)

    def observed(self) -> Array:
        """Give the t values of the subjects as they are."""
        return self._t_values(np.arange(len(self.z))[None], np.ones((1, len(self.z))))[0]

    def draws(self, seed: int) -> Iterator[Array]:
        """Give those of all rearrangements, or of many, in batches."""
        return itertools.starmap(self._t_values, self._rearrangements(seed))

    def _rearrangements(self, seed: int) -> Iterator[tuple[Array, Array]]:
        """Give, in batches, the place to which each subject moves and its sign there. The first moves none."""
        count, rng = len(self.z), np.random.default_rng(seed)
        step = max(_CELLS_AT_ONCE // (self.directions.shape[1] * max(self.z.shape)), 1)
        if self.sides is None and 2 ** (count - 1) <= _DRAWS:
            every = np.array(list(itertools.product([1], *[(1, -1)] * (count - 1))))
        elif self.sides is not None and count <= 7:
            every = np.array(list(itertools.permutations(range(count))))
        else:
            every = None
        total = _DRAWS if every is None else len(every)
        for start in range(0, total, step):
            places = np.tile(np.arange(count), (min(step, total - start), 1))
            if every is not None:
                drawn = every[start : start + step]
            elif self.sides is None:
                drawn = rng.choice([-1, 1], places.shape)
            else:
                drawn = rng.permuted(places, axis=1)
            if not start:
                drawn[0] = 1 if self.sides is None else places[0]
            yield (places, drawn) if self.sides is None else (drawn, self.sides * self.sides[drawn])

    def _t_values(self, places: Array, signs: Array) -> Array:
        """Analyse some rearrangements, giving a curve of t values for each."""

        def products(vectors: Array) -> Array:
            return np.tensordot(vectors[places] * signs[:, :, None], self.z, (1, 0))

        weighted = self.inflation[:, None] * self.directions
        along = products(self.directions)
        fitted = self.removed[:, None] * along
        change = (self.directions.T @ weighted) @ fitted - 2 * products(weighted)
        variance = self.inflation[places] @ self.z**2 + np.sum(fitted * change, axis=1)
        return standardised(along[:, 0], np.sqrt(variance.clip(0)))
