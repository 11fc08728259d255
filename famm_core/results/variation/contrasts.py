"""The contrasts by which curves are summed within each level.

They are the covariates of all sources of one grouping, made orthonormal together within each level. So the
sums of squares of those sources add up to all that lies between the levels.
"""

import numpy as np

from famm_core.arrays import Array, row_tensor, sum_by
from famm_core.results.variation.residuals import Binned, Residuals
from famm_core.results.variation.study import Loading


def groupings(loadings: list[Loading]) -> list[list[int]]:
    """List the sources that share each grouping; last the residual curves."""
    parts = [each.part for each in loadings]
    return [[a for a, own in enumerate(parts) if own == part] for part in dict.fromkeys(parts)]


def contrasts_of(loadings: list[Loading]) -> list[Array]:
    """Give each source's n x q contrasts for curves without gaps."""
    found: dict[int, Array] = {}
    for members in groupings(loadings):
        found |= _split(loadings, members, _joint_contrasts([loadings[a] for a in members]))
    return [found[a] for a in range(len(loadings))]


class Contrasts:
    """The contrasts at each node. Where gaps shorten them, their length within each level is restored."""

    def __init__(self, residuals: Residuals) -> None:
        self._loadings = loadings = residuals.study.loadings
        self._members = groupings(loadings)
        self._whole = {
            g: _joint_contrasts([loadings[a] for a in members])
            for g, members in enumerate(self._members)
            if not any(loadings[a].concurrent for a in members)
        }
        changing = [
            g for g in range(len(self._members) - 1) if g not in self._whole or not residuals.study.complete
        ]
        self._scales = {g: self._scales_of(g, residuals) for g in changing}

    def of(self, batch: Binned) -> dict[int, Array]:
        """Give each source's n x K x q contrasts."""
        found: dict[int, Array] = {}
        for g, members in enumerate(self._members):
            h = self._unscaled(g, batch)
            if g in self._scales:
                scales = self._scales[g][self._loadings[members[0]].codes[batch.curves]]
                h = h * scales[..., 0] if g in self._whole else np.einsum("ikab,ikb->ika", scales, h)
            found |= _split(self._loadings, members, h)
        return found

    def _unscaled(self, g: int, batch: Binned) -> Array:
        seen = batch.seen[..., None]
        if g in self._whole:
            return seen * self._whole[g][batch.curves, None]
        return np.concatenate([seen * batch.z[a] for a in self._members[g]], axis=2)

    def _scales_of(self, g: int, residuals: Residuals) -> Array:
        loading = self._loadings[self._members[g][0]]
        q = 1 if g in self._whole else sum(residuals.study.widths[a] for a in self._members[g])
        grams = np.zeros((loading.count, len(residuals.bins), q, q))
        for batch in residuals:
            h = self._unscaled(g, batch)
            products = np.sum(h**2, axis=2) if g in self._whole else row_tensor(h, h)
            distinct, codes = np.unique(loading.codes[batch.curves], return_inverse=True)
            grams[distinct] += sum_by(codes, products, len(distinct)).reshape(-1, *grams.shape[1:])
        if g in self._whole:
            grams /= loading.sums(np.sum(self._whole[g] ** 2, axis=1)).clip(1).reshape(-1, 1, 1, 1)
        return _inverse_roots(grams)


def _joint_contrasts(loadings: list[Loading]) -> Array:
    z, first = np.hstack([each.z for each in loadings]), loadings[0]
    roots = _inverse_roots(first.sums(row_tensor(z, z)).reshape(-1, z.shape[1], z.shape[1]))
    return np.einsum("iab,ib->ia", roots[first.codes], z)


def _split(loadings: list[Loading], members: list[int], h: Array) -> dict[int, Array]:
    stops = np.cumsum([loadings[a].z.shape[1] for a in members])
    return dict(zip(members, np.split(h, stops[:-1], axis=-1), strict=True))


def _inverse_roots(grams: Array) -> Array:
    if grams.shape[-1] == 1:
        return np.where(grams > 0, grams, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(grams)
    scales = np.where(values > 1e-10 * values[..., -1:], values.clip(1e-300) ** -0.5, 0)
    return vectors * scales[..., None, :] @ vectors.swapaxes(-1, -2)
