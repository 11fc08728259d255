"""Seeing how far a system falls apart, and choosing the algebra for that."""

import functools
from collections.abc import Callable

import numpy as np

from famm_core.extend import Array, Factorisation, System
from famm_plugins.solvers.dense import Dense
from famm_plugins.solvers.fill import largest_independent
from famm_plugins.solvers.splitting.body import BodyOfKinds, Kinds, Scalars, SplitBody
from famm_plugins.solvers.splitting.border import SplitBorder, corner_with_gaps
from famm_plugins.solvers.splitting.costs import is_sparse
from famm_plugins.solvers.splitting.dense_corner import SplitFactorisation
from famm_plugins.solvers.splitting.scalar_arrows import ScalarArrows
from famm_plugins.solvers.splitting.scalar_models import ScalarModels
from famm_plugins.solvers.splitting.small_corners import Corners, WhollySplit

_ORTHOGONAL = 1e-12  # the largest product of two functions of t, over the largest square
_HARMLESS = 1e-7  # the same product, over all that determines a coefficient


def prepare_split(system: System) -> Callable[[Array], Factorisation] | None:
    """Give None if these statistics do not split, whatever their layout promised, as under a bootstrap's weights."""
    layout, statistics, gaps = system.layout, system.statistics, system.statistics.gaps
    if (
        gaps is None and any(len(each.keys) for each in statistics.explicit.values())
    ) or not _has_simple_constraints(system):
        return None
    kernel, body = statistics.kernel if gaps is None else gaps.kernel, None
    if len(system.parts) > 1:
        own = system.parts[1].t_index[: layout.orthogonal_functions]
        if not len(own) or not _is_diagonal(kernel[own][:, own]):
            return None
        body = _body(system, kernel[own], np.diag(kernel)[own])
    if layout.all_orthogonal and gaps is None and system.parts[0].width and _is_diagonal(kernel):
        return _wholly_split(system, body)
    return None if body is None else _with_dense_corner(system, body)


def _wholly_split(
    system: System, body: Callable[[Array], SplitBody] | None
) -> Callable[[Array], Factorisation]:
    """Split the corner too, except for λ so small that the rounding in the functions' products would tell.

    A function that lives between the points is determined by its penalty alone, and by that rounding.
    """
    fixed, kernel, corners = system.parts[0], system.statistics.kernel, Corners.of(system)
    squares = np.diag(system.cross(0, 0).moments[0])[fixed.x_index]
    lengths = np.diag(kernel)
    leaks = np.abs(kernel - np.diag(lengths)).max(axis=1)
    least_penalty = squares * (leaks / _HARMLESS - lengths)[fixed.t_index]
    penalties = corners.diagonals[:, fixed.t_index, fixed.x_index]
    whole_corner = functools.cache(functools.partial(_with_dense_corner, system, body))

    def factorise(smoothing: Array) -> Factorisation:
        if (smoothing @ penalties < least_penalty).any():
            return whole_corner()(smoothing)
        return WhollySplit(system, corners, body, smoothing)

    return factorise


def _with_dense_corner(
    system: System, body: Callable[[Array], SplitBody] | None
) -> Callable[[Array], Factorisation]:
    if body is None:
        return Dense().prepare(system)
    return functools.partial(SplitFactorisation, system, corner_with_gaps(system), body)


def _body(system: System, of_t: Array, lengths: Array) -> Callable[[Array], SplitBody]:
    models = ScalarModels.of(system, lengths)
    scalars: Scalars
    if is_sparse(system.layout):
        from famm_plugins.solvers.splitting.scalar_sparse import SparseScalars

        scalars = SparseScalars.of(system, models)
    else:
        scalars = ScalarArrows.of(system, models, largest_independent(system.layout))
    border = SplitBorder.of(system, models, of_t)
    if (kinds := Kinds.of(system, models, border)) is not None:
        return functools.partial(BodyOfKinds, system, scalars, border, kinds)
    return functools.partial(SplitBody, system, scalars, border)


def _has_simple_constraints(system: System) -> bool:
    """Tell whether each concerns one function of t, and in a random part one covariate."""
    for each in system.constraints:
        own = system.parts[each.part].t_index[each.within_level != 0]
        if len(own if each.part else set(own)) != 1:
            return False
    return True


def _is_diagonal(kernel: Array) -> bool:
    return bool(np.abs(kernel - np.diag(np.diag(kernel))).max() <= _ORTHOGONAL * kernel.max())
