"""Whether each basis is large enough.

A margin that is too small leaves in the residuals a pattern that a larger one would take up. So each
curve's residuals are multiplied by the columns that a larger margin would add, which gives its scores
uᵢ. If nothing is left, the curves' scores point in unrelated directions, and ‖Σ uᵢ‖² is no larger than
it is with random signs on the uᵢ. Whole curves change sign, so correlation along t does no harm.
"""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from famm_core.arrays import Array, sum_by
from famm_core.design.design import Placement, columns_of
from famm_core.design.rows import t_margin_rows
from famm_core.errors import collect_warnings
from famm_core.inference.residual_sample import Sample
from famm_core.protocols.term import PointMargin
from famm_core.results.fixed_block import default_axes

_FLIPS = 1999
_FEWEST_UNITS = 15
_MOST_NODES = 500
_MOST_ADDED = 20
_SMALL_P, _CLEAR_P = 0.01, 0.002
_NEARLY_FULL = 0.9


def basis_table(sample: Sample) -> pd.DataFrame:
    """Give a row for each margin of each term: ``term``, ``edf``, ``size``, ``along``, ``p_value``, ``verdict``."""
    design, edf = sample.fit.design, sample.fit.solution.edf
    residuals = np.nan_to_num(sample.residuals("pearson"))
    signs = _random_signs(len(residuals))
    records = []
    for term, size in design.term_sizes().items():
        placements = [placement for placement in design.placements if placement.term == term]
        size -= sum(placement.weights.shape[2] for placement in placements if placement.centring is not None)
        levels = sample.rows.codes[placements[0].part] if placements[0].random else None
        with collect_warnings(silent=True):
            scores = [each for placement in placements for each in _scores(sample, placement, residuals)]
        for along in dict.fromkeys(along for along, _ in scores):
            own = np.hstack([values for name, values in scores if name == along])
            p_value = _flip_test(own, levels, signs)
            # Robust smoothing leaves most functions free on purpose, so a high edf is no sign of too few.
            used = 0.0 if sample.fit.plan.method == "robust" else edf[term] / size
            records.append((term, edf[term], size, along, p_value, _verdict(used, p_value)))
    return pd.DataFrame(records, columns=["term", "edf", "size", "along", "p_value", "verdict"])


def terms_with_pattern_in_covariates(sample: Sample, terms: Collection[str]) -> set[str]:
    """Give those of some fixed terms whose covariate margin is clearly too small."""
    residuals, found = np.nan_to_num(sample.residuals("pearson")), set()
    # Curves of one group share the detail that its random effect cannot follow, so they change sign together.
    groupings = [np.unique(codes, return_inverse=True)[1] for codes in sample.rows.codes[1:]]
    units = min(
        (each for each in groupings if each.max() >= _FEWEST_UNITS),
        key=np.max,
        default=np.arange(len(residuals)),
    )
    signs = _random_signs(units.max() + 1)
    with collect_warnings(silent=True):
        for placement in (each for each in sample.fit.design.placements if each.term in terms):
            for _, scores in _scores_in_covariates(sample, placement, residuals):
                if _flip_test(scores, None, signs, units) <= _CLEAR_P:
                    found.add(placement.term)
    return found


def _random_signs(curves: int) -> Array:
    return np.random.default_rng(0).choice(np.array([-1.0, 1.0]), (_FLIPS, curves))


def _verdict(used: float, p_value: float) -> str:
    if p_value < _SMALL_P:
        return "pattern left"
    return "nearly full" if used > _NEARLY_FULL else "not tested" if np.isnan(p_value) else "ok"


def _scores(sample: Sample, placement: Placement, residuals: Array) -> Iterator[tuple[str, Array]]:
    """Give the name of each margin of a block with the curves' scores for a larger one."""
    frame, margin = sample.frame, columns_of(placement.block.margin)
    basis = sample.fit.design.t_bases[placement.t_basis]
    x = sample.rows.x[placement.part][:, placement.x_columns]
    if basis is not None:
        nodes = np.unique(np.quantile(frame.grid, np.linspace(0, 1, min(len(frame.grid), _MOST_NODES))))
        present = basis.evaluate(nodes)
        added = _beyond(_cosines(nodes, present.shape[1]), present)
        added = added[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, frame.t)]
        if isinstance(margin, PointMargin):
            scores = np.swapaxes(margin.rows(frame) * (x * residuals)[..., None], 1, 2) @ added
        else:
            along_t = residuals[:, None] @ added
            # A pattern that all curves share shows a misfit of the intercept, and not of a random effect.
            scores = x[..., None] * (along_t - along_t.mean(axis=0) * placement.random)
        yield "t", scores.reshape(len(x), -1)
    yield from _scores_in_covariates(sample, placement, residuals)


def _scores_in_covariates(
    sample: Sample, placement: Placement, residuals: Array
) -> Iterator[tuple[str, Array]]:
    frame, basis, axes = sample.frame, sample.fit.design.t_bases[placement.t_basis], default_axes(placement)
    x = sample.rows.x[placement.part][:, placement.x_columns]
    if placement.random or not axes:
        return
    psi, size = t_margin_rows(basis, frame.t), placement.weights.shape[1]
    # Leave out the curves that a by factor assigns to another block.
    residuals = residuals * np.any(x, axis=1, keepdims=True)
    by = placement.block.by
    if by is not None and by.levels is None and frame.kind(by.variable) == "numbers":
        residuals = residuals * frame.numbers(by.variable)[:, None]
    for name in sample.fit.design.variables[placement.term]:
        kind = frame.kind(name)
        if kind == "numbers" and name in axes:
            candidates = _cosines(frame.numbers(name), size)
        elif kind == "curves" and (by is None or name != by.variable):
            t, values = frame.curves(name).padded()
            if name in axes and values.shape == residuals.shape:
                pointwise = _cosines(np.nan_to_num(values), size) * residuals[..., None]
                yield name, (np.swapaxes(pointwise, 1, 2) @ psi).reshape(len(x), -1)
                continue
            centred = np.ma.masked_invalid(values).anom(axis=0).filled(0)
            candidates = (centred[:, None] @ _cosines(t, size))[:, 0]
        else:
            continue
        present = np.column_stack([np.ones(len(x)), x])
        yield name, (_beyond(candidates, present)[..., None] * (residuals[:, None] @ psi)).reshape(len(x), -1)


def _cosines(x: Array, size: int) -> Array:
    """Give the slow cosines of x's rank: as many as a margin of twice the size would follow."""
    distinct, ranks = np.unique(x, return_inverse=True)
    orders = np.arange(min(size + min(size + 2, _MOST_ADDED), len(distinct)))
    return np.cos(np.pi * (ranks.reshape(x.shape)[..., None] + 0.5) / len(distinct) * orders)


def _beyond(candidates: Array, present: Array) -> Array:
    """Give orthonormal columns for what the candidates add to the columns that are present."""
    rest = candidates - present @ np.linalg.lstsq(present, candidates, rcond=None)[0]
    vectors, lengths, _ = np.linalg.svd(rest, full_matrices=False)
    return vectors[:, lengths > 1e-3 * np.linalg.norm(candidates, axis=0).max()]


def _flip_test(scores: Array, levels: Array | None, signs: Array, units: Array | None = None) -> float:
    """Give the p-value of the scores' agreement, within levels if any; NaN if no two curves can agree.

    The curves of one of the `units` change sign together.
    """
    lengths = np.linalg.norm(scores, axis=0)
    scores = scores[:, lengths > 0] / lengths[lengths > 0]
    if not scores.size or (levels is not None and len(np.unique(levels)) == len(levels)):
        return np.nan
    if units is not None:
        scores = sum_by(units, scores, signs.shape[1])
    if levels is None and scores.shape[1] < len(scores):
        observed, flipped = np.sum(scores.sum(axis=0) ** 2), np.sum((signs @ scores) ** 2, axis=1)
    else:
        products = scores @ scores.T * (1 if levels is None else levels[:, None] == levels)
        observed, flipped = products.sum(), np.sum(signs @ products * signs, axis=1)
    return float((1 + np.sum(flipped >= observed * (1 - 1e-9))) / (1 + len(signs)))
