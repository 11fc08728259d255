"""What centring hides from the fixed effects' errors: the mean of a random effect's levels.

The levels b have a prior with precision Q, and the fit holds c'b at zero. So b is a part that obeys the
constraint, which the posterior covers, plus an independent part v·η, with η = c'b and v = Q⁻¹c / c'Q⁻¹c.
The fit must put the latter elsewhere, and it moves the fixed effects by H⁻¹Φ'WΦv·η.

With equal weights v is constant, and the fixed counterpart of a slope takes up all of it. With unequal
weights v also varies between the levels, and reaches covariates that differ between groups.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import linalg, sparse

from famm_core.arrays import Array, Matrix, sum_by
from famm_core.design.design import Design, Placement
from famm_core.design.spectra import NULL_EIGENVALUE
from famm_core.fitting.solution import Solution
from famm_core.protocols.system import System
from famm_core.protocols.term import GroupMargin

_MOST_LEVELS = 2000  # Enough for the mean of their posterior covariances, which differ little.
_DENSE_LEVELS = 800
_FEWEST_PATTERNS, _MOST_PATTERNS = 3, 12
# Where neighbours have a correlation of 0.5, a pattern of scaled roughness r has 1/(1 + 8r) of the mean's variance.
_FALL_WITH_ROUGHNESS = 8.0


@attrs.frozen(eq=False)
class LevelMeans:
    """An error of the fixed effects, ``sum(loadings.values()) @ z``, with z standard normal.

    Attributes
    ----------
    loadings : dict
        For each of some centred random placements, a matrix with a row for each fixed coefficient.
    freedom : float
        The degrees of freedom with which their size was estimated.
    """

    loadings: dict[Placement, Array]
    freedom: float

    def scaled(self, factor: float) -> "LevelMeans":
        """Multiply the error by a factor."""
        return LevelMeans({each: factor * own for each, own in self.loadings.items()}, self.freedom)


def is_intercept(design: Design, placement: Placement) -> bool:
    """Tell whether a placement is the fixed intercept."""
    return not placement.random and not design.variables[placement.term]


def shifts_intercept(design: Design, placement: Placement) -> bool:
    """Tell whether the intercept takes up a random effect's mean, and so is that of the levels in the data."""
    margin, by = placement.block.margin, placement.block.by
    plain = isinstance(margin, GroupMargin) and margin.slope is None and margin.columns is None and by is None
    return (
        plain
        and placement.centring is not None
        and any(is_intercept(design, each) for each in design.placements)
    )


def of_part(design: Design, solution: Solution, part: int, *, clustered: bool) -> list[LevelMeans]:
    """Give the errors that one grouping's centred effects pass on.

    `clustered` says that the other errors come from the residuals of clusters that hold whole levels.
    """
    centred = [each for each in design.placements_of(part) if each.centring is not None]
    found = [
        _of_correlated(design, solution, each)
        for each in centred
        # A precision that leaves the levels' mean free needs the constraint, which then hides nothing.
        if each.precision is not None and not (shifts_intercept(design, each) and _leaves_mean_free(each))
    ]
    independent = [each for each in centred if each.precision is None]
    return found + ([_of_independent(design, solution, independent, clustered)] if independent else [])


def _of_independent(
    design: Design, solution: Solution, placements: Sequence[Placement], clustered: bool
) -> LevelMeans:
    """Estimate the covariance of all the placements' η together, as a subject's effects are correlated."""
    part, widths = placements[0].part, [each.width for each in placements]
    own = np.concatenate([np.arange(each.start, each.coefficients.stop) for each in placements])
    centrings = np.array([each.centring for each in placements]).T
    present = centrings > 0
    # Σ (b − mean)² over n levels has the mean (n − 2 + n Σw²) Var b, for weights w that sum to 1.
    counts = present.sum(axis=0)
    divisors = (counts - 2 + counts / centrings.sum(axis=0) ** 2).clip(1)
    factors = np.repeat(present / np.sqrt(divisors), widths, axis=1)
    theta = design.parts[part].by_level(solution.coefficients)[:, own] * factors
    some = np.sort(np.random.default_rng(0).permutation(len(theta))[:_MOST_LEVELS])
    uncertainty = np.zeros((len(own), len(own)))
    for levels in np.array_split(some, len(some) // 250 + 1):
        blocks = solution.factorisation.inverse_blocks(part, levels, part, levels)[:, own[:, None], own]
        uncertainty += np.einsum("mj,mjk,mk->jk", factors[levels], blocks, factors[levels])
    # A level's own mean is its estimate plus its residual. Squaring the two apart misses twice their
    # product, whose expectation is the posterior covariance. The model's errors hold it; a sandwich does not.
    uncertainty *= solution.scale * len(theta) / len(some) * (2 if clustered else 1)
    roots = np.split(_root(theta.T @ theta + uncertainty), np.cumsum(widths)[:-1])
    loadings = {
        each: _response(design, solution, each, centring[:, None]) @ root
        for each, centring, root in zip(placements, centrings.T, roots, strict=True)
    }
    with_data = present.any(axis=1).sum()
    return LevelMeans(loadings, float(max(with_data - with_data / counts.mean(), 1)))


def _of_correlated(design: Design, solution: Solution, placement: Placement) -> LevelMeans:
    """Take η's variance from the prior, or from the levels' broadest patterns if the prior is improper."""
    from scipy.sparse.linalg import spsolve

    centring, precision = placement.centring, sparse.csc_array(placement.precision)
    assert centring is not None
    patterns, improper = _broadest_patterns(precision)
    if improper:
        response = _response(design, solution, placement, np.full((len(centring), 1), 1 / centring.sum()))
        root = _root(_mean_square(design, solution, placement, patterns))
        return LevelMeans({placement: response @ root}, float(max(patterns.shape[1], 1)))
    span = design.penalty_spans()[design.placements.index(placement)]
    smoothing, identity = solution.factorisation.smoothing[span], sparse.eye_array(len(centring))
    pairs = zip(smoothing @ placement.weights[:, 0], smoothing @ placement.coupling, strict=True)
    solved = np.column_stack(
        [spsolve(sparse.csc_array(alpha * identity + beta * precision), centring) for alpha, beta in pairs]
    )
    variances = centring @ solved
    loadings = _response(design, solution, placement, solved / variances) * np.sqrt(
        solution.scale * variances
    )
    return LevelMeans({placement: loadings}, max(float(np.count_nonzero(centring)) - 1, 1.0))


def _leaves_mean_free(placement: Placement) -> bool:
    return abs(placement.precision.sum()) <= 1e-9 * abs(placement.precision).sum()


def _broadest_patterns(precision: Matrix) -> tuple[Array, bool]:
    """Give the few eigenvectors that a precision penalises least, and tell whether it leaves others free.

    Among few levels even these are rough, and vary less than the mean. Each is lengthened to make up for that.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import eigsh

    size = precision.shape[0]
    count = int(np.clip(np.sqrt(size), _FEWEST_PATTERNS, _MOST_PATTERNS))
    # A random walk of the second order leaves two directions free in each connected set of levels.
    wanted = min(count + 2 * connected_components(precision, directed=False)[0], size)
    if size <= _DENSE_LEVELS or 2 * wanted > size:
        values, vectors = linalg.eigh(precision.toarray(), subset_by_index=(0, wanted - 1))
    else:
        values, vectors = eigsh(precision, wanted, sigma=-1e-9, v0=np.random.default_rng(0).normal(size=size))
    order = np.argsort(values)
    penalised = order[values[order] > NULL_EIGENVALUE / 100]
    kept = penalised[:count]
    return vectors[:, kept] * np.sqrt(1 + _FALL_WITH_ROUGHNESS * values[kept]), len(penalised) < wanted


def _mean_square(design: Design, solution: Solution, placement: Placement, patterns: Array) -> Array:
    """Give E[(u'b)(u'b)' | y], averaged over the `patterns` u. The levels' mean is taken to vary as they do."""
    part, total = design.parts[placement.part], np.zeros((placement.width,) * 2)
    for pattern in patterns.T:
        picks = np.zeros((design.size, placement.width))
        part.by_level(picks)[:, placement.coefficients] = pattern[:, None, None] * np.eye(placement.width)
        along = picks.T @ solution.coefficients
        total += np.outer(along, along) + solution.scale * picks.T @ solution.factorisation.solve(picks)
    return total / max(patterns.shape[1], 1)


def _response(design: Design, solution: Solution, placement: Placement, v: Array) -> Array:
    """Give the fixed rows of H⁻¹Φ'WΦv, for each function of t; `v` has a column for each, or one for all."""
    assert placement.centring is not None
    if shifts_intercept(design, placement):
        v = v - 1 / placement.centring.sum()
    if np.abs(v).max() < 1e-12:
        return np.zeros((design.parts[0].width, placement.width))
    products = _gram_times(solution.factorisation.system, placement, v)
    return solution.factorisation.solve(products)[: design.parts[0].width].copy()


def _gram_times(system: System, placement: Placement, v: Array) -> Array:
    own, v = placement.coefficients, np.broadcast_to(v, (len(v), placement.width))
    products = np.zeros((system.layout.size, placement.width))
    for a, part in enumerate(system.parts):
        cross = system.cross(a, placement.part)
        rows, columns = cross.levels
        moments = sum_by(rows, cross.moments[:, :, placement.x_columns] * v[columns, None], part.levels)
        explicit = cross.explicit_totals(own, v)
        part.by_level(products)[:] = moments[:, part.x_index] * cross.kernel[:, own] + explicit
    return products


def _root(covariance: Array) -> Array:
    sizes = np.sqrt(np.diag(covariance).clip(1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * vectors * np.sqrt(values.clip(0))
