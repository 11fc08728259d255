"""The algebra of an arrow matrix, shared by the blocked and the sparse solver.

With the Lagrange columns of the constraints counted in the corner,

    H = [[A, B'], [B, D]],   E = D⁻¹B,   C = A − B'E,
    log|H| = log|D| + log|det C|,   H⁻¹ = diag(0, D⁻¹) + U C⁻¹ U',   U = [I; −E].

The response Φ'Wy rides along as a last column of A and of B, marked with a tilde.
"""

from collections.abc import Sequence
from typing import Protocol, Self

import attrs
import numpy as np

from famm_core.extend import Array, Derivatives, Factorisation, System
from famm_plugins.solvers.corner_factor import CornerFactor


@attrs.frozen(eq=False, repr=False)
class Corner:
    """The parts that are kept dense.

    Attributes
    ----------
    parts : list of int
    positions : ndarray
        Their coefficients among all.
    matrix : ndarray
        Ã without its penalties: their coefficients, then the constraints, then the response.
    diagonals : ndarray, shape (penalties, size)
        The diagonal penalties on these parts; zero rows for any other penalty.
    correlated : dict
        The other penalties on these parts, by their number, as dense matrices.
    auxiliary : int
        How many unknowns stand between the coefficients and the constraints, and belong to no part.
    """

    parts: list[int]
    positions: Array
    matrix: Array
    diagonals: Array
    correlated: dict[int, Array]
    auxiliary: int = 0

    @classmethod
    def of(cls, system: System, parts: Sequence[int]) -> Self:
        """Gather the dense corner of `system`."""
        positions = positions_of(system, parts)
        count, size = len(positions), len(positions) + len(system.constraints)
        matrix = np.zeros((size + 1, size + 1))
        matrix[count:, :count] = np.vstack([system.constraint_rows(parts), system.response[positions]])
        matrix[:count, count:] = matrix[count:, :count].T
        matrix[:count, :count] = system.gram(parts)
        diagonals, correlated = np.zeros((len(system.operators), size)), {}
        for k, operator in enumerate(system.operators):
            if operator.part in parts:
                start = int(np.searchsorted(positions, system.parts[operator.part].offset))
                span = slice(start, start + system.parts[operator.part].size)
                if operator.is_diagonal:
                    diagonals[k, span] = np.tile(operator.level_diagonal(), operator.levels)
                else:
                    correlated[k] = np.zeros((size, size))
                    correlated[k][span, span] = operator.matrix().toarray()
        return cls(list(parts), positions, matrix, diagonals, correlated)

    @property
    def size(self) -> int:
        """The number of coefficients and constraints."""
        return len(self.matrix) - 1


def positions_of(system: System, parts: Sequence[int]) -> Array:
    """List the coefficients of some parts."""
    return np.concatenate([np.arange(system.parts[a].offset, system.parts[a].span.stop) for a in parts])


@attrs.frozen(eq=False, repr=False)
class BodyMoments:
    """Sums over the body for its own penalties S_i, with θ its coefficients.

    Attributes
    ----------
    own : Derivatives
        θ'S_iθ, tr(D⁻¹S_i), θ'S_iD⁻¹S_jθ, and tr(D⁻¹S_iD⁻¹S_j) + 2 tr(C⁻¹E'S_iD⁻¹S_jE).
    grams : sequence of ndarray
        Ẽ'S_iẼ.
    """

    own: Derivatives
    grams: Sequence[Array] | Array


@attrs.frozen(eq=False, repr=False)
class CornerTraces:
    """For some full matrices K_i: tr(C⁻¹K_i), the diagonals of C⁻¹K_iC⁻¹, and tr(C⁻¹K_iC⁻¹K_j)."""

    traces: Array
    diagonals: Array
    products: Array

    @classmethod
    def of(cls, inverse: Array, matrices: list[Array]) -> Self:
        """Multiply each out."""
        shares, count = [inverse @ each for each in matrices], len(matrices)
        products = np.zeros((count, count))
        for i, share in enumerate(shares):
            transposed = share.T.copy()
            products[i, i:] = products[i:, i] = [np.vdot(transposed, other) for other in shares[i:]]
        diagonals = np.reshape(
            [np.einsum("ij,ij->i", each, inverse) for each in shares], (count, len(inverse))
        )
        return cls(np.array([np.trace(each) for each in shares]), diagonals, products)


class Body(Protocol):
    """D, factorised for given λ, with its border."""

    own_penalties: list[int]
    log_determinant: float

    @property
    def schur(self) -> Array:
        """B̃'D⁻¹B̃."""

    @property
    def positions(self) -> Array:
        """Its coefficients among all."""

    def moments(self, combination: Array, corner_inverse: Array) -> BodyMoments:
        """Sum over the body, where θ = Ẽ `combination` and `corner_inverse` is C⁻¹ padded with zeros."""

    def solve(self, right: Array) -> Array:
        """Multiply by D⁻¹."""

    def border_times(self, right: Array) -> Array:
        """Multiply by B."""

    def border_transposed_times(self, right: Array) -> Array:
        """Multiply by B'."""

    def eliminated(self, part: int, levels: Array) -> Array:
        """Give the rows of E for some levels, as levels x width x corner."""

    def eliminated_times(self, part: int, levels: Array, values: Array) -> Array:
        """Multiply each row of `values` by its level's rows of E."""

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of D⁻¹."""


class ArrowFactorisation(Factorisation):
    """H, factorised by eliminating the body into the corner."""

    def __init__(self, system: System, smoothing: Array, corner: Corner, body: Body) -> None:
        super().__init__(system, smoothing)
        self._corner, self._body = corner, body
        reduced = corner.matrix - body.schur
        complement, response = reduced[:-1, :-1], reduced[:-1, -1]
        np.einsum("kk->k", complement)[:] += smoothing @ corner.diagonals
        for k, penalty in corner.correlated.items():
            complement += smoothing[k] * penalty
        # C is scaled by the diagonal of A. Its own is mere rounding error where a random effect with a
        # singular precision can mimic the intercept.
        size = (np.diag(complement) + np.diag(body.schur)[:-1])[: len(corner.positions) + corner.auxiliary]
        self._factor = CornerFactor(complement, size)
        # Very uneven weights cost digits. One step of refinement wins them back for θ,
        # and 2θ'r − θ'Cθ is wrong only by the square of what remains.
        theta = self._factor.solve(response)
        self._corner_theta = theta = theta + self._factor.solve(response - complement @ theta)
        self._explained = float(theta @ (2 * response - complement @ theta) - reduced[-1, -1])

    @property
    def _corner_inverse(self) -> Array:
        return self._factor.inverse

    def log_determinant(self) -> float:
        """Give log|D| + log|det C|."""
        return self._body.log_determinant + self._factor.log_determinant

    def explained(self) -> float:
        """Give θ'Φ'Wy without solving for the body's coefficients."""
        return self._explained

    def derivatives(self) -> Derivatives:
        """Give the sizes and traces, through K_i = U'S_iU and u_i = U'S_iθ."""
        corner, inverse, theta = self._corner, self._corner_inverse, self._corner_theta
        own = np.array(self._body.own_penalties, np.intp)
        diagonals = self.smoothing[:, None] * corner.diagonals
        pulls = diagonals * theta
        sizes, traces = pulls @ theta, diagonals @ np.diag(inverse)
        trace_products = diagonals @ inverse**2 @ diagonals.T

        correlated = [self.smoothing[k] * penalty for k, penalty in corner.correlated.items()]
        for k, penalty in zip(corner.correlated, correlated, strict=True):
            pulls[k] = penalty @ theta
            sizes[k] = pulls[k] @ theta
        of_body, pulls[own], full = self._through_corner(np.append(-theta, 1), correlated)
        others = np.array([*own, *corner.correlated], np.intp)
        traces[others], trace_products[others] = full.traces, full.diagonals @ diagonals.T
        trace_products[:, others] = trace_products[others].T
        trace_products[others[:, None], others] = full.products
        size_products = pulls @ inverse @ pulls.T

        sizes[own] = of_body.sizes
        traces[own] += of_body.traces
        size_products[own[:, None], own] += of_body.size_products
        trace_products[own[:, None], own] += of_body.trace_products
        return Derivatives(sizes, traces, size_products, trace_products)

    def _through_corner(
        self, combination: Array, correlated: list[Array]
    ) -> tuple[Derivatives, Array, CornerTraces]:
        """Give the body's own sums, its u_i, and the traces of its K_i followed by the corner's full penalties."""
        inverse = self._corner_inverse
        moments = self._body.moments(combination, self._padded_inverse())
        pulls = np.reshape(
            [-gram[:-1] @ combination for gram in moments.grams], (len(moments.grams), len(inverse))
        )
        return (
            moments.own,
            pulls,
            CornerTraces.of(inverse, [*(gram[:-1, :-1] for gram in moments.grams), *correlated]),
        )

    def _padded_inverse(self) -> Array:
        padded = np.zeros(self._corner.matrix.shape)
        padded[:-1, :-1] = self._corner_inverse
        return padded

    def solve(self, right: Array) -> Array:
        """Multiply by H⁻¹."""
        corner, body = self._corner, self._body
        reduced = -body.border_transposed_times(body.solve(right[body.positions]))
        reduced[: len(corner.positions)] += right[corner.positions]
        in_corner = self._corner_inverse @ reduced
        solution = np.empty_like(right, dtype=float)
        solution[corner.positions] = in_corner[: len(corner.positions)]
        solution[body.positions] = body.solve(right[body.positions] - body.border_times(in_corner))
        return solution

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of diag(0, D⁻¹) + U C⁻¹ U'."""
        inverse, body, parts = self._corner_inverse, self._body, self._corner.parts
        if a in parts and b in parts:
            if a == b == 0:
                width = self.system.parts[0].width
                return np.repeat(inverse[None, :width, :width], len(levels_a), axis=0)
            return inverse[self._in_corner(a, levels_a)[:, :, None], self._in_corner(b, levels_b)[:, None]]
        if a in parts:
            return self.inverse_blocks(b, levels_b, a, levels_a).transpose(0, 2, 1)
        rows = body.eliminated(a, levels_a)
        if b == 0:
            return np.tensordot(rows, -inverse[:, : self.system.parts[0].width], 1)
        reach = np.tensordot(rows, inverse, 1)
        if b in parts:
            return -np.take_along_axis(reach, self._in_corner(b, levels_b)[:, None], axis=2)
        others = rows if a == b and np.array_equal(levels_a, levels_b) else body.eliminated(b, levels_b)
        return body.inverse_blocks(a, levels_a, b, levels_b) + reach @ others.transpose(0, 2, 1)

    def reduced(self, part: int, levels: Array, values: Array) -> Array:
        """Multiply by the levels' rows of U."""
        if part not in self._corner.parts:
            return self._body.eliminated_times(part, levels, -values)
        found = np.zeros((len(levels), self._corner.size))
        if part:
            np.put_along_axis(found, self._in_corner(part, levels), values, axis=1)
        else:
            found[:, : values.shape[1]] = values
        return found

    def from_reduced(self, rows: Array) -> Array:
        """Multiply by the fixed effects' columns of C⁻¹."""
        return rows @ self._corner_inverse[:, : self.system.parts[0].width]

    def _in_corner(self, part: int, levels: Array) -> Array:
        own = self.system.parts[part]
        start = np.searchsorted(self._corner.positions, own.offset)
        return start + levels[:, None] * own.width + np.arange(own.width)
