"""A system in which the fixed effects fall apart too: an arrow for each function of t, with a small corner C_j.

A coefficient or a constraint takes the *slot* of its feature in its function's corner. Where a term has fewer
functions than another, its slots stay empty, with a 1 on the diagonal. The response has the last slot.
"""

import functools
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from famm_core.extend import Array, Derivatives, Factorisation, System
from famm_plugins.solvers.block_diagonal import invert_lower
from famm_plugins.solvers.splitting.body import SplitBody, as_level_blocks
from famm_plugins.solvers.splitting.border import constraint_features


@attrs.frozen(eq=False, repr=False)
class Corners:
    """The corners before the random effects are eliminated.

    Attributes
    ----------
    functions, features : ndarray
        The slot of each fixed coefficient, and then of each constraint.
    matrices : ndarray, shape (functions, slots + 1, slots + 1)
        Ã_j without its penalties.
    diagonals : ndarray, shape (penalties, functions, slots)
    is_constraint : ndarray, shape (functions, slots)
    """

    functions: Array
    features: Array
    matrices: Array
    diagonals: Array
    is_constraint: Array

    @classmethod
    def of(cls, system: System) -> Self:
        """Sort the statistics into slots."""
        fixed, statistics = system.parts[0], system.statistics
        (of_constraints, numbers), moments = constraint_features(system), system.cross(0, 0).moments[0]
        functions, features = (
            np.append(fixed.t_index, of_constraints),
            np.append(fixed.x_index, len(moments) + numbers),
        )
        shape = len(statistics.kernel), int(features.max()) + 1
        own, held = (fixed.t_index, fixed.x_index), (of_constraints, len(moments) + numbers)
        is_fixed, is_constraint = np.zeros((2, *shape), bool)
        is_fixed[own], is_constraint[held] = True, True
        matrices = np.zeros((shape[0], shape[1] + 1, shape[1] + 1))
        matrices[(*own, -1)] = system.response[: fixed.size]
        rows, columns = np.nonzero(on_fixed := system.constraint_rows([0]))
        matrices[of_constraints[rows], held[1][rows], fixed.x_index[columns]] = on_fixed[rows, columns]
        matrices += matrices.swapaxes(1, 2)
        lengths = (np.sqrt(np.diag(statistics.kernel))[:, None] * is_fixed)[:, : len(moments)]
        matrices[:, : len(moments), : len(moments)] = moments * lengths[:, None] * lengths[..., None]
        np.einsum("jff->jf", matrices)[:, :-1] += ~(is_fixed | is_constraint)
        diagonals = np.zeros((len(system.operators), *shape))
        for k, operator in enumerate(system.operators):
            if not operator.part:
                diagonals[(k, *own)] = operator.level_diagonal()
        return cls(functions, features, matrices, diagonals, is_constraint)

    def scales(self, kernel: Array) -> Array:
        """Give what multiplies each feature's sums in a border with this kernel, for each function that it has."""
        scales, own = (
            np.zeros((len(kernel), self.matrices.shape[1])),
            np.flatnonzero(self.functions < len(kernel)),
        )
        scales[self.functions[own], self.features[own]], scales[:, -1] = kernel[self.functions[own], own], 1
        return scales

    def slotted(self, values: Array) -> Array:
        """Put the rows of the first coefficients and constraints into functions x slots x ...."""
        found = np.zeros((*self.is_constraint.shape, *values.shape[1:]))
        found[self.functions[: len(values)], self.features[: len(values)]] = values
        return found


class WhollySplit(Factorisation):
    """H as one arrow for each function of t. The first of them have a body, if there are random effects."""

    def __init__(
        self, system: System, corners: Corners, body: Callable[[Array], SplitBody] | None, smoothing: Array
    ) -> None:
        super().__init__(system, smoothing)
        self._corners, self._body = corners, None if body is None else body(smoothing)
        reduced = corners.matrices.copy()
        diagonal = np.einsum("jff->jf", reduced)[:, :-1]
        diagonal += np.tensordot(smoothing, corners.diagonals, 1)
        size, self._log_determinant = np.where(diagonal > 0, diagonal, 1), 0.0
        if self._body is not None:
            self._scales = scales = corners.scales(self._body.border.kernel)
            reduced[: len(scales)] -= self._body.feature_schur() * scales[:, None] * scales[..., None]
            self._log_determinant = self._body.log_determinant
        complement, response = reduced[:, :-1, :-1], reduced[:, :-1, -1:]
        self._inverses, log_determinant = _invert(complement, size, corners.is_constraint)
        self._log_determinant += log_determinant
        # As for a dense corner, one step of refinement wins back the digits that uneven weights cost.
        theta = self._inverses @ response
        self._theta = theta = theta + self._inverses @ (response - complement @ theta)
        self._explained = float(np.vdot(theta, 2 * response - complement @ theta) - reduced[:, -1, -1].sum())

    def log_determinant(self) -> float:
        """Give log|D| + Σ log|det C_j|."""
        return self._log_determinant

    def explained(self) -> float:
        """Give θ'Φ'Wy."""
        return self._explained

    def derivatives(self) -> Derivatives:
        """Give the sizes and traces, through K_i = U'S_iU and u_i = U'S_iθ, as for any arrow."""
        inverses, theta, body = self._inverses, self._theta, self._body
        diagonals = self.smoothing[:, None, None] * self._corners.diagonals
        shares, pulls = inverses * diagonals[:, :, None], diagonals[..., None] * theta
        sizes, count = np.tensordot(pulls, theta, 3), len(diagonals)
        traces, size_products, trace_products = (
            np.zeros(count),
            np.zeros((count, count)),
            np.zeros((count, count)),
        )
        if body is not None:
            own, scales, some = (
                np.array(body.own_penalties, np.intp),
                self._scales[..., None],
                slice(len(self._scales)),
            )
            combination = np.concatenate([-theta[some], np.ones((len(scales), 1, 1))], axis=1) * scales
            of_body, grams = body.feature_moments(combination, self._feature_inverses)
            grams = grams[:, :, :-1] * scales[:, :-1]
            shares[own, some] = inverses[some] @ (grams[..., :-1] * scales[:, :-1].swapaxes(1, 2))
            pulls[own, some], sizes[own], traces[own] = -grams @ combination, of_body.sizes, of_body.traces
            size_products[own[:, None], own], trace_products[own[:, None], own] = (
                of_body.size_products,
                of_body.trace_products,
            )
        return Derivatives(
            sizes,
            traces + np.einsum("kjff->k", shares),
            size_products
            + pulls.reshape(count, theta.size) @ (inverses @ pulls).reshape(count, theta.size).T,
            trace_products
            + shares.reshape(count, inverses.size) @ shares.swapaxes(2, 3).reshape(count, inverses.size).T,
        )

    def solve(self, right: Array) -> Array:
        """Multiply by H⁻¹."""
        body, fixed = self._body, self.system.parts[0].size
        if body is None:
            return self._corner_times(right)[:fixed]
        reduced = -body.border_transposed_times(body.solve(right[fixed:]))
        reduced[:fixed] += right[:fixed]
        in_corner = self._corner_times(reduced)
        return np.vstack([in_corner[:fixed], body.solve(right[fixed:] - body.border_times(in_corner))])

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of H⁻¹, which join no two functions of t."""
        body, fixed = self._body, self.system.parts[0]
        if body is None or a == b == 0:
            return np.repeat(self._fixed_inverse[None], len(levels_a), axis=0)
        if not a:
            return self.inverse_blocks(b, levels_b, a, levels_a).transpose(0, 2, 1)
        left = body.solved_sums(a, levels_a).transpose(2, 0, 1, 3)
        by_function = left.reshape(len(left), -1, left.shape[3])
        if b:
            reach = (by_function @ self._feature_inverses).reshape(left.shape)
            through = np.einsum("jiaf,ibjf->ijab", reach, body.solved_sums(b, levels_b))
            return as_level_blocks(body.scalar_blocks(a, levels_a, b, levels_b) + through)
        reach = by_function[..., :-1] @ (-self._scales[:, :-1, None] * self._inverses[: len(left)])
        blocks, own = (
            np.zeros((reach.shape[1], len(left), fixed.width)),
            np.flatnonzero(fixed.t_index < len(left)),
        )
        blocks[:, fixed.t_index[own], own] = reach[fixed.t_index[own], :, fixed.x_index[own]].T
        return blocks.reshape(len(levels_a), self.system.parts[a].width, fixed.width)

    def reduced(self, part: int, levels: Array, values: Array) -> Array:
        """Multiply by the levels' rows of U."""
        if self._body is not None and part:
            return self._body.eliminated_times(part, levels, -values)
        return np.hstack([values, np.zeros((len(values), len(self.system.constraints)))])

    def from_reduced(self, rows: Array) -> Array:
        """Multiply by the fixed effects' columns of C⁻¹."""
        return self._corner_times(rows.T)[: self.system.parts[0].size].T

    def _corner_times(self, right: Array) -> Array:
        corners = self._corners
        return (self._inverses @ corners.slotted(right))[corners.functions, corners.features]

    @functools.cached_property
    def _fixed_inverse(self) -> Array:
        fixed = self.system.parts[0]
        rows = self._inverses[fixed.t_index, fixed.x_index].take(fixed.x_index, axis=1)
        return rows * (fixed.t_index[:, None] == fixed.t_index)

    @functools.cached_property
    def _feature_inverses(self) -> Array:
        """The C_j⁻¹ as they act between the border's sums, with zeros for the response."""
        scales = self._scales[:, :-1]
        padded = np.zeros((*self._scales.shape, self._scales.shape[1]))
        padded[:, :-1, :-1] = self._inverses[: len(scales)] * scales[:, None] * scales[..., None]
        return padded


def _invert(matrices: Array, size: Array, is_constraint: Array) -> tuple[Array, float]:
    """Invert matrices with Lagrange columns, scaled by their coefficients' `size` so that no λ swamps the rest."""
    if constrained := is_constraint.any():
        of_rows = np.abs(np.einsum("jff->jf", matrices)) + np.einsum(
            "jfg,jg->jf", matrices**2, ~is_constraint / size
        )
        size = np.where(is_constraint, of_rows, size)
    scales = (size[:, None] * size[..., None]) ** -0.5
    scaled = matrices * scales
    if constrained:
        signs, log_determinants = np.linalg.slogdet(scaled)
        if (signs != (-1) ** is_constraint.sum(axis=1)).any() or not np.isfinite(log_determinants).all():
            raise np.linalg.LinAlgError("A corner is not positive definite.")
        inverses = np.linalg.inv(scaled)
        inverses = (inverses + inverses.swapaxes(1, 2)) / 2
    else:
        factors = np.linalg.cholesky(scaled)
        log_determinants, roots = 2 * np.log(np.einsum("jff->jf", factors)), invert_lower(factors)
        inverses = roots.swapaxes(1, 2) @ roots
    return inverses * scales, float(log_determinants.sum() + np.log(size).sum())
