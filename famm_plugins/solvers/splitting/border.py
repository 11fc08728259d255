"""The border of the scalar models, in factored form, with the gaps as further columns.

For complete curves, column c of the border is ``sums[:, j, features[c]] * kernel[j, c]`` in model j: a sum of
covariates for each effect, times the product of two functions of t. A missing point is the same as any
value there with a free coefficient of its own, which joins the corner, and has a column of that form too.
"""

import functools
import itertools
from typing import Self

import attrs
import numpy as np

from famm_core.extend import Array, System, sum_by
from famm_plugins.solvers.arrow import Corner
from famm_plugins.solvers.splitting.scalar_models import ScalarModels, moments_without_gaps


@attrs.frozen(eq=False, slots=False, repr=False)
class SplitBorder:
    """B̃, for the fixed effects, the gaps, the constraints and the response.

    Attributes
    ----------
    shared : ndarray, shape (effects, features − 1)
    response : ndarray, shape (effects, K)
        The sums. Only the last feature differs between the models.
    features : ndarray, shape (corner + 1,)
    kernel : ndarray, shape (K, corner + 1)
    runs : list of pairs
        Each stretch of columns with one feature, and that feature.
    """

    shared: Array
    response: Array
    features: Array
    kernel: Array
    runs: list[tuple[slice, int]]

    @classmethod
    def of(cls, system: System, models: ScalarModels, of_t: Array) -> Self:
        """Gather the border. `of_t` holds the products of the random effects' functions of t with all of ψ."""
        fixed, gaps, size = system.parts[0], system.statistics.gaps, len(of_t)
        random = list(enumerate(system.parts))[1:]
        by_level = [(part, *moments_without_gaps(system, a, 0)) for a, part in random]
        sums = [
            np.vstack(
                [
                    sum_by(pairs[0], moments, part.levels).reshape(part.size // size, -1)
                    for part, pairs, moments in by_level
                ]
            )
        ]
        features, kernel = [fixed.x_index], [of_t[:, fixed.t_index]]
        if gaps is not None:
            curves = np.arange(gaps.levels.shape[1])
            features.append(sums[0].shape[1] + gaps.owners)
            kernel.append(gaps.psi[:, system.parts[1].t_index[:size]].T)
            sums.append(np.zeros((models.bounds[-1], len(curves))))
            for a, _ in random:
                sums[1][models.effects(system, a, gaps.levels[a]), curves[:, None]] = gaps.x[a]
        numbers = constraint_features(system)[1]
        features.append(sum(each.shape[1] for each in sums) + numbers)
        sums.append(np.zeros((models.bounds[-1], numbers.max(initial=-1) + 1)))
        kernel.append(np.zeros((size, len(numbers))))
        for k, constraint in enumerate(system.constraints):
            if a := constraint.part:
                by_covariate = constraint.within_level.reshape(-1, size)
                kernel[-1][:, k] = by_covariate.sum(axis=0)
                own = np.outer(constraint.over_levels, by_covariate.any(axis=1))
                sums[-1][models.bounds[a - 1] : models.bounds[a], numbers[k]] = own.ravel()
        shared, response = np.hstack(sums), system.response[fixed.size :].reshape(-1, size)
        index = np.concatenate([*features, [shared.shape[1]]])
        cuts = [0, *(np.flatnonzero(np.diff(index)) + 1).tolist(), len(index)]
        runs = [(slice(start, stop), int(index[start])) for start, stop in itertools.pairwise(cuts)]
        return cls(shared, response, index, np.hstack([*kernel, np.ones((size, 1))]), runs)

    @property
    def size(self) -> int:
        """The number of features."""
        return self.shared.shape[1] + 1

    @functools.cached_property
    def sums(self) -> Array:
        """The sums of all effects."""
        return self.sums_of(np.arange(len(self.shared)))

    def sums_of(self, effects: Array) -> Array:
        """Give the sums of some effects, as ... x K x features."""
        sums = np.empty((*effects.shape, len(self.kernel), self.size))
        sums[..., :-1], sums[..., -1] = self.shared[effects][..., None, :], self.response[effects]
        return sums

    def to_features(self, right: Array) -> Array:
        """Turn (corner + 1) x columns into each model's K x features x columns."""
        found = np.zeros((len(self.kernel), self.size, right.shape[1]))
        for columns, feature in self.runs:
            found[:, feature] += self.kernel[:, columns] @ right[columns]
        return found

    def from_features(self, values: Array) -> Array:
        """Apply the transpose of `to_features`."""
        found = np.empty((len(self.features), values.shape[2]))
        for columns, feature in self.runs:
            np.matmul(self.kernel[:, columns].T, values[:, feature], out=found[columns])
        return found

    def square_to_features(self, matrix: Array) -> Array:
        """Turn a matrix among the columns into one among the features for each model."""
        half, found = self.to_features(matrix), np.zeros((len(self.kernel), self.size, self.size))
        for columns, feature in self.runs:
            found[..., feature] += (half[..., columns] @ self.kernel[:, columns, None])[..., 0]
        return found

    def square_from_features(self, matrices: Array) -> Array:
        """Apply the transpose of `square_to_features`."""
        return self.from_features(matrices[..., self.features] * self.kernel[:, None])


def constraint_features(system: System) -> tuple[Array, Array]:
    """Give each constraint's function of t and a number. Those with one number differ in that function alone."""
    functions, numbers, taken = (
        list[int](),
        list[int](),
        dict[tuple[int, bytes, bytes], tuple[int, set[int]]](),
    )
    for each in system.constraints:
        part, own = system.parts[each.part], each.within_level != 0
        function, key = (
            int(part.t_index[own][0]),
            (each.part, each.over_levels.tobytes(), part.x_index[own].tobytes()),
        )
        if key not in taken or function in taken[key][1]:
            taken[key] = max(numbers, default=-1) + 1, set()
        taken[key][1].add(function)
        functions.append(function)
        numbers.append(taken[key][0])
    return np.array(functions, np.intp), np.array(numbers, np.intp)


def corner_with_gaps(system: System) -> Corner:
    """Give the fixed effects' corner for curves whose gaps are filled, with a coefficient for each gap."""
    corner, gaps, fixed = Corner.of(system, [0]), system.statistics.gaps, system.parts[0]
    if gaps is None:
        return corner
    missing = gaps.x[0][gaps.owners][:, fixed.x_index] * gaps.psi[:, fixed.t_index]
    places, real = [fixed.size] * len(missing), slice(fixed.size)
    added = slice(fixed.size, fixed.size + len(missing))
    matrix = np.insert(np.insert(corner.matrix, places, 0, axis=0), places, 0, axis=1)
    matrix[real, real] += missing.T @ missing
    matrix[added, real], matrix[real, added], matrix[added, added] = missing, missing.T, np.eye(len(missing))
    diagonals = np.insert(corner.diagonals, places, 0, axis=1)
    return attrs.evolve(corner, matrix=matrix, diagonals=diagonals, auxiliary=len(missing))
