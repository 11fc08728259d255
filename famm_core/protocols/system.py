"""The penalised least-squares problem that a solver is given."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix
from famm_core.protocols.parts import Direction, Part, PenaltyOperator
from famm_core.protocols.statistics import Cross, Statistics


@attrs.frozen(eq=False)
class Layout:
    """The sizes from which a solver estimates its cost, before any statistics exist.

    Attributes
    ----------
    parts : tuple of Part
        The fixed effects, then each grouping factor.
    penalties, constraints : int
        How many there are.
    distinct_levels : tuple of int
        For each part, about how many levels have a diagonal block unlike any other's.
    links : tuple of ndarray
        For each pair of grouping factors, the 2 x pairs levels that share a curve, numbered
        through all grouping factors in order.
    out_of_core : bool
        Whether some of the data are read from outside memory.
    orthogonal_functions : int
        K, if every covariate of the random effects has the same K functions of t, these are orthogonal
        over a complete curve, and `Statistics.gaps` will hold all other curves; otherwise 0.
    gappy_curves, missing_points : int
        The size of those `Gaps`.
    all_orthogonal : bool
        Whether all curves are complete, and all functions of ψ orthogonal over them.
    """

    parts: tuple[Part, ...]
    penalties: int
    constraints: int
    distinct_levels: tuple[int, ...]
    links: tuple[Array, ...]
    out_of_core: bool
    orthogonal_functions: int = 0
    gappy_curves: int = 0
    missing_points: int = 0
    all_orthogonal: bool = False

    @property
    def size(self) -> int:
        """The number of coefficients, p."""
        return sum(part.size for part in self.parts)


@attrs.frozen(eq=False, slots=False)
class System:
    """Minimise ``θ'Φ'WΦθ − 2θ'Φ'Wy + Σ λ_k θ'S_kθ`` subject to ``Gθ = 0``.

    Attributes
    ----------
    layout : Layout
        The sizes.
    statistics : Statistics
        The sums over the data.
    operators : tuple of PenaltyOperator
        The penalties S_k, each on its own part. They are also called `smoothers`.
    constraints : tuple of Direction
        The rows of G.
    """

    layout: Layout
    statistics: Statistics
    operators: tuple[PenaltyOperator, ...] = attrs.field(alias="smoothers")
    constraints: tuple[Direction, ...]

    @property
    def smoothers(self) -> tuple[PenaltyOperator, ...]:
        """The `operators`, by their name in famm 0.1."""
        return self.operators

    @property
    def parts(self) -> tuple[Part, ...]:
        """The fixed effects, then each grouping factor."""
        return self.layout.parts

    @functools.cached_property
    def response(self) -> Array:
        """Φ'Wy."""
        response = np.zeros(self.layout.size)
        for part, sums in zip(self.parts, self.statistics.response, strict=True):
            part.by_level(response)[sums.keys] = sums.values
        return response

    def cross(self, a: int, b: int) -> Cross:
        """Give the blocks of Φ'WΦ between parts `a` and `b`."""
        return self.statistics.cross(self.parts, a, b)

    def gram(self, parts: Sequence[int] | None = None) -> Array:
        """Give Φ'WΦ among some parts, or all, as a dense matrix."""
        parts = range(len(self.parts)) if parts is None else parts
        if len(parts) == 1:
            return self.cross(parts[0], parts[0]).dense()
        return np.block([[self.cross(a, b).dense() for b in parts] for a in parts])

    @functools.cached_property
    def penalties(self) -> list[Matrix]:
        """Each S_k as a sparse p x p array."""
        size, matrices = self.layout.size, []
        for operator in self.operators:
            own, offset = operator.matrix().tocoo(), self.parts[operator.part].offset
            matrices.append(
                sparse.csr_array((own.data, (own.row + offset, own.col + offset)), shape=(size, size))
            )
        return matrices

    def penalty_times(self, smoothing: Array, right: Array) -> Array:
        """Multiply a p x k matrix by Σ λ_k S_k."""
        product = np.zeros_like(right)
        for weight, operator in zip(smoothing, self.operators, strict=True):
            span = self.parts[operator.part].span
            product[span] += weight * operator.times(right[span])
        return product

    def constraint_rows(self, parts: Sequence[int] | None = None) -> Array:
        """Give the columns of G for some parts, or all, as a dense matrix."""
        columns = []
        for index in range(len(self.parts)) if parts is None else parts:
            rows = np.zeros((len(self.constraints), self.parts[index].size))
            for row, constraint in zip(rows, self.constraints, strict=True):
                if constraint.part == index:
                    row[:] = np.kron(constraint.over_levels, constraint.within_level)
            columns.append(rows)
        return np.hstack(columns)
