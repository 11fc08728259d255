"""How the coefficients are grouped into parts, and the penalties and constraints on one part."""

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix


@attrs.frozen(eq=False)
class Part:
    """Coefficients that share a grouping factor, stored level by level. Part 0 holds the fixed effects.

    Coefficient k of curve i's level multiplies ``x[i, x_index[k]] * ψ[t_index[k]](t)``.

    Attributes
    ----------
    name : str
        The grouping factor.
    levels : int
        Its number of levels; 1 for the fixed effects.
    offset : int
        The part's first position among all coefficients.
    x_index, t_index : ndarray of int
        For each coefficient of a level, its covariate and its function of t.
    precisions : tuple of sparse array
        What ties the levels together; empty if they are independent.
    """

    name: str
    levels: int
    offset: int
    x_index: Array
    t_index: Array
    precisions: tuple[Matrix, ...]

    @property
    def width(self) -> int:
        """The number of coefficients for each level."""
        return len(self.x_index)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.levels * self.width

    @property
    def span(self) -> slice:
        """Its coefficients among all."""
        return slice(self.offset, self.offset + self.size)

    def by_level(self, values: Array) -> Array:
        """View its rows of a p x ... array as levels x width x ...."""
        return values[self.span].reshape(self.levels, self.width, *values.shape[1:])


@attrs.frozen(eq=False)
class PenaltyOperator:
    """One penalty S on the coefficients of one part, without its smoothing parameter.

    Attributes
    ----------
    name : str
        The name of its smoothing parameter.
    part, levels : int
        Its part, and that part's number of levels.
    """

    name: str
    part: int
    levels: int
    # S = I ⊗ diag(_diagonal) + _precision ⊗ diag(_coupling)
    _diagonal: Array
    _coupling: Array
    _precision: Matrix = None
    # With T here, that is the penalty on T⁻¹b for a level's coefficients b. No solver is handed one.
    _mixing: Array | None = None

    @property
    def is_diagonal(self) -> bool:
        """Whether S is diagonal and the same for every level, so that `level_diagonal` is all of it."""
        return self._precision is None and self._mixing is None

    def level_diagonal(self) -> Array:
        """Give the diagonal of S within a level, averaged over the levels."""
        if self._mixing is not None:
            return np.diag(self._within_level())
        if self._precision is None:
            return self._diagonal
        return self._diagonal + self._coupling * self._precision.diagonal().mean()

    def summands(self) -> list[tuple[Matrix, Array]]:
        """Give S as a sum of ``P ⊗ diag(w)``: pairs of a P among the levels, or None for the identity, and a w."""
        assert self._mixing is None
        return [(None, self._diagonal)] + [(self._precision, self._coupling)] * (self._precision is not None)

    def times(self, right: Array) -> Array:
        """Multiply a vector or a matrix, with a row for each of the part's coefficients, by S."""
        by_level = right.reshape(self.levels, len(self._diagonal), right.size // max(len(right), 1))
        if self._mixing is not None:
            return (self._within_level() @ by_level).reshape(right.shape)
        product = by_level * self._diagonal[:, None]
        if self._precision is not None:
            coupled = (by_level * self._coupling[:, None]).reshape(self.levels, -1)
            product += (self._precision @ coupled).reshape(product.shape)
        return product.reshape(right.shape)

    def sandwich(self, rows: Array) -> Array:
        """Give Σ_m R_m'S_mR_m for the levels x width x k `rows` of any levels. S must be diagonal."""
        assert self.is_diagonal
        weighted = rows * np.sqrt(self._diagonal.clip(0))[:, None]
        weighted = weighted.reshape(rows.shape[0] * rows.shape[1], rows.shape[2])
        return weighted.T @ weighted

    def matrix(self) -> Matrix:
        """Give S as a sparse array."""
        if self._mixing is not None:
            return sparse.csr_array(sparse.kron(sparse.eye_array(self.levels), self._within_level(), "csr"))
        matrix = sparse.diags_array(np.tile(self._diagonal, self.levels), format="csr")
        if self._precision is not None:
            matrix = sparse.csr_array(
                matrix + sparse.kron(self._precision, sparse.diags_array(self._coupling), "csr")
            )
        return matrix

    def _within_level(self) -> Array:
        assert self._mixing is not None
        unmixing = np.linalg.inv(self._mixing)
        return unmixing.T * self._diagonal @ unmixing

    # Solvers written for famm 0.1 may read these. Nothing in famm does.
    diagonal = property(lambda self: self._diagonal)
    coupling = property(lambda self: self._coupling)
    precision = property(lambda self: self._precision)


@attrs.frozen(eq=False)
class Direction:
    """A unit vector within one part, ``over_levels ⊗ within_level``. A constraint holds θ at zero along it."""

    part: int
    over_levels: Array
    within_level: Array
