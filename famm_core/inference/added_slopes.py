"""The test between two fits whose random effects of one grouping differ, as ``(1 | g)`` and ``(x | g)`` do."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from famm_core.arrays import Array, row_tensor, sum_by
from famm_core.data.frame import width
from famm_core.design.design import Placement
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.errors import ModelError
from famm_core.fitting.reweighting import unit_weights
from famm_core.inference.tail_areas import TestResult
from famm_core.results.fitted import Fitted
from famm_core.results.variation.bins import Bins
from famm_core.results.variation.link_scale import linked_response
from famm_core.results.variation.residuals import predictor_given
from famm_core.results.variation.sources import covariates_of
from famm_core.results.variation.study import point_weights

_MOST_NODES = 64


def added_slopes_test(small: Fitted, large: Fitted) -> TestResult | None:
    """Test what the bars of `large` add to those of `small`; None unless they hold them, and all else is alike."""
    before, after = (
        [each for each in one.design.placements if each.term not in other.design.variables]
        for one, other in ((small, large), (large, small))
    )
    groups = {
        fit.design.parts[each.part].name for fit, own in ((small, before), (large, after)) for each in own
    }
    if (
        not (before and after)
        or len(groups) > 1
        or any(e.block.correlation_set is None for e in before + after)
    ):
        return None
    if (kept := _counterparts(small, large, before, after)) is None:
        return None
    old = {frozenset((kept[r], kept[s])) for r, s in _correlated_pairs(small, before)}
    new = {frozenset(pair) for pair in _correlated_pairs(large, after)}
    slopes = [each for each in after if each not in kept.values()]
    if not old <= new or not (slopes or new - old):
        return None
    if large.scalar:
        return _ratio_test(small, large, slopes, new - old)
    if not slopes:
        raise ModelError("for curves, || is no special case of |")
    return _f_test(small, large, slopes)


def _counterparts(
    small: Fitted, large: Fitted, before: list[Placement], after: list[Placement]
) -> dict[Placement, Placement] | None:
    """Find for each block of `before` that of `after` with the same covariate."""
    if not _variables(small, before) <= _variables(large, after):
        return None
    batch = next(iter(large.frame.batches(cells_per_curve(large.design, large.frame))))
    old, new = (
        {each: covariates_of([each], training_rows(fit.design, batch), batch) for each in own}
        for fit, own in ((small, before), (large, after))
    )
    found = {
        r: s
        for r, s in itertools.product(before, after)
        if np.array_equal(old[r], new[s])
        and (small.design.t_bases[r.t_basis] is None) == (large.design.t_bases[s.t_basis] is None)
    }
    return found if len(set(found.values())) == len(before) else None


def _variables(fit: Fitted, placements: list[Placement]) -> set[str]:
    return {name for each in placements for name in fit.design.variables[each.term]}


def _correlated_pairs(fit: Fitted, placements: list[Placement]) -> list[tuple[Placement, Placement]]:
    return [(r, s) for r, s in itertools.combinations(placements, 2) if s in fit.design.correlated_with(r)]


def _ratio_test(
    small: Fitted, large: Fitted, slopes: list[Placement], pairs: set[frozenset[Placement]]
) -> TestResult:
    """Refer the criteria's difference to a mixture of χ².

    A new covariance with an old column adds χ²₁. A new variance is on its boundary, and adds it half of the
    time, as a covariance between new columns is taken to.
    """
    shared = small.design.variables.keys() & large.design.variables.keys()
    sizes = [{term: fit.design.term_sizes()[term] for term in shared} for fit in (small, large)]
    if (
        sizes[0] != sizes[1]
        or large.plan.method == "GCV"
        or not (small.solution.free.all() and large.solution.free.all())
    ):
        raise ModelError(
            "the other terms must have the same bases, and REML or ML must estimate all variances"
        )
    free = sum(not pair <= set(slopes) for pair in pairs)
    bounded = len(slopes) + len(pairs) - free
    counts = np.arange(bounded + 1)
    mixture, degrees = scipy.special.comb(bounded, counts) / 2**bounded, free + counts
    statistic = max(small.solution.criterion - large.solution.criterion, 0.0)
    p_value = mixture[degrees > 0] @ scipy.special.chdtrc(degrees[degrees > 0], statistic)
    method = (
        f"{'Likelihood' if large.plan.method == 'ML' else 'Restricted likelihood'}-ratio test of the added "
    )
    method += "slopes" if slopes else "correlations"
    return TestResult(
        method, statistic, float(mixture @ degrees), float(p_value) if statistic > 1e-5 else 1.0
    )


def _f_test(small: Fitted, large: Fitted, slopes: list[Placement]) -> TestResult:
    """Compare what each level's own slopes explain at each t with what is left within the levels.

    The likelihood would take smooth residuals for slopes. Summed over t, both mean squares are nearly χ²
    with κ times their degrees of freedom, where κ = (tr K)²/tr K² for the residuals' covariance K. Where
    some levels are noisier than others, as real subjects are, κ is lowered by the spread of their variances.
    """
    old = [each for each in large.design.placements_of(slopes[0].part) if each not in slopes]
    gram, counts, products = _level_sums(small, large, [*old, *slopes])
    size = sum(each.weights.shape[1] for each in old)
    (explained, rank), (explained_before, rank_before) = (
        _explained(gram[..., :q, :q], gram[..., :q, -1]) for q in (gram.shape[-1] - 1, size)
    )
    names = _variables(large, slopes) - {large.design.parts[slopes[0].part].name}
    # The fixed effects hold the slopes' mean, if the formula has their covariates.
    has_mean = names <= _variables(large, large.design.placements_of(0))
    between = (np.sum(rank - rank_before, axis=0) - has_mean * len(slopes)).clip(0)
    left, within = gram[..., -1, -1] - explained, counts - rank
    used = (between > 0) & within.any(axis=0)
    if not used.any():
        raise ModelError("the levels have too few curves at the same t for slopes of their own")
    covariance = (products[0] / products[1].clip(1))[np.ix_(used, used)]
    left, within, between = left[:, used], within[:, used], between[used]
    variances = left.sum(axis=0) / within.sum(axis=0)
    expected = (within @ variances)[informed := within.any(axis=1)]
    spread = np.average((left.sum(axis=1)[informed] / expected - 1) ** 2, weights=expected)
    kappa = 1 / ((1 + spread) * np.sum(covariance**2) / np.trace(covariance) ** 2 + spread / 2)
    ratio = np.sum((explained - explained_before)[:, used]) / (between @ variances)
    df, freedom = kappa * between.mean(), kappa * within.sum(axis=0).mean()
    p_value = scipy.special.fdtrc(df, freedom, ratio)
    return TestResult(
        "F test that the levels differ in the added slopes", float(df * ratio), float(df), float(p_value)
    )


def _level_sums(small: Fitted, large: Fitted, placements: Sequence[Placement]) -> tuple[Array, Array, Array]:
    """Give each level's products of the covariates and last the small fit's residual, weighted, at each node.

    Then give its number of curves there; and the residuals' products between the nodes, and how many there are.
    """
    frame, family, part = large.frame, small.solution.family, placements[0].part
    bins, q = Bins.of(frame, _MOST_NODES), sum(each.weights.shape[1] for each in placements) + 1
    gram = np.zeros((large.design.parts[part].levels, len(bins), q * q))
    curves, products = np.zeros(gram.shape[:2]), np.zeros((2, len(bins), len(bins)))
    # An effect of the single curve would take up the slopes.
    shared = {a for a, each in enumerate(small.design.parts) if each.levels < len(frame)}
    for batch in frame.batches(max(cells_per_curve(large.design, frame), width(frame) * q * q)):
        rows, weights = training_rows(large.design, batch), point_weights(large, batch)
        eta = predictor_given(small, batch, training_rows(small.design, batch), shared)
        z, residual = covariates_of(placements, rows, batch), linked_response(family, batch, eta) - eta
        values = np.concatenate([np.broadcast_to(z, (*weights.shape, q - 1)), residual[..., None]], axis=2)
        used = weights > 0
        roots = np.sqrt(weights * (1 if family.linear else np.where(used, unit_weights(family, eta), 0)))
        counts = bins.sums(batch.t, used.astype(float))
        means = (
            bins.sums(batch.t, np.where(used[..., None], roots[..., None] * values, 0))
            / counts.clip(1)[..., None]
        )
        distinct, codes = np.unique(rows.codes[part], return_inverse=True)
        gram[distinct] += sum_by(codes, row_tensor(means, means), len(distinct))
        curves[distinct] += sum_by(codes, counts.clip(max=1), len(distinct))
        products += [each.T @ each for each in (means[..., -1], counts.clip(max=1))]
    return gram.reshape(-1, len(bins), q, q), curves, products


def _explained(gram: Array, right: Array) -> tuple[Array, Array]:
    """Give the sum of squares that each level's regression explains at each node, and its rank."""
    sizes = np.sqrt(np.einsum("gkaa->gka", gram)).clip(1e-150)
    values, vectors = np.linalg.eigh(gram / sizes[..., None] / sizes[..., None, :])
    kept, along = values > 1e-10, np.einsum("gka,gkab->gkb", right / sizes, vectors)
    return np.sum(along**2 / np.where(kept, values, np.inf), axis=2), kept.sum(axis=2)
