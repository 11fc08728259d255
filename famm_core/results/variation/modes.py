"""The eigenfunctions and eigenvalues of the learned covariances."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.results.variation.bins import Bins
from famm_core.results.variation.covariances import Covariances

_EXPLAINED, _FEWEST, _MOST = 0.99, 4, 12
_EXPLAINED_WITH_DOUBT, _MOST_WITH_DOUBT = 0.9999, 18


@attrs.frozen(eq=False)
class Modes:
    """A source's m leading eigenvalues, its K x q x m eigenfunctions, and its whole variance."""

    values: Array
    functions: Array
    total: float

    @classmethod
    def of(cls, surface: Array, bins: Bins, explained: float, most: int) -> Self:
        """Solve the eigenproblem of a K x K x q x q covariance, and keep its leading positive part."""
        size, q = surface.shape[1:3]
        root = np.sqrt(bins.widths).repeat(q)
        values, vectors = np.linalg.eigh(surface.swapaxes(1, 2).reshape(size * q, -1) * root * root[:, None])
        # Noise gives eigenvalues of both signs, so the positive ones alone overstate the variance.
        trace, positive = values.sum(), values > 1e-10 * np.abs(values).max()
        values, vectors = values[positive][::-1], vectors[:, positive][:, ::-1]
        by_trace, by_sum = (
            np.sum(np.cumsum(values) - values < explained * each) for each in (trace, values.sum())
        )
        count = int(min(max(by_trace, min(by_sum, _FEWEST)), most))
        functions = vectors[:, :count] / root[:, None]
        functions *= np.sign(functions[np.argmax(np.abs(functions), axis=0), np.arange(count)])
        return cls(values[:count], functions.reshape(size, q, count), float(max(trace, values[:count].sum())))

    def surface(self) -> Array:
        """Give the covariance that these modes make up."""
        return np.tensordot(self.functions * self.values, self.functions, (2, 2)).swapaxes(1, 2)


def all_modes(learned: Covariances) -> list[Modes]:
    """Decompose each source, the residual curves last."""
    surfaces = [*(each.surface for each in learned.groups), learned.smooth[..., None, None]]
    return [Modes.of(surface, learned.bins, _EXPLAINED, _MOST) for surface in surfaces]


def reported_modes(learned: Covariances) -> list[Modes]:
    """Decompose as `all_modes` does, but in each source's metric, and for a curve of the mean weight."""
    surfaces = [
        each.source.metric[:, None] @ each.surface @ each.source.metric.swapaxes(1, 2)
        for each in learned.groups
    ]
    surfaces.append(learned.smooth[..., None, None] / learned.weight)
    return [Modes.of(surface, learned.bins, _EXPLAINED, _MOST) for surface in surfaces]


def with_doubt(learned: Covariances, modes: list[Modes]) -> list[Modes]:
    """Widen each covariance by the sampling error of its eigenfunctions: all variation, over its freedom.

    Taken as exact, two estimates of one shape would seem to tell the sources that share it apart.
    """
    surfaces = [each.surface() for each in modes]
    whole = np.sum([np.trace(each, axis1=2, axis2=3) for each in surfaces], axis=0)[..., None, None]
    freedoms = [*(each.freedom for each in learned.groups), learned.freedom]
    return [
        Modes.of(
            own + whole * np.eye(own.shape[2]) / freedom,
            learned.bins,
            _EXPLAINED_WITH_DOUBT,
            _MOST_WITH_DOUBT,
        )
        for own, freedom in zip(surfaces, freedoms, strict=True)
    ]
