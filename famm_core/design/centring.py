"""The search for what centring takes out of a model and no other term puts back.

A centred block sums to zero for each t, so it lacks m·δ(t), where m is the product of its slope and its
``by``, or 1. The model is whole if other blocks span that m, over t if the centred one varies over t.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, subset
from famm_core.design.rows import by_multiplier, margin_rows
from famm_core.errors import collect_warnings, warn
from famm_core.protocols.term import Block, CurveMargin, GroupMargin, PointMargin, Term

# Spans are compared on about this many curves, with a few more for each level of a `by` factor.
_SAMPLE_SIZE = 2000
_CURVES_PER_LEVEL = 5


def warn_of_missing_terms(
    terms: Mapping[str, Term], blocks: Mapping[str, Sequence[Block]], data: Frame
) -> None:
    """Name the term that each centred one needs beside it, where the model lacks it."""
    # A term in curves is never the counterpart, and its rows would cost a pass over the data.
    scalar = [
        block
        for label, own in blocks.items()
        if all(data.kind(name) != "curves" for name in terms[label].variables)
        for block in own
    ]
    has_mean_curve = any(
        block.t_basis is not None
        for label, own in blocks.items()
        if not terms[label].variables
        for block in own
    )
    for label, own in blocks.items():
        for along_t in (True, False):
            centred = [block for block in own if _is_centred(block) and _loses_curve(block) == along_t]
            if not centred or (has_mean_curve and not _multiplied_by(centred[0])):
                continue
            others = [
                each for each in scalar if each not in own and (each.t_basis is not None or not along_t)
            ]
            with collect_warnings(silent=True):
                whole = _taken_up(centred, others, subset(data, sample_for(centred[0], data)))
            if not whole:
                warn(f"{label}: {_advice(centred[0], along_t)}")


def _is_centred(block: Block) -> bool:
    return block.centred or block.margin.is_centred()


def _loses_curve(block: Block) -> bool:
    """Tell whether what centring removes varies over t, as a mean at each t does even without a t margin."""
    return block.t_basis is not None or (isinstance(block.margin, PointMargin) and block.margin.is_centred())


def sample_for(block: Block, data: Frame) -> Array:
    """Choose the curves on which a block's columns are compared with others."""
    if len(data) <= _SAMPLE_SIZE:
        return np.arange(len(data))
    chosen = np.random.default_rng(0).choice(len(data), _SAMPLE_SIZE, replace=False)
    if block.by is None or block.by.levels is None:
        return np.sort(chosen)
    codes = data.positions(block.by.variable, block.by.levels)
    order = np.argsort(codes, kind="stable")
    rank_in_level = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return np.union1d(chosen, order[rank_in_level < _CURVES_PER_LEVEL])


def _multiplier(block: Block, sample: Frame) -> Array:
    slope = block.margin.multiplier(sample) if isinstance(block.margin, GroupMargin) else 1.0
    return slope * by_multiplier(block.by, sample)


def _taken_up(centred: Sequence[Block], others: Sequence[Block], sample: Frame) -> bool:
    """Tell whether `others` span the multipliers of all the `centred` blocks."""
    lost = np.column_stack([_multiplier(block, sample) for block in centred])
    by_factors = {block.by.variable for block in centred if block.by and block.by.levels is not None}
    # Plain columns settle nearly every model, and are quick.
    plain = [each for each in others if isinstance(each.margin, CurveMargin) and not each.margin.penalties()]
    return any(
        spans([fitted_columns(block, sample, by_factors) for block in candidates], lost)
        for candidates in (plain, others)
    )


def fitted_columns(block: Block, sample: Frame, by_factors: Collection[str] = ()) -> Array:
    """Give the columns that a block can fit. Of a random effect's, only those that stand for a fixed term."""
    margin, multiplier = block.margin, _multiplier(block, sample)[:, None]
    if isinstance(margin, CurveMargin):
        rows = margin_rows(margin, sample)
    elif isinstance(margin, GroupMargin) and margin.columns is not None:
        scalar = isinstance(margin.columns, CurveMargin) and not block.centred
        rows = margin_rows(margin.columns, sample) if scalar else np.empty((len(sample), 0))
    elif isinstance(margin, GroupMargin) and margin.group in by_factors:
        rows = np.eye(len(margin.levels))[sample.positions(margin.group, margin.levels)]
    elif isinstance(margin, GroupMargin) and not block.centred:
        rows = np.ones((len(sample), 1))
    else:
        rows = np.empty((len(sample), 0))
    if block.centred and (within := multiplier[:, 0] != 0).any():
        rows = rows - rows[within].mean(axis=0)
    return rows * multiplier


def spans(columns: Sequence[Array], targets: Array) -> bool:
    """Tell whether each column of `targets` is a combination of the `columns`."""
    matrix = np.hstack([np.empty((len(targets), 0)), *columns])
    norms = np.linalg.norm(matrix, axis=0)
    matrix = matrix[:, norms > 0] / norms[norms > 0]
    residuals = (
        targets - matrix @ np.linalg.lstsq(matrix, targets, rcond=1e-12)[0] if matrix.size else targets
    )
    # A covariate with a large mean is nearly the intercept, so the residual is held against its spread.
    tolerance = 1e-5 * targets.std(axis=0) + 1e-11 * np.abs(targets).max(axis=0)
    return bool((np.sqrt(np.mean(residuals**2, axis=0)) <= tolerance).all())


def _multiplied_by(block: Block) -> list[str]:
    slope = block.margin.slope if isinstance(block.margin, GroupMargin) else None
    return [name for name in (block.by and block.by.variable, slope) if name]


def _advice(block: Block, along_t: bool) -> str:
    names = ":".join(_multiplied_by(block))
    if not names:
        lost, missing = "mean curve" if along_t else "mean", "the intercept, 1,"
    elif block.by is not None and block.by.levels is not None and names == block.by.variable:
        lost, missing = f"differences between the levels of {names}", names
    else:
        lost, missing = f"mean effect of {names}", names
    return (
        f"it is centred, and no other term fits the {lost}{' along t' * (along_t and bool(names))}, which the "
        f"fit therefore leaves out. Add {missing} to the formula."
    )
