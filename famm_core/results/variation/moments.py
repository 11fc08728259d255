"""Unbiased covariances of each source at each pair of nodes, by the method of moments.

For source a, let u_g(t) be the sum of the residuals of level g, scaled so that independent noise would
give it unit variance. Then ``E Σ_g u_g(t) u_g(t')' = Σ_b C_ab(t, t') K_b(t, t')``, where C follows from
the design and its gaps. These are the equations of an analysis of variance, as many as there are unknowns.
"""

import itertools

import attrs
import numpy as np
from scipy import linalg

from famm_core.arrays import Array, row_tensor
from famm_core.design.rows import t_margin_rows
from famm_core.errors import ModelError, collect_warnings
from famm_core.results.variation.contrasts import Contrasts, groupings
from famm_core.results.variation.expectations import Expectations, Products, cells_of
from famm_core.results.variation.residuals import Residuals
from famm_core.results.variation.sources import RESIDUAL, inseparable
from famm_core.results.variation.study import Study
from famm_core.results.variation.surfaces import positive_part
from famm_core.results.variation.within_levels import within_levels

_SINGULAR = 1e-7
_RIDGE = 1e-12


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
    seen_of_smooth : float
        The share of the smooth residual's variance that is in its estimate; below 1 if curves are correlated.
    """

    estimates: list[Array]
    weights: list[Array]
    freedoms: list[float]
    scatter: Array
    seen_of_smooth: float


def moments(residuals: Residuals) -> Moments:
    """Solve the equations at each pair of nodes, and undo the bias from having estimated the fixed effects."""
    study, size, widths = residuals.study, len(residuals.bins), residuals.study.widths
    starts, expected = np.cumsum([0, *np.square(widths)]), Expectations.of(residuals)
    owners, plain = (
        np.repeat([*(each.name for each in study.sources), RESIDUAL], np.square(widths)),
        expected.plain,
    )
    _refuse_singular(plain, owners)
    bias = np.linalg.solve(plain, expected.adjusted)
    _refuse_singular(bias, owners)
    contrasts = Contrasts(residuals)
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
    combination = _within_groups(plain, study)
    within = combination @ expected.adjusted
    if study.dense and within[-1] >= 1:
        estimates[-1] = _about_fitted_groups(
            residuals, conditional, np.split(within / within[-1], starts[1:-1])
        )
        if any(each.concurrent for each in study.loadings):
            estimates[-1][..., 0, 0] = within_levels(residuals, contrasts, np.diag(estimates[-1][..., 0, 0]))
    freedoms = [
        np.mean(kept) * each.count if each.correlation is None else each.correlation.freedom()
        for kept, each in zip(np.split(np.diag(bias), starts[1:-1]), study.loadings[:-1], strict=False)
    ]
    freedoms = [max(float(each), 1.0) for each in (*freedoms, within[-1])]
    seen = combination @ expected.of_smooth / within[-1] if within[-1] >= 1 else 1.0
    return Moments(estimates, by_source(weights), freedoms, scatter, float(seen))


def _within_groups(plain: Array, study: Study) -> Array:
    """Combine the equations into the squares within all groups: the total, less each grouping's but once."""
    traces = linalg.block_diag(*(np.eye(q).ravel() for q in study.widths))
    traces = np.array([traces[members].sum(axis=0) for members in groupings(study.loadings)])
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


def _sums_of_products(residuals: Residuals, contrasts: Contrasts) -> tuple[Array, Array | None, Array]:
    """Give the left sides for marginal and for conditional residuals, C if it changes along t, and the scatter."""
    study, size = residuals.study, len(residuals.bins)
    loadings, widths = study.loadings, study.widths
    sides = [[Products(a.codes, size * q) for a, q in zip(loadings, widths, strict=True)] for _ in range(2)]
    others = range(0 if study.same_along_t else len(loadings))
    cells = {
        (a, b): Products(cells_of(loadings[a], loadings[b]), size * widths[a] * widths[b])
        for a, b in itertools.product(others, repeat=2)
    }
    scatter = np.zeros(size)
    for batch in residuals:
        scatter += batch.scatter.sum(axis=0)
        for a, h in contrasts.of(batch).items():
            sides[0][a].add(batch.curves, h * batch.marginal[..., None])
            sides[1][a].add(batch.curves, h * batch.conditional[..., None])
            for b in others:
                cells[a, b].add(batch.curves, row_tensor(h, batch.z[b]))

    def by_nodes(products: Products, q: int, r: int) -> Array:
        total = products.total().reshape(size, q, r, size, q, r)
        return total.transpose(0, 3, 1, 4, 2, 5).reshape(size, size, q * q, r * r)

    left = [[by_nodes(each, q, 1)[..., 0] for each, q in zip(side, widths, strict=True)] for side in sides]
    blocks = [[by_nodes(cells[a, b], widths[a], widths[b]) for b in others] for a in others]
    return (
        np.array([np.concatenate(each, axis=2) for each in left]),
        np.block(blocks) if blocks else None,
        scatter / study.curves_seen.clip(1),
    )


def _refuse_singular(matrix: Array, owners: Array) -> None:
    _, values, vectors = np.linalg.svd(matrix)
    if not values[-1] > _SINGULAR * max(values[0], 1):
        if len(owners) == 1 or np.abs(vectors[-1, :-1]).max() < 1e-3:
            raise ModelError(
                "The fixed effects leave no residual curves to learn from. Simplify the formula."
            )
        raise inseparable(owners[np.argmax(np.abs(vectors[-1, :-1]))])
