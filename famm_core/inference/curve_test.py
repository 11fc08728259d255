"""Tests of a curve or surface whose covariance was estimated from clusters.

With fewer clusters than edf that covariance cannot be inverted, and with few more its inverse is mostly
noise. So two statistics that need no inverse are joined: the largest |t|, for a narrow strong effect, and
the squared size over the total variance, for a broad weak one.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.inference.simpler_forms import departure_map
from famm_core.inference.tail_areas import TestResult
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import FixedBlock
from famm_core.results.t_process import two_sided_tail, typical_freedom

_MOST_P = 0.9  # Under Cauchy's rule, one p-value near 1 would cancel any evidence in the others.
_FEWEST_TO_CORRECT = 5
_WORDS = {"zero": "zero", "constant": "constant over t", "linear": "linear"}


@attrs.frozen
class _Evidence:
    """One block's two p-values, and its size as a χ² with its degrees of freedom."""

    of_peak: float
    of_size: float
    statistic: float
    df: float


def curve_test(fit: Fitted, placements: Sequence[Placement], null: str) -> TestResult:
    """Test fixed blocks together against their "zero", "constant" or "linear" form."""
    gram = fit.solution.factorisation.system.cross(0, 0).dense()
    found = [_evidence(fit, each, null, gram[each.coefficients, each.coefficients]) for each in placements]
    labels = " + ".join(dict.fromkeys(placement.term for placement in placements))
    return TestResult(
        f"Test that {labels} is {_WORDS[null]}, by its peak and its overall size",
        sum(each.statistic for each in found),
        sum(each.df for each in found),
        joined([p for each in found for p in (each.of_peak, each.of_size)]),
    )


def _evidence(fit: Fitted, placement: Placement, null: str, gram: Array) -> _Evidence:
    """Measure a block's departure from a simpler form."""
    block = FixedBlock.on_default_grid(fit, placement)
    if null != "zero":
        block = block.mapped(departure_map(fit, placement, null, gram))
    variance = block.variance()
    varies = block.supported & (variance > 1e-14 * variance.max(initial=0))
    weighted = gram @ block.covariance
    if not varies.any() or not np.trace(weighted) > 0:
        return _Evidence(1.0, 1.0, 0.0, 0.0)
    t_values, freedom = block.estimate()[varies] / np.sqrt(variance[varies]), block.freedom[varies]
    # Among places with equal degrees of freedom, only the largest |t| matters.
    distinct, positions = np.unique(freedom, return_inverse=True)
    largest = np.zeros(len(distinct))
    np.maximum.at(largest, positions, np.abs(t_values))
    of_peak = float(block.process().tail(two_sided_tail(largest, distinct).min())[0])
    ratio = float(block.theta @ gram @ block.theta / np.trace(weighted))
    return _Evidence(min(of_peak, 1.0), *size_test(ratio, weighted, typical_freedom(freedom)))


def size_test(ratio: float, weighted: Array, freedom: float) -> tuple[float, float, float]:
    """Refer |f|²/tr V to F(κ, κν), with κ = (tr V)²/tr V² from unbiased estimates of both under a Wishart V."""
    from scipy import special

    raw = np.trace(weighted) ** 2 / np.sum(weighted * weighted.T)
    unbiased = ((freedom + 1) * raw - 2) / max(freedom - raw, 1)
    # Very few clusters that happen to agree give both a small tr V and a large κ, which must not be raised further.
    most = min(raw * max(freedom / _FEWEST_TO_CORRECT, 1), len(weighted))
    df = float(np.clip(unbiased, raw, most))
    return float(special.fdtrc(df, df * freedom, ratio)), df * ratio, df


def joined(p_values: Sequence[float]) -> float:
    """Join p-values by the mean of their Cauchy quantiles, whose tail hardly depends on how they are related."""
    clipped = np.clip(p_values, 1e-300, _MOST_P)
    if min(p_values) > _MOST_P:
        return min(p_values)
    return float(np.arctan2(1, np.mean(1 / np.tan(np.pi * clipped))) / np.pi)
