"""Unbiased covariances of each source at each pair of nodes, by the method of moments.

For source a, let u_g(t) be the sum of the residuals of level g, scaled so that independent noise would
give it unit variance. Then ``E Σ_g u_g(t) u_g(t')' = Σ_b C_ab(t, t') K_b(t, t')``, where C follows from
the design and its gaps. These are the equations of an analysis of variance, as many as there are unknowns.
"""

import itertools

import attrs
import numpy as np
from scipy import linalg

from famm_core.arrays import Array, row_tensor, sum_by
from famm_core.design.rows import t_margin_rows
from famm_core.errors import ModelError, collect_warnings
from famm_core.results.variation.bins import Residuals
from famm_core.results.variation.sources import RESIDUAL, Loading, Study, inseparable
from famm_core.results.variation.surfaces import positive_part

_SINGULAR = 1e-7
_RIDGE = 1e-12
_MOST_CELLS = 1 << 25


@attrs.frozen(eq=False)
class Moments:
    """Estimates for each source, the residual curves last.

    Attributes
    ----------
    estimates, weights : list of ndarray, shape (K, K, q, q)
        The covariances, and how much of the data bears on each; none where the gaps hide it.
    freedoms : list of float
        Each source's levels, less those that the fixed effects and the other sources took.
    scatter : ndarray, shape (K,)
        The residual variance within each stretch.
    """

    estimates: list[Array]
    weights: list[Array]
    freedoms: list[float]
    scatter: Array


class Products:
    """Σ_g s_g s_g' for the sums s_g over each group's curves. A curve that is alone is not stored."""

    def __init__(self, codes: Array, size: int) -> None:
        shared = np.bincount(codes) > 1
        self._slots = np.where(shared, np.cumsum(shared) - 1, -1)[codes]
        self._sums, self._of_lone = np.zeros((shared.sum(), size)), np.zeros((size, size))

    def add(self, curves: slice, values: Array) -> "Products":
        """Take in a batch."""
        slots, values = self._slots[curves], values.reshape(len(values), -1)
        lone = values[slots < 0]
        self._of_lone += lone.T @ lone
        distinct, codes = np.unique(slots[slots >= 0], return_inverse=True)
        self._sums[distinct] += sum_by(codes, values[slots >= 0], len(distinct))
        return self

    def total(self) -> Array:
        """Give the sum of products."""
        return self._of_lone + self._sums.T @ self._sums


def moments(residuals: Residuals) -> Moments:
    """Solve the equations at each pair of nodes, and undo the bias from having estimated the fixed effects."""
    study, size = residuals.study, len(residuals.bins)
    contrasts = [_contrasts(each) for each in study.loadings]
    widths = [each.z.shape[1] for each in study.loadings]
    starts = np.cumsum([0, *np.square(widths)])
    plain, adjusted = _coefficients_without_gaps(study, contrasts)
    owners = np.repeat([*(each.name for each in study.sources), RESIDUAL], np.square(widths))
    _refuse_singular(plain, owners)
    bias = np.linalg.solve(plain, adjusted)
    _refuse_singular(bias, owners)
    if not residuals.complete and (size * starts[-1]) ** 2 > _MOST_CELLS:
        raise ModelError(
            f"{owners[starts[np.argmax(widths)]]} has too many columns for its covariance along t to be "
            "estimated from curves with gaps. Give it fewer."
        )
    products, coefficients, scatter = _sums_of_products(residuals, contrasts)
    naive, weights = products @ np.linalg.inv(plain).T, np.ones(products.shape[1:])
    if coefficients is not None:
        shares = np.linalg.inv(plain) @ coefficients
        inverse = np.linalg.inv(shares.swapaxes(2, 3) @ shares + _RIDGE * np.eye(len(plain)))
        naive = np.einsum("klab,vklb->vkla", inverse @ shares.swapaxes(2, 3), naive)
        spread = np.einsum("klaa->kla", inverse)
        weights = np.where((spread > 0) & (spread * _RIDGE < 1e-3), np.abs(spread) ** -0.5, 0)

    def by_source(values: Array) -> list[Array]:
        pieces = np.split(values, starts[1:-1], axis=2)
        return [piece.reshape(size, size, q, q) for piece, q in zip(pieces, widths, strict=True)]

    estimates, conditional = map(by_source, naive @ np.linalg.inv(bias).T)
    within = _within_groups(plain, widths) @ adjusted
    if residuals.dense and within[-1] >= 1:
        estimates[-1] = _about_fitted_groups(
            residuals, conditional, np.split(within / within[-1], starts[1:-1])
        )
    kept = [float(np.mean(np.diag(bias)[a:b])) for a, b in itertools.pairwise(starts[:-1])]
    freedoms = [*(share * each.count for share, each in zip(kept, study.loadings, strict=False)), within[-1]]
    return Moments(estimates, by_source(weights), [max(float(each), 1.0) for each in freedoms], scatter)


def _within_groups(plain: Array, widths: list[int]) -> Array:
    """Combine the equations into the squares within all groups: the total, less each source's but once."""
    traces = linalg.block_diag(*(np.eye(q).ravel() for q in widths))
    explained = (traces @ plain @ traces.T)[:-1, :-1]
    spans = (explained > np.diag(explained) * (1 - 1e-9)) & ~np.eye(len(explained), dtype=bool)
    finest = ~spans.any(axis=0)
    return np.r_[np.where(finest, -1, spans[finest].sum(axis=0) - 1), 1] @ traces


def _about_fitted_groups(residuals: Residuals, conditional: list[Array], leaks: list[Array]) -> Array:
    """Give the residual covariance from the `conditional` estimates.

    Where gaps or crossing unbalance a design, a large variance between groups would swamp that within them.
    So the groups' fitted curves are subtracted first. The noise that those took up makes the groups'
    remaining covariance seem negative, and the `leaks` of that into the squares within groups are undone.
    """
    design, nodes, total = residuals.fit.design, residuals.bins.nodes, conditional[-1].copy()
    for source, surface, leak in zip(residuals.study.sources, conditional, leaks, strict=False):
        with collect_warnings(silent=True):
            basis = t_margin_rows(design.t_bases[source.placements(design)[0].t_basis], nodes[None])[0]
        size, q = surface.shape[1:3]
        span = np.kron(linalg.orth(basis), np.eye(q))
        negative = (
            span @ positive_part(-span.T @ surface.swapaxes(1, 2).reshape(size * q, -1) @ span) @ span.T
        )
        total[..., 0, 0] -= np.einsum("kalb,ab->kl", negative.reshape(size, q, size, q), leak.reshape(q, q))
    return total


def _contrasts(loading: Loading) -> Array:
    """Make a source's covariates orthonormal within each level."""
    z, q = loading.z, loading.z.shape[1]
    grams = loading.sums(row_tensor(z, z))
    if q == 1:
        return z / np.sqrt(np.where(grams > 0, grams, 1))[loading.codes]
    values, vectors = np.linalg.eigh(grams.reshape(-1, q, q))
    scales = np.where(values > 1e-10 * values[:, -1:], values.clip(1e-300) ** -0.5, 0)
    return np.einsum("iab,ib->ia", (vectors * scales[:, None] @ vectors.swapaxes(1, 2))[loading.codes], z)


def _cells(first: Loading, second: Loading) -> Array:
    return np.unique(first.codes * second.count + second.codes, return_inverse=True)[1]


def _coefficients_without_gaps(study: Study, contrasts: list[Array]) -> tuple[Array, Array]:
    """Give the sums of squares of H'Z and of H'(I − QQ')Z, for contrasts H, covariates Z and fixed columns Q."""
    plain, adjusted, fixed = list[Array](), list[Array](), study.fixed[:, None]
    on_fixed = [each.sums(each.z[..., None] * fixed) for each in study.loadings]
    for own, h in zip(study.loadings, contrasts, strict=True):
        left = own.sums(h[..., None] * fixed)
        for other, right in zip(study.loadings, on_fixed, strict=True):
            pairs, shape = row_tensor(h, other.z), (h.shape[1], other.z.shape[1]) * 2
            whole = Products(_cells(own, other), pairs.shape[1]).add(slice(None), pairs).total()
            cross = pairs.T @ (left[own.codes] @ right[other.codes].swapaxes(1, 2)).reshape(pairs.shape)
            grams = (np.tensordot(each, each, (0, 0)) for each in (left, right))
            square = np.einsum("cpdr,epfr->cedf", *grams, optimize=True).reshape(whole.shape)
            for blocks, block in ((plain, whole), (adjusted, whole - cross - cross.T + square)):
                blocks.append(block.reshape(shape).swapaxes(1, 2).reshape(shape[0] ** 2, -1))
    return _joined(plain, len(contrasts)), _joined(adjusted, len(contrasts))


def _joined(blocks: list[Array], count: int) -> Array:
    return np.block([blocks[start : start + count] for start in range(0, len(blocks), count)])


def _sums_of_products(residuals: Residuals, contrasts: list[Array]) -> tuple[Array, Array | None, Array]:
    """Give the left sides for marginal and for conditional residuals, C if there are gaps, and the scatter."""
    loadings, size, gaps = residuals.study.loadings, len(residuals.bins), not residuals.complete
    widths = [h.shape[1] for h in contrasts]
    sides = [[Products(a.codes, size * q) for a, q in zip(loadings, widths, strict=True)] for _ in range(2)]
    pairs = list(itertools.product(range(len(loadings)), repeat=2)) if gaps else []
    cells = {
        (a, b): Products(_cells(loadings[a], loadings[b]), size * widths[a] * widths[b]) for a, b in pairs
    }
    scales, scatter = _scales_for_gaps(residuals, contrasts) if gaps else {}, np.zeros(size)
    for batch in residuals:
        curves, seen = batch.curves, batch.seen
        scatter += batch.scatter.sum(axis=0)
        for a, loading in enumerate(loadings):
            scale = seen * scales[a][loading.codes[curves]] if a in scales else seen
            h = scale[..., None] * contrasts[a][curves, None]
            sides[0][a].add(curves, h * batch.marginal[..., None])
            sides[1][a].add(curves, h * batch.conditional[..., None])
            for b in range(len(loadings) * gaps):
                cells[a, b].add(curves, row_tensor(h, loadings[b].z[curves, None]))

    def by_nodes(products: Products, q: int, r: int) -> Array:
        total = products.total().reshape(size, q, r, size, q, r)
        return total.transpose(0, 3, 1, 4, 2, 5).reshape(size, size, q * q, r * r)

    left = [[by_nodes(each, q, 1)[..., 0] for each, q in zip(side, widths, strict=True)] for side in sides]
    blocks = [by_nodes(cells[a, b], widths[a], widths[b]) for a, b in pairs]
    return (
        np.array([np.concatenate(each, axis=2) for each in left]),
        (_joined(blocks, len(loadings)) if gaps else None),
        scatter / residuals.curves_seen.clip(1),
    )


def _scales_for_gaps(residuals: Residuals, contrasts: list[Array]) -> dict[int, Array]:
    """Give what restores the length of each level's contrasts at each node."""
    loadings, squares = (
        residuals.study.loadings[:-1],
        [np.sum(h**2, axis=1, keepdims=True) for h in contrasts],
    )
    seen = [np.zeros((each.count, len(residuals.bins))) for each in loadings]
    for batch in residuals if loadings else ():
        for a, loading in enumerate(loadings):
            distinct, codes = np.unique(loading.codes[batch.curves], return_inverse=True)
            seen[a][distinct] += sum_by(codes, squares[a][batch.curves] * batch.seen, len(distinct))
    return {
        a: np.sqrt(loading.sums(squares[a]) / np.where(seen[a] > 0, seen[a], np.inf))
        for a, loading in enumerate(loadings)
    }


def _refuse_singular(matrix: Array, owners: Array) -> None:
    _, values, vectors = np.linalg.svd(matrix)
    if not values[-1] > _SINGULAR * max(values[0], 1):
        if len(owners) == 1 or np.abs(vectors[-1, :-1]).max() < 1e-3:
            raise ModelError(
                "The fixed effects leave no residual curves to learn from. Simplify the formula."
            )
        raise inseparable(owners[np.argmax(np.abs(vectors[-1, :-1]))])
