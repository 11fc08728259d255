"""The residuals of the training curves, at a bounded number of nodes of t."""

import functools
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor, sum_by
from famm_core.data.frame import Frame, response_values
from famm_core.design.rows import Rows, cells_per_curve, training_rows
from famm_core.results.fitted import Fitted
from famm_core.results.variation.sources import Study, point_weights

_MOST_NODES = 256
_FEWEST_NODES = 30
_DENSE = 0.5  # the share of the nodes at which a typical curve is seen
_KEPT_CELLS = 1 << 22  # Up to here the batches are kept between passes.


@attrs.frozen(eq=False)
class Bins:
    """Stretches of t, each with a node. Where curves share few enough points, each point has its own."""

    nodes: Array
    edges: Array

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        """Give each stretch as many distinct points, and have about as many stretches as a curve has points."""
        t, points = fit.frame.grid, float(np.mean(fit.frame.counts))
        most = _MOST_NODES if points >= _DENSE * len(t) else np.clip(int(points), _FEWEST_NODES, _MOST_NODES)
        groups = np.array_split(t, min(len(t), most))
        first, last = (np.array([each[end] for each in groups]) for end in (0, -1))
        return cls(
            np.array([each.mean() for each in groups]), np.r_[t[0], (last[:-1] + first[1:]) / 2, t[-1]]
        )

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def widths(self) -> Array:
        """The lengths of the stretches, for integrals over t."""
        return np.diff(self.edges) if len(self) > 1 else np.ones(1)

    def positions(self, t: Array) -> Array:
        """Give the stretch of each point."""
        return np.searchsorted(self.edges[1:-1], t)

    def sums(self, t: Array, values: Array) -> Array:
        """Add up n x W x ... values within each curve's stretches."""
        n, rest = len(values), values.shape[2:]
        if len(t) == 1 and np.array_equal(t[0], self.nodes):
            return values
        codes = (np.arange(n)[:, None] * len(self) + self.positions(t)).ravel()
        return sum_by(codes, values.reshape(len(codes), *rest), n * len(self)).reshape(n, len(self), *rest)

    def at(self, t: Array, values: Array) -> Array:
        """Interpolate values at the nodes."""
        return np.interp(t, self.nodes, values)


@attrs.frozen(eq=False)
class Binned:
    """Some curves' mean residuals in each stretch, which are zero where `counts` is.

    Attributes
    ----------
    curves : slice
        Their positions among the training curves.
    marginal, conditional : ndarray, shape (n, K)
        About the fixed effects; and about the fitted curves of the groups too.
    scatter : ndarray, shape (n, K)
        The mean square of the conditional residuals about their mean in the stretch.
    """

    curves: slice
    counts: Array
    marginal: Array
    conditional: Array
    scatter: Array

    @property
    def seen(self) -> Array:
        """1 where a curve has a point, and else 0."""
        return (self.counts > 0).astype(float)


def residuals_given(fit: Fitted, batch: Frame, rows: Rows, parts: set[int]) -> Array:
    """Give the n x W response less the fixed effects and the fitted curves of some random parts."""
    x = [own if part == 0 or part in parts else np.zeros_like(own) for part, own in enumerate(rows.x)]
    eta = attrs.evolve(rows, x=x).times(fit.solution.coefficients)
    return response_values(batch) - eta - (0 if fit.offset is None else fit.offset.at(batch))


@attrs.frozen(eq=False, slots=False)
class Residuals:
    """Passes over the binned residuals.

    Where curves are dense, the fixed covariates are regressed out again at each node. That leaves nothing
    of an effect which its basis could not follow, and takes a known number of degrees of freedom.
    """

    fit: Fitted
    study: Study
    bins: Bins

    def __iter__(self) -> Iterator[Binned]:
        for batch in self._as_fitted():
            if self.dense:
                left = self.study.fixed[batch.curves] @ self._effects * batch.seen
                yield attrs.evolve(
                    batch, marginal=batch.marginal - left[0], conditional=batch.conditional - left[1]
                )
            else:
                yield batch

    @functools.cached_property
    def curves_seen(self) -> Array:
        """How many curves have a point at each node."""
        return np.sum([batch.seen.sum(axis=0) for batch in self._as_fitted()], axis=0)

    @property
    def dense(self) -> bool:
        """Whether most curves are seen at most nodes."""
        return bool(self.curves_seen.mean() >= _DENSE * len(self.fit.frame))

    @property
    def complete(self) -> bool:
        """Whether all curves are seen at all nodes."""
        return bool((self.curves_seen == len(self.fit.frame)).all())

    @functools.cached_property
    def _effects(self) -> Array:
        size = self.study.fixed.shape[1]
        grams, sums = np.zeros((len(self.bins), size * size)), np.zeros((2, size, len(self.bins)))
        for batch in self._as_fitted():
            x = self.study.fixed[batch.curves]
            sums += x.T @ np.array([batch.marginal, batch.conditional])
            if not self.complete:
                grams += batch.seen.T @ row_tensor(x, x)
        if self.complete or not size:
            return sums
        inverses = np.linalg.pinv(grams.reshape(-1, size, size), 1e-10, hermitian=True)
        return np.einsum("kab,vbk->vak", inverses, sums)

    def _as_fitted(self) -> Iterator[Binned]:
        return iter(self._kept) if len(self.fit.frame) * len(self.bins) <= _KEPT_CELLS else self._read()

    @functools.cached_property
    def _kept(self) -> list[Binned]:
        return list(self._read())

    def _read(self) -> Iterator[Binned]:
        fit, study, start = self.fit, self.study, 0
        widest = max(each.z.shape[1] for each in study.loadings)
        cells = max(
            cells_per_curve(fit.design, fit.frame), len(self.bins) * widest**2, study.fixed.shape[1] ** 2
        )
        for batch in fit.frame.batches(cells):
            curves, rows = slice(start, start + len(batch)), training_rows(fit.design, batch)
            used, root = point_weights(fit, batch) > 0, np.sqrt(study.weights[curves])[:, None]
            marginal, conditional = (
                np.where(used, root * residuals_given(fit, batch, rows, parts), 0)
                for parts in (set(), {each.part for each in study.sources})
            )
            counts = self.bins.sums(batch.t, used.astype(float))
            marginal, conditional, squares = (
                self.bins.sums(batch.t, each) / counts.clip(1)
                for each in (marginal, conditional, conditional**2)
            )
            yield Binned(curves, counts, marginal, conditional, (squares - conditional**2).clip(0))
            start = curves.stop
