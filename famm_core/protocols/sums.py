"""Arrays summed by level, or by pair of levels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, sum_by

_CELLS_AT_ONCE = 1 << 17


@attrs.frozen(eq=False)
class Sums:
    """Arrays summed by an integer key, with the keys sorted and distinct."""

    keys: Array
    values: Array

    @classmethod
    def of(cls, keys: Array, values: Array) -> Self:
        """Add up the `values` that share a key."""
        if (keys[1:] > keys[:-1]).all():
            return cls(keys, values)
        distinct, positions = np.unique(keys, return_inverse=True)
        return cls(distinct, sum_by(positions, values, len(distinct)))

    @classmethod
    def total(cls, pieces: Iterable["Sums"]) -> "Sums":
        """Add up several."""
        pieces = list(pieces)
        pieces = [piece for piece in pieces if len(piece.keys)] or pieces[:1]
        if len(pieces) == 1:
            return pieces[0]
        return cls.of(
            np.concatenate([each.keys for each in pieces]), np.concatenate([each.values for each in pieces])
        )


@attrs.frozen(eq=False)
class CurveSums:
    """The blocks between a factor's levels and the fixed effects, kept curve by curve in factored form.

    Curve i adds ``products[i][:, t_index] * x[i, x_index]`` to the block of its level. Like `Sums`, it has
    `keys` and `values`, but the latter are multiplied out each time they are read.

    Attributes
    ----------
    levels : ndarray of int, shape (curves,)
    products : ndarray, shape (curves, width, L)
        Φ_i'W_iψ_i, for the columns of the curve's level.
    x : ndarray, shape (curves, Kx)
    x_index, t_index : ndarray of int
        The covariates of the fixed effects, and those effects' indices as in `Part`.
    """

    levels: Array
    products: Array
    x: Array
    x_index: Array
    t_index: Array

    @classmethod
    def total(cls, pieces: Sequence["CurveSums"]) -> "CurveSums":
        """Join those of several batches."""
        if len(pieces) == 1:
            return pieces[0]
        return attrs.evolve(
            pieces[0],
            levels=np.concatenate([each.levels for each in pieces]),
            products=np.concatenate([each.products for each in pieces]),
            x=np.concatenate([each.x for each in pieces]),
        )

    @property
    def keys(self) -> Array:
        """The levels that have curves here, in order."""
        return np.unique(self.levels)

    @property
    def values(self) -> Array:
        """Their blocks."""
        keys = self.keys
        values = np.empty((len(keys), self.products.shape[1], len(self.x_index)))
        self.write_blocks(keys, values)
        return values

    def write_blocks(self, levels: Array, target: Array) -> None:
        """Write the blocks of some `levels`, which are in order, into `target`."""
        (_, width, size), covariates = self.products.shape, self.x.shape[1]
        for span, curves, owners in self.by_level(levels, _CELLS_AT_ONCE // (covariates * width * size) + 1):
            rows = owners[:, None] * covariates + np.arange(covariates)
            entries = self.x[curves].ravel(), rows.ravel(), covariates * np.arange(len(curves) + 1)
            weights = sparse.csc_array(entries, shape=(len(levels[span]) * covariates, len(curves)))
            sums = weights @ self.products[curves].reshape(len(curves), width * size)
            cells = (self.x_index * width + np.arange(width)[:, None]) * size + self.t_index
            target[span] = np.take(sums.reshape(-1, covariates * width * size), cells, axis=1)

    def by_level(self, levels: Array, step: int) -> Iterator[tuple[slice, Array, Array]]:
        """Cut ordered `levels` into spans, and give each with its curves and their levels' places in it."""
        curves = np.flatnonzero(np.isin(self.levels, levels))
        curves = curves[np.argsort(self.levels[curves], kind="stable")]
        owners = np.searchsorted(levels, self.levels[curves])
        for start in range(0, len(levels), step):
            own = slice(*np.searchsorted(owners, [start, start + step]))
            yield slice(start, start + step), curves[own], owners[own] - start
