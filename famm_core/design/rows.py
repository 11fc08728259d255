"""The design's rows for a batch of curves, kept as factors and never multiplied out."""

import itertools
import weakref
from collections.abc import Callable, Collection, Iterator
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor
from famm_core.data.frame import Frame, measured_from, on_common_grid, width
from famm_core.design.design import Design, Placement, columns_of
from famm_core.errors import DataError, PluginError, collect_warnings, concerning, suggest
from famm_core.protocols.basis import BoundBasis
from famm_core.protocols.term import By, GroupMargin, PointMargin

# Gives blocks of a p x p matrix, with the arguments of `Factorisation.inverse_blocks`.
BlockLookup: TypeAlias = Callable[[int, Array, int, Array], Array]

# For each design, the common grid of its training curves and its t margins there.
_ON_GRID: weakref.WeakKeyDictionary[Design, tuple[Array, list[Array]]] = weakref.WeakKeyDictionary()


@attrs.frozen(eq=False, repr=False)
class Rows:
    """The rows ``x[i, x_index] * ψ[i, l, t_index]`` of each part, at the level ``codes[i]``.

    Attributes
    ----------
    x : list of ndarray
        For each part, the n x Kx covariates.
    codes : list of ndarray
        For each part, each curve's level; -1 for a level that the model has not seen.
    psi : ndarray, shape (1, W, L) or (n, W, L)
        The functions of t, shared by all curves where they can be.
    """

    design: Design
    x: list[Array]
    codes: list[Array]
    psi: Array

    @classmethod
    def of(
        cls,
        design: Design,
        batch: Frame,
        placements: Collection[Placement] | None = None,
        *,
        levels: bool = True,
        t_rows: list[Array] | None = None,
    ) -> Self:
        """Evaluate the margins of `placements`, or of all. The others are zero, and need no data.

        Without `levels`, every curve is of a level that the model has not seen. `t_rows` are the t margins, if known.
        """
        n = len(batch)
        x = [np.zeros((n, part.x_index.max(initial=-1) + 1)) for part in design.parts]
        codes = [np.zeros(n, np.intp) for _ in design.parts]
        if t_rows is None:
            with concerning("t"):
                t_rows = [t_margin_rows(basis, batch.t) for basis in design.t_bases]
        pointwise = design.has_point_margins
        psi = np.zeros((n if pointwise else len(batch.t), batch.t.shape[1], design.t_size))
        for t_basis, columns in {
            each.t_basis: each.t_columns for each in design.placements if not each.per_point
        }.items():
            psi[..., columns] = t_rows[t_basis]
        for placement in design.placements if placements is None else placements:
            margin = placement.block.margin
            with concerning(placement.term):
                moved = measured_from(batch, placement.origins) if placement.origins else batch
                multiplier = by_multiplier(placement.block.by, moved)
                if isinstance(margin, GroupMargin):
                    codes[placement.part] = (
                        batch.positions(margin.group, margin.levels) if levels else np.full(n, -1)
                    )
                    multiplier = multiplier * margin.multiplier(batch)
                rows = np.ones((n, 1)) if (own := columns_of(margin)) is None else margin_rows(own, moved)
                rows = rows if placement.rotation is None else rows @ placement.rotation
                if placement.per_point:
                    psi[..., placement.t_columns], rows = (
                        row_tensor(rows, t_rows[placement.t_basis]),
                        np.ones((n, 1)),
                    )
                x[placement.part][:, placement.x_columns] = rows * multiplier[:, None]
        return cls(design, x, codes, psi)

    def take(self, curves: Array) -> "Rows":
        """Keep some curves."""
        psi = self.psi if len(self.psi) == 1 else self.psi[curves]
        return Rows(self.design, [x[curves] for x in self.x], [codes[curves] for codes in self.codes], psi)

    def times(self, coefficients: Array) -> Array:
        """Compute Φθ, as an n x W array."""
        if len(self.x) == len(self.psi) == 1 and self.x[0].shape[1] < min(
            self.design.t_size, len(self.x[0]) / 2
        ):
            # A few coefficient curves are cheaper to evaluate than a curve for each row.
            fixed, of_x = self.design.parts[0], np.zeros((self.x[0].shape[1], self.design.t_size))
            of_x[fixed.x_index, fixed.t_index] = coefficients
            return self.x[0] @ (of_x @ self.psi[0].T)
        of_psi = np.zeros((len(self.x[0]), self.design.t_size))
        for placement in self.design.placements:
            theta = self.design.parts[placement.part].by_level(coefficients)[:, placement.coefficients]
            x, codes = self.x[placement.part][:, placement.x_columns], self.codes[placement.part]
            if placement.random:
                own = theta.reshape(len(theta), x.shape[1], -1)[codes]
                of_psi[:, placement.t_columns] += np.einsum("ia,iaj->ij", x * (codes >= 0)[:, None], own)
            else:
                of_psi[:, placement.t_columns] += x @ theta.reshape(x.shape[1], -1)
        return of_psi @ self.psi[0].T if len(self.psi) == 1 else (self.psi @ of_psi[:, :, None])[..., 0]

    def transposed_times(self, values: Array) -> list[Array]:
        """Compute each curve's share of Φ'v for n x W `values`, as an n x width array for each part."""
        return self.spread(project(values, self.psi))

    def spread(self, on_psi: Array) -> list[Array]:
        """Turn each curve's products with ψ, n x L, into its products with the columns of each part."""
        return [
            x[:, part.x_index] * on_psi[:, part.t_index]
            for x, part in zip(self.x, self.design.parts, strict=True)
        ]

    def variances(self, covariance: BlockLookup) -> Array:
        """Compute the diagonal of ΦVΦ', as an n x W array. Unseen levels add nothing."""
        of_psi = self.psi_covariances(covariance)
        if len(self.psi) == 1 and len(of_psi) > self.design.t_size:
            return of_psi.reshape(len(of_psi), -1) @ row_tensor(self.psi[0], self.psi[0]).T
        return np.sum((self.psi @ of_psi) * self.psi, axis=2)

    def psi_covariances(self, covariance: BlockLookup) -> Array:
        """Compute, for each curve, an L x L matrix whose symmetric part is the covariance of its multiples of ψ."""
        n, size = len(self.x[0]), self.design.t_size
        of_psi = np.zeros((n, size, size))
        x = [np.where(codes[:, None] >= 0, x, 0) for x, codes in zip(self.x, self.codes, strict=True)]
        levels = [self.codes[0][:1], *(codes.clip(0) for codes in self.codes[1:])]
        for b, a in itertools.combinations_with_replacement([i for i in range(len(x)) if x[i].any()], 2):
            blocks = covariance(a, levels[a], b, np.broadcast_to(levels[b], levels[a].shape))
            for r, s in itertools.product(self.design.placements_of(a), self.design.placements_of(b)):
                x_r, x_s = x[a][:, r.x_columns], x[b][:, s.x_columns]
                target = of_psi[:, r.t_columns, s.t_columns]
                pairs = blocks[:, r.coefficients, s.coefficients]
                pairs = pairs.reshape(
                    len(pairs), x_r.shape[1], target.shape[1], x_s.shape[1], target.shape[2]
                )
                pairs = pairs.transpose(0, 1, 3, 2, 4).reshape(len(pairs), x_r.shape[1] * x_s.shape[1], -1)
                products = row_tensor(x_r, x_s) * (1 if a == b else 2)
                target += (products @ pairs[0] if a == 0 else products[:, None] @ pairs).reshape(target.shape)
        return of_psi


def project(values: Array, psi: Array) -> Array:
    """Compute ``Σ_l values[i, l] ψ[i, l]`` for each curve."""
    return values @ psi[0] if len(psi) == 1 else (values[:, None] @ psi)[:, 0]


def cells_per_curve(design: Design, frame: Frame, *, own_psi: bool = False, own_blocks: bool = False) -> int:
    """Bound the numbers that a pass holds for each curve, which sets the size of its batches.

    `own_psi` and `own_blocks` say that each curve will have its own ψ, or its own blocks of Φ'WΦ.
    """
    own_psi = own_psi or not on_common_grid(frame) or design.has_point_margins
    widths = [part.width for part in design.parts]
    blocks = max(design.t_size**2, sum(widths[1:]) * sum(widths)) if own_blocks or own_psi else sum(widths)
    return max(blocks, width(frame) * design.t_size if own_psi else 1)


def cells_for_variances(design: Design, frame: Frame) -> int:
    """Bound the numbers that `Rows.variances` holds for each curve.

    For each level, a solver may hold its products with all random effects but the largest.
    """
    corner = min(sum(sorted(part.size for part in design.parts[1:])[:-1]), 3000)
    widest = max(part.width for part in design.parts[1:] or design.parts)
    return max(cells_per_curve(design, frame, own_blocks=True), corner * widest)


def training_rows(design: Design, batch: Frame) -> Rows:
    """Give the rows of a training batch, without the warnings that binding has given already."""
    with collect_warnings(silent=True):
        if len(batch.t) > 1:
            return Rows.of(design, batch)
        known = _ON_GRID.get(design)
        if known is None or not np.array_equal(known[0], batch.t):
            with concerning("t"):
                known = _ON_GRID[design] = (
                    batch.t,
                    [t_margin_rows(basis, batch.t) for basis in design.t_bases],
                )
        return Rows.of(design, batch, t_rows=known[1])


def batches_for_variances(design: Design, frame: Frame) -> Iterator[tuple[Frame, Rows]]:
    """Cut a frame into batches small enough for `Rows.variances`."""
    for batch in frame.batches(cells_for_variances(design, frame)):
        yield batch, training_rows(design, batch)


def t_margin_rows(basis: BoundBasis | None, t: Array) -> Array:
    """Evaluate a t margin at an array of points, once for each distinct one."""
    if basis is None:
        return np.ones((*t.shape, 1))
    if len(t) == 1:
        return basis.evaluate(t[0])[None]
    distinct, positions = np.unique(t, return_inverse=True)
    return basis.evaluate(distinct)[positions.reshape(t.shape)]


def margin_rows(margin: Any, batch: Frame) -> Array:
    """Ask a curve or point margin for its rows, and check them."""
    rows = np.asarray(margin.rows(batch), dtype=float)
    expected = (len(batch), batch.t.shape[1]) if isinstance(margin, PointMargin) else (len(batch),)
    if rows.shape[:-1] != expected:
        raise PluginError(f"{type(margin).__name__}.rows gave shape {rows.shape}, not {expected} and then K.")
    if not np.isfinite(rows).all():
        raise DataError(
            f"{type(margin).__name__}.rows is not finite for these data. Look for gaps or extreme values."
        )
    return rows


def by_multiplier(by: By | None, batch: Frame) -> Array:
    """Give the number that multiplies each curve's effect."""
    if by is None:
        return np.ones(len(batch))
    if by.levels is None:
        return batch.numbers(by.variable)
    return (known_positions(batch, by.variable, by.levels) == by.level).astype(float)


def known_positions(data: Frame, name: str, levels: Array) -> Array:
    """Give each curve's position among a fixed factor's levels, refusing any other level.

    Parameters
    ----------
    data : Frame
        A batch.
    name : str
        The factor.
    levels : ndarray of str
        The levels seen in training.

    Returns
    -------
    ndarray of int
    """
    positions = data.positions(name, levels)
    if (positions < 0).any():
        factor = data.factor(name)
        level = str(factor.levels[factor.codes[np.argmin(positions)]])
        raise DataError(f"{name} has the level {level!r}, which was not in the fit. {suggest(level, levels)}")
    return positions
