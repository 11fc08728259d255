"""The search for random effects whose variances the design cannot tell from other terms.

Each variance or covariance adds a multiple of one matrix Z_r Z_s' + Z_s Z_r' to the covariance of the curves.
REML is flat in it if those matrices are linearly dependent, or if the fixed effects span Z_r. The search would
then stop anywhere, and the errors of the fixed effects would rest on that.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from famm_core.arrays import Array, sum_by
from famm_core.data.frame import Frame, subset, table_of
from famm_core.design.centring import fitted_columns, sample_for, spans
from famm_core.design.design import Design, Placement
from famm_core.design.rows import by_multiplier, margin_rows
from famm_core.errors import ModelError, collect_warnings, listing, warn
from famm_core.protocols.term import CurveMargin, GroupMargin

_DEPENDENT = 1e-9  # a singular value among matrices of norm 1
_INVOLVED = 1e-5  # a matrix's weight in a dependence
_MISSED = 1e-5  # a curve's misfit, in standard deviations of what is fitted
_BATCH = 5000  # curves


@attrs.frozen(eq=False)
class _Column:
    """A column of a random effect that has a variance of its own: each curve's level, and its value."""

    placement: Placement
    codes: Array
    values: Array


def check_variances(design: Design, data: Frame) -> None:
    """Refuse variances that cannot be estimated; only warn where pffr would fit the model."""
    random = [each for each in design.placements if each.random]
    fixed = [each for each in design.placements_of(0) if _is_plain(each, design, data)]
    # This settles most models, before any column is built.
    width = sum(each.weights.shape[1] for each in fixed)
    may_be_spanned = [each for each in random if design.parts[each.part].levels <= width]
    if len({each.term for each in random}) < 2 and not may_be_spanned:
        return
    with collect_warnings(silent=True):
        columns = [column for each in random for column in _columns(each, data)]
        suspects = (each for each in columns if each.placement in may_be_spanned)
        spanned = next((each.placement for each in suspects if _is_spanned(each, fixed, data)), None)
    if spanned is not None:
        group = design.parts[spanned.part].name
        _object(
            [spanned],
            f"{spanned.name}: the fixed effects fit each level of {group} already, so no variation between "
            f"the levels is left to estimate. Remove the term, or the fixed effects that tell those levels apart.",
            data,
        )
    for t_basis in dict.fromkeys(each.placement.t_basis for each in columns):
        if twins := _confounded([each for each in columns if each.placement.t_basis == t_basis], design):
            _object(
                twins,
                f"{listing(dict.fromkeys(each.term for each in twins))}: these describe the same variation, "
                "so their variances cannot be told apart. Remove one, or the column that they share.",
                data,
            )


def _object(placements: Sequence[Placement], message: str, data: Frame) -> None:
    beyond_pffr = any(
        each.block.correlation_set is not None or each.weights.shape[1] > 1 for each in placements
    )
    if beyond_pffr or table_of(data).scalar_response:
        raise ModelError(message)
    warn(message)


def _is_plain(placement: Placement, design: Design, data: Frame) -> bool:
    """Tell a fixed block of numbers and factors whose covariates have no penalty."""
    margin = placement.block.margin
    return (
        isinstance(margin, CurveMargin)
        and not margin.penalties()
        and not placement.block.centred
        and all(data.kind(name) != "curves" for name in design.variables[placement.term])
    )


def _columns(placement: Placement, data: Frame) -> Iterator[_Column]:
    """Give the columns that one penalty has to itself, unless a precision or a given λ identifies them."""
    margin = placement.block.margin
    assert isinstance(margin, GroupMargin)
    if placement.per_point or placement.precision is not None or placement.given_smoothing is not None:
        return
    rows = np.ones((len(data), 1)) if margin.columns is None else margin_rows(margin.columns, data)
    rows = rows if placement.rotation is None else rows @ placement.rotation
    multiplier = margin.multiplier(data) * by_multiplier(placement.block.by, data)
    weighed = np.asarray(placement.weights.any(axis=2))
    for index in np.flatnonzero(weighed[weighed.sum(axis=1) == 1].any(axis=0)):
        if (values := rows[:, index] * multiplier).any():
            yield _Column(placement, data.positions(margin.group, margin.levels), values)


def _is_spanned(column: _Column, fixed: Sequence[Placement], data: Frame) -> bool:
    """Tell whether the fixed effects can fit random values for the levels.

    They are fitted to a sample, which then takes in the curves that they miss. All rows are never held at once.
    """
    block = column.placement.block
    able = [each.block for each in fixed if each.block.t_basis is not None or block.t_basis is None]
    target = column.values * np.random.default_rng(0).normal(size=column.codes.max() + 1)[column.codes]

    def matrix(rows: Array) -> Array:
        curves = subset(data, rows)
        return np.hstack([np.empty((len(rows), 0)), *(fitted_columns(each, curves) for each in able)])

    batches = np.array_split(np.arange(len(data)), math.ceil(len(data) / _BATCH))
    rows = sample_for(block, data)
    while spans([sample := matrix(rows)], target[rows, None]):
        norms = np.linalg.norm(sample, axis=0) + 1e-300
        coefficients = np.linalg.lstsq(sample / norms, target[rows], rcond=1e-12)[0] / norms
        misfit = np.abs(target - np.concatenate([matrix(each) @ coefficients for each in batches]))
        misfit[rows] = 0
        missed = np.flatnonzero(misfit > _MISSED * target.std() + 1e-11 * np.abs(target).max())
        if not len(missed):
            return True
        rows = np.union1d(rows, missed[:: math.ceil(len(missed) / _BATCH)])
    return False


def _confounded(columns: Sequence[_Column], design: Design) -> list[Placement]:
    """List the blocks whose matrices V are dependent. R'VR, for a few random columns R, stands in for each."""
    if len({each.placement.term for each in columns}) < 2:
        return []
    sets = [
        [each for each in columns if each.placement in own]
        for own in design.correlated
        if len(own) > 1 and any(each.placement in own for each in columns)
    ]
    sets += [[each] for each in columns if len(design.correlated_with(each.placement)) == 1]
    count = sum(math.comb(len(each) + 1, 2) for each in sets)
    probes = np.random.default_rng(0).normal(size=(len(columns[0].codes), math.isqrt(2 * count) + 4))
    sketches, owners = [], []
    for own in sets:
        # Correlated columns may be mixed at will. Orthonormal ones keep a large mean from looking like a repeat.
        values, codes = np.linalg.qr(np.column_stack([each.values for each in own]))[0], own[0].codes
        sums = [sum_by(codes, each[:, None] * probes, codes.max() + 1) for each in values.T]
        for first, second in itertools.combinations_with_replacement(sums, 2):
            sketch = first.T @ second + second.T @ first
            sketches.append(sketch.ravel() / (np.linalg.norm(sketch) or 1))
            owners.append(own[0].placement)
    _, sizes, directions = np.linalg.svd(np.transpose(sketches), full_matrices=False)
    weights = np.linalg.norm(directions[sizes < _DEPENDENT], axis=0)
    involved = [owner for owner, weight in zip(owners, weights, strict=True) if weight > _INVOLVED]
    return involved if len({each.term for each in involved}) > 1 else []
