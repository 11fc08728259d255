"""The random effects as K scalar mixed models, one for each function of t.

Where those functions are orthogonal over the points, with the squared lengths g_j, D falls apart into

    D_j = g_j Z'Z + Σ_k λ_k S_kj.

Z has an *effect* for each level and covariate. Arrays are effects x K, which is the coefficients' own order.
"""

import functools
from typing import Protocol, Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.extend import Array, Matrix, System


@attrs.frozen(eq=False, slots=False, repr=False)
class Entries:
    """A sparse matrix among `size` effects, which is quicker to make than SciPy's. Entries that come twice add up."""

    size: int
    rows: Array
    columns: Array
    values: Array

    @functools.cached_property
    def matrix(self) -> Matrix:
        """The same as a CSR array."""
        return sparse.csr_array((self.values, (self.rows, self.columns)), shape=(self.size,) * 2)

    def times(self, right: Array) -> Array:
        """Multiply an array that has a row for each effect."""
        if self.rows is self.columns:  # A diagonal needs no sparse array, which takes long to build.
            return (right.T * np.bincount(self.rows, self.values, self.size)).T
        return (self.matrix @ right.reshape(len(right), -1)).reshape(right.shape)


@attrs.frozen(eq=False, repr=False)
class ScalarModels:
    """What the D_j are made of.

    Attributes
    ----------
    bounds : ndarray
        Part a has the effects from ``bounds[a - 1]`` to ``bounds[a]``.
    lengths : ndarray
        The g_j.
    gram : Entries
        Z'Z, as if no curve had a gap.
    own_penalties : list of int
        The positions of the random effects' penalties.
    summands : list of Entries
    loadings : ndarray, shape (own penalties, summands, K)
        S_kj is the sum of the summands, each times its loading.
    """

    bounds: Array
    lengths: Array
    gram: Entries
    own_penalties: list[int]
    summands: list[Entries]
    loadings: Array

    @classmethod
    def of(cls, system: System, lengths: Array) -> Self:
        """Restate a system in which every random covariate has the same functions of t, with these `lengths`."""
        parts, size = system.parts, len(lengths)
        bounds = np.cumsum([0, *(part.size // size for part in parts[1:])])
        pieces = []
        for a, b in np.ndindex(len(parts) - 1, len(parts) - 1):
            (left, right), moments = moments_without_gaps(system, a + 1, b + 1)
            rows = bounds[a] + left[:, None] * moments.shape[1] + np.arange(moments.shape[1])
            columns = bounds[b] + right[:, None] * moments.shape[2] + np.arange(moments.shape[2])
            pieces.append(
                [each.ravel() for each in np.broadcast_arrays(rows[..., None], columns[:, None], moments)]
            )
        own = [k for k, operator in enumerate(system.operators) if operator.part]
        summands, loadings = _penalties(system, own, bounds, size)
        return cls(
            bounds,
            lengths,
            Entries(bounds[-1], *map(np.concatenate, zip(*pieces, strict=True))),
            own,
            summands,
            loadings,
        )

    def effects(self, system: System, part: int, levels: Array) -> Array:
        """Give the effects of some levels of a part, as levels x covariates."""
        covariates = system.parts[part].width // len(self.lengths)
        return self.bounds[part - 1] + levels[:, None] * covariates + np.arange(covariates)


class ScalarFactors(Protocol):
    """All D_j, factorised for given λ. Determinants and traces are summed over j."""

    log_determinant: float

    def solve(self, right: Array) -> Array:
        """Multiply effects x K x columns by the D_j⁻¹."""

    def traces(self) -> tuple[Array, Array]:
        """Give tr(D⁻¹S_k) and tr(D⁻¹S_kD⁻¹S_l), where S_k includes its λ_k."""

    def inverse_blocks(self, rows: Array, columns: Array) -> Array:
        """Give the D_j⁻¹ between the effects of pairs of levels, n x r and n x r', as n x K x r x r'."""


def moments_without_gaps(system: System, a: int, b: int) -> tuple[Array, Array]:
    """Give the pairs of levels of two parts, and their Σ x x' over all curves. A pair may come twice."""
    cross, gaps = system.cross(a, b), system.statistics.gaps
    if gaps is None:
        return cross.levels, cross.moments
    products = gaps.x[a][:, :, None] * gaps.x[b][:, None]
    return np.hstack([cross.levels, gaps.levels[[a, b]]]), np.concatenate([cross.moments, products])


def _penalties(system: System, own: list[int], bounds: Array, size: int) -> tuple[list[Entries], Array]:
    """List each covariate's identity and precision once, with its loadings in each penalty."""
    summands: dict[tuple[int, int, int], Entries] = {}
    loadings: dict[tuple[int, int, int], Array] = {}
    for position, operator in enumerate(system.operators[k] for k in own):
        for precision, weights in operator.summands():
            by_covariate = weights.reshape(-1, size)
            for covariate in np.flatnonzero(by_covariate.any(axis=1)):
                if (key := (operator.part, int(covariate), id(precision))) not in summands:
                    effects = np.arange(
                        bounds[operator.part - 1] + covariate, bounds[operator.part], len(by_covariate)
                    )
                    if precision is None:
                        summands[key] = Entries(bounds[-1], effects, effects, np.ones(len(effects)))
                    else:
                        tied = precision.tocoo()
                        summands[key] = Entries(bounds[-1], effects[tied.row], effects[tied.col], tied.data)
                    loadings[key] = np.zeros((len(own), size))
                loadings[key][position] += by_covariate[covariate]
    stacked = np.reshape(list(loadings.values()), (len(loadings), len(own), size))
    return list(summands.values()), stacked.swapaxes(0, 1)
