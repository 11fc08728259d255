"""Satterthwaite's degrees of freedom of any linear function of the fixed effects.

Near a point t of the grid, the fixed effects act as one scalar model, with a coefficient for each of the q
columns of their covariate margins. A function x'β(t) then has the variance estimate Σ_c (g_c'e)², whose
first two moments under the working model give (Bell and McCaffrey 2002)

    ν = (Σ_c Ω_cc)² / Σ_cd Ω_cd²,    Ω_cc = x'D_c x,    Ω_cd = −(W_c x)'(W_d x).

D_c is cluster c's share of the variance, and W_c its leverage on the other clusters' residuals.
"""

from collections.abc import Collection

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.design.design import Design, Placement
from famm_core.design.rows import Rows, margin_rows
from famm_core.errors import collect_warnings

_CELLS_AT_ONCE = 1 << 21
MOST_FREEDOM = 1e6
# |W_c x|² is h²/(1 − h) times c's share of the variance, at the leverage h. Beyond this, c stands alone.
_MOST_SPILT = 5.0
_SLIGHT_SHARE = 0.01


def covariate_columns(design: Design) -> dict[Placement, slice]:
    """Place the covariate margins of the fixed placements side by side, as the q columns of x."""
    placements = design.placements_of(0)
    stops = np.cumsum([placement.weights.shape[1] for placement in placements]).tolist()
    return {
        placement: slice(stop - placement.weights.shape[1], stop)
        for placement, stop in zip(placements, stops, strict=True)
    }


def covariate_values(rows: Rows, batch: Frame, placement: Placement) -> Array:
    """Give one fixed block's columns of x, as n x 1 x Kx, or n x W x Kx if they change along t."""
    x = rows.x[0][:, None, placement.x_columns]
    if not placement.per_point:
        return x
    with collect_warnings(silent=True):
        along_t = margin_rows(placement.block.margin, batch)
    return x * (along_t if placement.rotation is None else along_t @ placement.rotation)


def fixed_covariates(rows: Rows, batch: Frame, placements: Collection[Placement]) -> Array:
    """Give x as n x 1 x q, or n x W x q if it changes along t, with zeros for all but `placements`."""
    columns = {each: own for each, own in covariate_columns(rows.design).items() if each in placements}
    points = batch.t.shape[1] if any(each.per_point for each in columns) else 1
    x = np.zeros((len(batch), points, sum(each.weights.shape[1] for each in rows.design.placements_of(0))))
    for placement, own in columns.items():
        x[..., own] = covariate_values(rows, batch, placement)
    return x


@attrs.frozen(eq=False)
class Leverages:
    """D_c and W_c at each node, of shape (nodes, clusters, q, q); each cluster stands for `copies` alike."""

    shares: Array
    spills: Array
    copies: Array

    def freedom(self, x: Array, node: int) -> Array:
        """Give ν for each row of `x`."""
        shares, spills, copies = self.shares[node], self.spills[node], self.copies
        step = max(_CELLS_AT_ONCE // (len(copies) * x.shape[1] + x.shape[1] ** 2), 1)
        found = []
        for some in np.split(x, range(step, len(x), step)):
            own = np.einsum("cim,mi->mc", shares @ some.T, some)
            spilt = (spills @ some.T).transpose(2, 0, 1)
            gram = (spilt.transpose(0, 2, 1) * copies) @ spilt
            others = np.sum(gram**2, axis=(1, 2)) - np.sum(spilt**2, axis=2) ** 2 @ copies
            squares = own**2 @ copies + others.clip(0)
            unknown = np.full(len(some), copies.sum() - 1)
            freedom = np.divide((own @ copies) ** 2, squares, out=unknown, where=squares > 0)
            alone = np.sum(spilt**2, axis=2).max(axis=1) > _MOST_SPILT * (own @ copies).clip(1e-300)
            found.append(np.where(alone, 1, freedom))
        return np.concatenate(found).clip(1, MOST_FREEDOM)


@attrs.frozen(eq=False)
class VarianceErrors:
    """A model's q x q covariance, and how it changes with each independent, standardised error of its parameters."""

    covariance: Array
    changes: Array

    def freedom(self, x: Array, node: int) -> Array:
        """Give ν = 2v²/Var(v) for each row of `x`."""
        spread = np.sum(np.sum(x @ self.changes * x, axis=2) ** 2, axis=0)
        twice_square = 2 * np.sum(x @ self.covariance * x, axis=1) ** 2
        unknown = np.full(len(x), MOST_FREEDOM)
        return np.divide(twice_square, spread, out=unknown, where=spread > 0).clip(1, MOST_FREEDOM)


@attrs.frozen(eq=False)
class Source:
    """One source of the errors: its q x q covariance at each node, and its leverages or else its fixed ν."""

    covariances: Array
    leverages: Leverages | VarianceErrors | float


@attrs.frozen(eq=False)
class Satterthwaite:
    """All sources of the errors, at a few `nodes` of t; one node if the design is the same at every t."""

    nodes: Array
    sources: tuple[Source, ...]

    def of_curves(self, x: Array, t: Array) -> Array:
        """Give ν as n x W, for covariates of shape (n, 1 or W, q) at points of shape (1 or n, W)."""
        if len(self.nodes) == x.shape[1] == 1:
            return np.repeat(self._at_node(x[:, 0], 0)[:, None], t.shape[1], axis=1)
        inverse = np.zeros((len(x), t.shape[1]))
        for node, unit in enumerate(np.eye(len(self.nodes))):
            nearness = np.broadcast_to(np.interp(t, self.nodes, unit), inverse.shape)
            if x.shape[1] == 1:
                inverse += nearness / self._at_node(x[:, 0], node)[:, None]
            elif (near := nearness > 0).any():
                inverse[near] += nearness[near] / self._at_node(x[near], node)
        return 1 / inverse

    def of_placement(self, design: Design, placement: Placement, x_rows: Array, t: Array) -> Array:
        """Give ν for m rows of one placement's covariate margin at each `t`, as m x len(t)."""
        x = np.zeros((len(x_rows), self.sources[0].covariances.shape[1]))
        x[:, covariate_columns(design)[placement]] = x_rows
        return self.of_curves(x[:, None], t[None])

    def typical(self, design: Design, placement: Placement) -> float:
        """Give the median ν over the functions of a placement's covariate margin and the nodes."""
        return float(
            np.median(self.of_placement(design, placement, np.eye(placement.weights.shape[1]), self.nodes))
        )

    def _at_node(self, x: Array, node: int) -> Array:
        """Combine the sources by Welch's rule, (Σv)² / Σ(v²/ν)."""
        x = x / np.maximum(np.abs(x).max(axis=1, keepdims=True), 1e-300)
        freedoms = np.array(
            [
                np.full(len(x), each.leverages)
                if isinstance(each.leverages, float)
                else each.leverages.freedom(x, node)
                for each in self.sources
            ]
        )
        variances = np.array([np.sum(x @ each.covariances[node] * x, axis=1) for each in self.sources])
        variances = variances.clip(1e-300)
        shares = variances / variances.sum(axis=0)
        # The sources are estimated from the same curves, so together they know no more than the best of them.
        most = np.where(shares >= min(_SLIGHT_SHARE, 1 / len(shares)), freedoms, 1).max(axis=0)
        return np.minimum(1 / np.sum(shares**2 / freedoms, axis=0), most)
