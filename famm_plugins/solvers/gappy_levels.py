"""The borders B̃_m of the levels that have a curve with gaps, or with weights of its own."""

from collections import defaultdict

import numpy as np

from famm_core.extend import Array, CurveSums, System
from famm_plugins.solvers.arrow import Corner
from famm_plugins.solvers.borders import Borders, Tensor

# Below any of these, a tensor product is quicker multiplied out.
_FEWEST_LEVELS, _FEWEST_COVARIATES, _FEWEST_ROWS = 100, 3, 4
_LEVELS_AT_ONCE = 512


def factored_levels(system: System, index: int) -> Array:
    """List the levels whose borders are worth keeping as tensors: no curve is complete, and all share their x."""
    curves, part = system.cross(index, 0).by_curve, system.parts[index]
    if curves is None or len(system.parts) > 2 or part.width < _FEWEST_ROWS or not _tensor_columns(curves):
        return np.zeros(0, np.intp)
    varying = curves.levels[(curves.x != _covariates(curves, part.levels)[curves.levels]).any(axis=1)]
    levels = np.setdiff1d(curves.levels, np.r_[varying, system.cross(index, index).levels[0]])
    return levels if len(levels) >= _FEWEST_LEVELS else levels[:0]


def factored_borders(system: System, index: int, levels: Array) -> Borders:
    """Give the borders of the `factored_levels`."""
    curves, part = system.cross(index, 0).by_curve, system.parts[index]
    assert curves is not None
    x, tensors, last = _covariates(curves, part.levels)[levels], [], _last_columns(system, index, levels)
    others = np.arange(len(curves.x_index))
    for columns in _tensor_columns(curves):
        functions = np.empty((len(levels), part.width, columns.shape[1]))
        tensors.append(Tensor(x[:, curves.x_index[columns[:, 0]]], functions, columns))
        others = np.setdiff1d(others, columns)
    plain = np.empty((len(levels), part.width, len(others) + last.shape[2]))
    plain[:, :, len(others) :] = last
    for span, members, owners in curves.by_level(levels, _LEVELS_AT_ONCE):
        products = curves.products[members]
        if len(members) > len(levels[span]):
            products = np.add.reduceat(products, np.flatnonzero(np.diff(owners, prepend=-1)))
        own = np.take(products, curves.t_index[others], axis=2)
        plain[span, :, : len(others)] = own * x[span, None, curves.x_index[others]]
        for each in tensors:
            each.functions[span] = np.take(products, curves.t_index[each.columns[0]], axis=2)
    return Borders(plain, np.r_[others, len(curves.x_index) + np.arange(last.shape[2])], tuple(tensors))


def whole_borders(system: System, index: int, corner: Corner, levels: Array) -> Array:
    """Give the borders of some levels, which are in order, without the share of their complete curves."""
    part, start = system.parts[index], 0
    borders = np.zeros((len(levels), part.width, corner.size + 1))
    for cross in (system.cross(index, other) for other in corner.parts if len(levels)):
        target = borders[:, :, start : start + cross.right.size]
        if cross.by_curve is not None:
            cross.by_curve.write_blocks(levels, target)
        else:
            own, linked = cross.explicit_levels
            target = target.reshape(*target.shape[:2], cross.right.levels, cross.right.width)
            target[np.searchsorted(levels, own), :, linked] = cross.explicit
        start += cross.right.size
    borders[:, :, len(corner.positions) :] = _last_columns(system, index, levels)
    return borders


def _last_columns(system: System, index: int, levels: Array) -> Array:
    """Give the columns of the constraints, and then that of the response."""
    part, count = system.parts[index], len(system.constraints)
    over_levels, within_level = np.zeros((len(levels), count + 1)), np.zeros((part.width, count + 1))
    for k, constraint in enumerate(system.constraints):
        if constraint.part == index:
            over_levels[:, k], within_level[:, k] = constraint.over_levels[levels], constraint.within_level
    columns = over_levels[:, None] * within_level
    columns[:, :, -1] = part.by_level(system.response)[levels]
    return columns


def _covariates(curves: CurveSums, levels: int) -> Array:
    """Give the x of one curve of each level."""
    x = np.zeros((levels, curves.x.shape[1]))
    x[curves.levels] = curves.x
    return x


def _tensor_columns(curves: CurveSums) -> list[Array]:
    """Give the columns of each set of covariates that have the same functions of t, as covariates x functions."""
    alike = defaultdict(list)
    for covariate in np.unique(curves.x_index):
        columns = np.flatnonzero(curves.x_index == covariate)
        alike[tuple(curves.t_index[columns])].append(columns)
    return [np.array(each) for each in alike.values() if len(each) >= _FEWEST_COVARIATES and len(each[0]) > 1]
