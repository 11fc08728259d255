"""Some curves of a fit's last least-squares problem, in the few dimensions of ψ."""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor, sum_by
from famm_core.design.rows import Rows
from famm_core.fitting.whitening import Whitened

_CELLS_AT_ONCE, _MOST_PRODUCTS = 1 << 21, 1 << 26
_ROUNDING = 1e-15
_CURVES_WORTH_SUMS = 4  # for each owner


@attrs.frozen(eq=False, repr=False)
class Batch:
    """Some curves, each with ``ψ'Wψ = psi' diag(weights) psi``.

    Attributes
    ----------
    curves : ndarray of int
        Their positions among the training curves.
    rows : Rows
    weights : ndarray, shape (n, 1) or (n, W)
    scores : ndarray, shape (n, L)
        ψ'W times the response, less what its sweep has subtracted.
    shared : ndarray or None
        For complete curves, psi'psi.
    """

    curves: Array
    rows: Rows
    weights: Array
    scores: Array
    shared: Array | None = None

    @classmethod
    def of(cls, positions: Array, curves: Whitened, *, shared: bool) -> Self:
        """Reduce curves that share their ψ'Wψ, or that do not."""
        weighting, rows = curves.weighting, curves.plain_rows
        weights = weighting.curve_weights[:, None]
        if shared:
            rows = attrs.evolve(rows, psi=curves.psi)
            return cls(positions, rows, weights, curves.on_psi(), curves.psi[0].T @ curves.psi[0])
        if weighting.correlation is None:
            weights = weights * weighting.point_weights
        else:
            rows = attrs.evolve(rows, psi=curves.psi)
        return cls(positions, rows, weights, curves.on_psi())

    def products(self, multiples: Array) -> Array:
        """Multiply each curve's multiples of ψ, n x L or n x m x L, by its ψ'Wψ."""
        if self.shared is not None:
            products = (multiples.reshape(-1, len(self.shared)) @ self.shared).reshape(multiples.shape)
            return np.multiply(products.T, self.weights[:, 0], out=products.T).T
        psi, stacked = self.rows.psi, multiples.reshape(len(multiples), -1, multiples.shape[-1])
        if len(psi) > 1:
            return ((stacked @ psi.transpose(0, 2, 1) * self.weights[:, None]) @ psi).reshape(multiples.shape)
        values = np.tensordot(stacked, psi[0].T, 1) * self.weights[:, None]
        return np.tensordot(values, psi[0], 1).reshape(multiples.shape)

    def scores_beyond(self, coefficients: Array) -> Array:
        """Give the scores less ψ'WΦ times some `coefficients`."""
        return self.scores - self.products(self.multiples(coefficients[:, None])[:, 0])

    def kernel(self) -> Array:
        """Give Σ ψ'Wψ over the curves."""
        if self.shared is not None:
            return self.shared * self.weights.sum()
        psi = self.rows.psi
        weights = self.weights if len(psi) > 1 else self.weights.sum(axis=0, keepdims=True)
        return np.tensordot(psi * weights[..., None], psi, ((0, 1), (0, 1)))

    def curve_weights(self) -> Array:
        """Give each curve's tr(ψ'Wψ)."""
        if self.shared is not None:
            return self.weights[:, 0] * np.trace(self.shared)
        return np.sum(self.weights * np.sum(self.rows.psi**2, axis=2), axis=1)

    def multiples(self, coefficients: Array) -> Array:
        """Turn m vectors of coefficients, of all effects or the fixed, into each curve's multiples of ψ, n x m x L."""
        rows, design, count = self.rows, self.rows.design, coefficients.shape[1]
        multiples = np.zeros((len(self.curves), count, design.t_size))
        for placement in design.placements:
            if placement.random and len(coefficients) < design.size:
                continue
            theta = design.parts[placement.part].by_level(coefficients)[:, placement.coefficients]
            x = rows.x[placement.part][:, placement.x_columns]
            if placement.random:
                by_x = theta.reshape(len(theta), x.shape[1], -1, count)[rows.codes[placement.part]]
                own = np.einsum("ia,iajm->imj", x, by_x)
            else:
                own = np.tensordot(x, theta.reshape(x.shape[1], -1, count).transpose(0, 2, 1), 1)
            multiples[..., placement.t_columns] += own
        return multiples

    def paired(self, owners: Array, left: Array, right: Array) -> tuple[Array, Array]:
        """Give the distinct `owners`, and each one's a'Φ'WXb for the columns a of `left` and b of `right`.

        They are p x sets x size and fixed x sets x size, and only columns of one set are paired.
        """
        rows, design, (sets, size) = self.rows, self.rows.design, left.shape[1:]
        distinct, owners = np.unique(owners, return_inverse=True)
        if self.shared is None or len(owners) < _CURVES_WORTH_SUMS * len(distinct):
            a, b = (self.multiples(each.reshape(len(each), -1)) for each in (left, right))
            shape = len(owners), sets, size, -1
            return distinct, sum_by(
                owners, a.reshape(shape) @ self.products(b).reshape(shape).swapaxes(2, 3), len(distinct)
            )
        # For complete curves, ψ'WXb is linear in the covariates, so their products can be summed first.
        by_covariate = np.zeros((rows.x[0].shape[1], design.t_size, sets * size))
        by_covariate[design.parts[0].x_index, design.parts[0].t_index] = right.reshape(len(right), -1)
        by_covariate, total = self.shared @ by_covariate, np.zeros((len(distinct), sets, size, size))
        for each in design.placements:
            part, x = design.parts[each.part], rows.x[each.part][:, each.x_columns] * self.weights
            keys, pairs = np.unique(owners * part.levels + rows.codes[each.part], return_inverse=True)
            sums = sum_by(pairs, row_tensor(x, rows.x[0]), len(keys)).reshape(-1, len(by_covariate))
            pushed = sums @ by_covariate[:, each.t_columns].reshape(len(by_covariate), -1)
            a = part.by_level(left)[keys % part.levels if each.part else slice(1), each.coefficients]
            found = a.transpose(0, 2, 3, 1) @ pushed.reshape(len(keys), each.width, sets, size).swapaxes(1, 2)
            total += (
                found if len(keys) == len(distinct) else sum_by(keys // part.levels, found, len(distinct))
            )
        return distinct, total

    def take(self, some: Array) -> Self:
        """Keep some of the curves."""
        return type(self)(
            self.curves[some], self.rows.take(some), self.weights[some], self.scores[some], self.shared
        )

    def split(self, columns: int) -> Iterator[Self]:
        """Cut the batch, so that each piece can hold `columns` values at every point."""
        points = max(self.rows.psi.shape[1:]) if self.shared is None else len(self.shared)
        step = max(_CELLS_AT_ONCE // (columns * points), 1)
        return map(self.take, np.split(np.arange(len(self.curves)), range(step, len(self.curves), step)))

    def condensed(self, owners: Array) -> Self:
        """Replace the many complete curves that share their levels and their owner by few with the same Φ'WΦ.

        Their scores are lost.
        """
        rows = self.rows
        x, most = np.hstack(rows.x), len(self.curves) / 2
        if self.shared is None or np.count_nonzero(np.bincount(owners)) * rows.x[0].shape[1] > most:
            return self
        for codes in rows.codes:
            _, firsts, owners = np.unique(
                owners * (codes.max() + 1) + codes, return_index=True, return_inverse=True
            )
        if len(firsts) * rows.x[0].shape[1] > most or x.size * x.shape[1] > _MOST_PRODUCTS:
            return self
        units = np.linalg.norm(x, axis=0) + 1e-300
        moments = sum_by(owners, row_tensor(x / units * self.weights, x / units), len(firsts))
        values, vectors = np.linalg.eigh(moments.reshape(len(firsts), len(units), len(units)))
        cells, kept = np.nonzero(values > _ROUNDING * values[:, -1:])
        few = self.take(firsts[cells])
        x_by_part = np.split(
            vectors[cells, :, kept] * units, np.cumsum([each.shape[1] for each in rows.x])[:-1], 1
        )
        return attrs.evolve(few, rows=attrs.evolve(few.rows, x=x_by_part), weights=values[cells, kept, None])

    @classmethod
    def joined(cls, batches: list[Self]) -> Self:
        """Join batches of complete curves."""
        x, codes = (
            list(map(np.concatenate, zip(*(getattr(batch.rows, name) for batch in batches), strict=True)))
            for name in ("x", "codes")
        )
        curves, weights, scores = (
            np.concatenate([getattr(batch, name) for batch in batches])
            for name in ("curves", "weights", "scores")
        )
        return cls(
            curves, attrs.evolve(batches[0].rows, x=x, codes=codes), weights, scores, batches[0].shared
        )
