"""What the splitting solver expects to cost, and whether it takes its scalar models for sparse."""

import attrs
import numpy as np

from famm_core.extend import Estimate, Layout
from famm_plugins.solvers import cholmod_adapter
from famm_plugins.solvers.costs import FLOAT_BYTES, seconds_for
from famm_plugins.solvers.fill import expected_fill, largest_independent, linked_levels

_DENSE_LEVELS = 300  # Beyond, a precision with few entries is worked on sparsely.
_MOST_PRODUCTS = 2e7  # of pairs of a leaf's links


def is_sparse(layout: Layout) -> bool:
    """Tell whether the scalar models are better factorised sparsely than as arrows."""
    tied = any(
        part.levels > _DENSE_LEVELS and max(each.nnz for each in part.precisions) < 0.05 * part.levels**2
        for part in layout.parts
        if part.precisions
    )
    return tied or (len(layout.parts) > 2 and _arrow_sizes(_scalar(layout))[0] > _MOST_PRODUCTS)


def split_estimate(layout: Layout) -> Estimate:
    """Count the operations of one evaluation, and the numbers that it holds."""
    size, fixed = layout.orthogonal_functions, layout.parts[0]
    features = fixed.x_index.max(initial=-1) + 3.0 + layout.gappy_curves
    operations, held = _of_random_effects(layout, features) if size else (0.0, 0.0)
    if layout.all_orthogonal:
        size = int(max(part.t_index.max(initial=0) for part in layout.parts)) + 1
        operations += size * features**2 * (features + 5) * (10 + layout.penalties)
        held += size * features**2 * (6 + 3 * layout.penalties) + fixed.size**2
        note = f"solves a scalar model for each of {size} functions of t"
    else:
        corner = float(fixed.size + layout.missing_points + layout.constraints)
        operations += (4 * size + 1.5 * corner) * corner**2
        held += 12 * corner**2
        note = f"solves {size} scalar models of the random effects, beside a dense corner of {int(corner):,}"
    if is_sparse(layout) and not cholmod_adapter.available():
        note += cholmod_adapter.BY_SCIPY
    return Estimate(seconds_for(operations), FLOAT_BYTES * held, note)


def _of_random_effects(layout: Layout, features: float) -> tuple[float, float]:
    size, scalar = layout.orthogonal_functions, _scalar(layout)
    effects = sum(part.size for part in scalar.parts[1:])
    summands = sum(part.width + len(part.precisions) for part in scalar.parts[1:])
    penalties = min(layout.penalties, 2 * summands)
    if is_sparse(layout):
        entries, factoring = expected_fill(scalar)
        operations, held = (factoring + 1500 * entries) * (4 + penalties * (penalties + 1) / 2), 18 * entries
    else:
        entries, squares, cubes = _arrow_sizes(scalar)
        operations = (3 + 2 * penalties) * (cubes + 5 * squares + 5 * entries)
        held = (4 + 3 * penalties) * squares + 8 * entries / size
    solved = min(effects, layout.distinct_levels[1] * features) if summands == 1 else effects
    operations += solved * features * (2 + summands) * (20 + summands * features / 2)
    return size * operations, size * (held + (5 + summands) * solved * features) + 3 * effects * features


def _scalar(layout: Layout) -> Layout:
    """Give the layout of one scalar model."""
    size = layout.orthogonal_functions
    parts = [
        attrs.evolve(part, x_index=part.x_index[::size], t_index=part.t_index[::size])
        for part in layout.parts[1:]
    ]
    return attrs.evolve(layout, parts=(layout.parts[0], *parts))


def _arrow_sizes(scalar: Layout) -> tuple[float, float, float]:
    """Count the products of each leaf's links, and the squares and the cubes of the sizes of all blocks."""
    widths, leaves, reach, trunks = linked_levels(scalar, largest_independent(scalar))
    if any(part.precisions for part in scalar.parts):
        trunks = trunks.sum(keepdims=True)
    blocks = np.r_[widths[leaves], trunks]
    return float(np.sum((widths * reach)[leaves] ** 2)), float(np.sum(blocks**2)), float(np.sum(blocks**3))
