"""The covariance along t of a random effect."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.design.design import Placement, columns_of
from famm_core.design.rows import t_margin_rows
from famm_core.errors import ModelError, PluginError, collect_warnings
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import default_axes

# Enough for the mean of their posterior covariances, which differ little; fewer beside many fixed effects.
_FEWEST_LEVELS, _MOST_LEVELS, _OPERATIONS = 300, 2000, 6e8


def estimated_moments(fit: Fitted, index: int) -> Array:
    """Give the mean over a part's levels of E[θθ' | y], which is far less rigid than the penalty's covariance."""
    part, solution = fit.design.parts[index], fit.solution
    if fit.scalar and fit.plan.method == "ML" and not part.precisions:
        # The posterior holds the fixed effects' uncertainty, which ML's variances leave out.
        return solution.scale * np.linalg.inv(level_precision(fit, index))
    theta = part.by_level(solution.coefficients)
    most = int(
        np.clip(
            _OPERATIONS / (part.width * (fit.design.parts[0].width + 1) ** 2), _FEWEST_LEVELS, _MOST_LEVELS
        )
    )
    some = np.argsort(np.sum(theta**2, axis=1), kind="stable")[:: part.levels // most + 1]
    spread = sum(
        solution.factorisation.inverse_blocks(index, levels, index, levels).sum(axis=0)
        for levels in np.array_split(some, len(some) // 250 + 1)
    )
    counts = np.full(part.width, part.levels)
    for placement in fit.design.placements_of(index):
        counts[placement.coefficients] -= placement.centring is not None
    total = theta.T @ theta + part.levels * solution.scale * np.asarray(spread) / len(some)
    return total / np.sqrt(np.outer(counts, counts))


def estimated_covariance(fit: Fitted, placement: Placement) -> Array:
    """Give one block's moments among its functions of t; for a random smooth, their mean over its covariate."""
    return _along_t(estimated_moments(fit, placement.part), placement, placement)


def level_precision(fit: Fitted, index: int) -> Array:
    """Give Σ λ_k S_k within a level of a part, without any precision that ties the levels together."""
    design, total = fit.design, np.zeros(fit.design.parts[index].width)
    for placement, span in zip(design.placements, design.penalty_spans(), strict=True):
        if placement.part == index:
            own = np.tensordot(fit.solution.factorisation.smoothing[span], placement.weights, 1)
            total[placement.coefficients] = own.ravel()
    unmixing = np.linalg.inv(design.mixings.get(index, np.eye(len(total))))
    return unmixing.T * total @ unmixing


def new_level_covariance(fit: Fitted, index: int) -> Array:
    """Give the prior covariance σ²S⁻¹ of a part's level; the estimated one where no prior stands alone."""
    design, known = fit.design, fit.findings.level_covariances
    covariance = np.zeros((design.parts[index].width,) * 2)
    for placement, span in zip(design.placements, design.penalty_spans(), strict=True):
        if placement.part != index:
            continue
        own = placement.coefficients
        precision = np.tensordot(fit.solution.factorisation.smoothing[span], placement.weights, 1).ravel()
        if placement.precision is None and precision.all():
            covariance[own, own] = np.diag(fit.solution.scale / precision)
        else:
            if placement.name not in known:
                known[placement.name] = estimated_covariance(fit, placement)
            covariance[own, own] = known[placement.name]
    mixing = design.mixings.get(index)
    return covariance if mixing is None else mixing @ covariance @ mixing.T


def mean_covariance(fit: Fitted, moments: Array, first: Placement, second: Placement) -> float:
    """Average over t the covariance of two blocks that share their t margin, from their part's `moments`."""
    with collect_warnings(silent=True):
        basis = t_margin_rows(fit.design.t_bases[first.t_basis], fit.grid[None])[0]
    return float(np.sum(basis @ _along_t(moments, first, second) * basis, axis=1).mean())


def standard_deviation(fit: Fitted, placement: Placement) -> float:
    """Give a random effect's standard deviation, as the root of its estimated variance averaged over t."""
    variance = mean_covariance(fit, estimated_moments(fit, placement.part), placement, placement)
    return float(np.sqrt(max(variance, 0)))


def column_rows(placement: Placement, axes: Mapping[str, Array]) -> Array:
    """Evaluate a random effect's columns on the product of their own `axes`; a slope's single column is 1."""
    columns = columns_of(placement.block.margin)
    if columns is None or placement.weights.shape[1] == 1:
        return np.ones((1, 1))
    own = {name: axes[name] for name in columns.axes()}
    rows = columns.basis_at(
        dict(zip(own, map(np.ravel, np.meshgrid(*own.values(), indexing="ij")), strict=True))
    )
    if rows.shape[1] != placement.weights.shape[1]:
        raise PluginError(
            f"{type(columns).__name__}.basis_at gave {rows.shape[1]} columns. Mend it and axes."
        )
    return rows if placement.rotation is None else rows @ placement.rotation


def _along_t(moments: Array, first: Placement, second: Placement) -> Array:
    x = column_rows(first, default_axes(first))
    block = moments[first.coefficients, second.coefficients].reshape(first.weights.shape[1:] * 2)
    return np.einsum("ajbk,ab->jk", block, x.T @ x / len(x))


def covariance_surface(fit: Fitted, term: str, t: Array) -> pd.DataFrame:
    """Give Cov(b(t), b(t')), with a block of rows for each of the term's blocks if it has several."""
    placements = [placement for placement in fit.placements_of(term) if placement.random]
    if not placements:
        raise ModelError(f"{fit.find_term(term)} is not a random effect. Name one of those.")
    surfaces = {}
    for placement in placements:
        basis, index = t_margin_rows(fit.design.t_bases[placement.t_basis], t[None])[0], pd.Index(t, name="t")
        surfaces[placement.name] = pd.DataFrame(
            basis @ estimated_covariance(fit, placement) @ basis.T, index, index
        )
    return pd.concat(surfaces) if len(placements) > 1 else surfaces[placements[0].name]
