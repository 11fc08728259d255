"""What each source adds to the expected sums of squares of each, were there no gaps."""

from collections.abc import Iterator

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor, sum_by
from famm_core.results.variation.contrasts import contrasts_of
from famm_core.results.variation.residuals import Residuals
from famm_core.results.variation.study import Loading, orthonormalising

_SAMPLED_NODES = 8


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


@attrs.frozen(eq=False)
class Expectations:
    """The sums of squares of H'Z and of H'(I − QQ')ZR^½, for contrasts H, covariates Z and fixed columns Q.

    Attributes
    ----------
    plain : ndarray
        For known fixed effects and independent levels.
    adjusted : ndarray
        For estimated ones, and levels with their correlation R.
    of_smooth : ndarray
        The last column of `adjusted` for the smooth part of the residual, which may be correlated too.
    """

    plain: Array
    adjusted: Array
    of_smooth: Array

    @classmethod
    def of(cls, residuals: Residuals) -> "Expectations":
        """Average over a few nodes if covariates change along t."""
        found = [_at_node(*each) for each in _designs(residuals)]
        return cls(*(np.mean(each, axis=0) for each in zip(*found, strict=True)))


def cells_of(first: Loading, second: Loading) -> Array:
    """Number the combinations of two sources' levels."""
    return np.unique(first.codes * second.count + second.codes, return_inverse=True)[1]


def _designs(residuals: Residuals) -> Iterator[tuple[list[Loading], Array]]:
    """Give the loadings and the fixed columns at some nodes, each curve at its nearest point."""
    study, size = residuals.study, len(residuals.bins)
    concurrent = [a for a, each in enumerate(study.loadings) if each.concurrent]
    if not concurrent:
        yield study.loadings, study.fixed
        return
    ranks = np.zeros(size) + sum(study.sources[a].whitening.any(axis=1).sum(axis=1) for a in concurrent)
    fullest = np.array_split(np.flatnonzero(ranks == ranks.max()), _SAMPLED_NODES)
    for node in (some[len(some) // 2] for some in fullest if len(some)):
        pieces = []
        for batch in residuals:
            nearest = np.argmin(np.where(batch.counts > 0, np.abs(np.arange(size) - node), size), axis=1)
            own = [batch.concurrent, *(batch.z[a] for a in concurrent)]
            pieces.append([each[np.arange(len(each)), nearest] for each in own])
        x, *covariates = map(np.concatenate, zip(*pieces, strict=True))
        x, loadings = np.hstack([study.fixed, x]), list(study.loadings)
        for a, z in zip(concurrent, covariates, strict=True):
            loadings[a] = attrs.evolve(loadings[a], z=z)
        yield loadings, x @ orthonormalising(x)


def _at_node(loadings: list[Loading], fixed: Array) -> tuple[Array, Array, Array]:
    contrasts = contrasts_of(loadings)
    on_fixed = [each.sums(each.z[..., None] * fixed[:, None]) for each in loadings]
    plain, adjusted = [], []
    for own, h in zip(loadings, contrasts, strict=True):
        left, blocks = own.sums(h[..., None] * fixed[:, None]), []
        for other, right in zip(loadings, on_fixed, strict=True):
            pairs, shape = row_tensor(h, other.z), (h.shape[1], other.z.shape[1]) * 2
            whole = Products(cells_of(own, other), pairs.shape[1]).add(slice(None), pairs).total()
            cross = pairs.T @ (left[own.codes] @ right[other.codes].swapaxes(1, 2)).reshape(pairs.shape)
            grams = (np.tensordot(each, each, (0, 0)) for each in (left, right))
            square = np.einsum("cpdr,epfr->cedf", *grams, optimize=True).reshape(whole.shape)
            both = np.array([whole, whole - cross - cross.T + square])
            blocks.append(both.reshape(2, *shape).swapaxes(2, 3).reshape(2, shape[0] ** 2, -1))
        plain.append([each[0] for each in blocks])
        adjusted.append([each[1] for each in blocks])
    columns = [np.vstack(each) for each in zip(*adjusted, strict=True)]
    correlated = [
        own if each.correlation is None else _correlated(each, loadings, contrasts, fixed)
        for each, own in zip(loadings, columns, strict=True)
    ]
    return np.block(plain), np.hstack([*correlated[:-1], columns[-1]]), correlated[-1][:, 0]


def _correlated(source: Loading, loadings: list[Loading], contrasts: list[Array], fixed: Array) -> Array:
    """Give the column of a single effect with correlated levels, which the fixed effects take much more of."""
    assert source.correlation is not None
    sums = [np.zeros((h.shape[1],) * 2) for h in contrasts]
    for pair in source.correlation.probes():
        effects = source.z * np.array(pair)[:, source.codes]
        effects -= fixed @ (fixed.T @ effects)
        for total, own, h in zip(sums, loadings, contrasts, strict=True):
            left, right = (own.sums(h[..., None] * each[:, None]) for each in effects)
            total += np.tensordot(left, right, ((0, 2), (0, 2)))
    return np.concatenate([(each + each.T).ravel() / 2 for each in sums])[:, None]
