"""Tests of the main effects and interactions of a factorial design, which no coding of its factors enters.

The effect of some factors is what is left of their cells' marginal means once each of those factors has been
centred in turn. It is tested as a term is: by its largest |t| and its overall size.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from famm_core.arrays import Array
from famm_core.errors import ModelError
from famm_core.inference.answers.cells import Cells, levels_of
from famm_core.inference.answers.estimand import Estimand, FixedEffects, mean_weights, points_between
from famm_core.inference.answers.means import cell_means
from famm_core.inference.curve_test import joined, size_test
from famm_core.results.fitted import Fitted
from famm_core.results.t_process import two_sided_tail, typical_freedom


def factorial_table(fit: Fitted, between: object) -> pd.DataFrame:
    """Test each set of factors that share a term."""
    cells, rows = Cells(FixedEffects(fit, points_between(fit, between))), []
    names = dict.fromkeys(itertools.chain(*cells.names.values()))
    levels = {name: own for name in names if len(own := levels_of(fit, name) or []) > 1}
    effects = {
        subset
        for own in cells.names.values()
        for size in range(1, len(own) + 1)
        for subset in itertools.combinations([name for name in levels if name in own], size)
    }
    if not effects:
        raise ModelError("No fixed term has a factor. Test each term with test, or write factor(x).")
    for factors in sorted(effects, key=lambda own: (len(own), [list(levels).index(name) for name in own])):
        terms = [term for term, own in cells.names.items() if set(factors) <= set(own)]
        settings = itertools.product(*(levels[name] for name in factors))
        x = np.array([cells.x(dict(zip(factors, each, strict=True)), terms) for each in settings])
        centring = [_centring(len(levels[name])) for name in factors]
        deviations = np.tensordot(functools.reduce(lambda a, b: np.asarray(np.kron(a, b)), centring), x, 1)
        rows.append(
            (
                ":".join(factors),
                *joint_test([Estimand(cells.effects, {}, cells.estimable(each)) for each in deviations]),
            )
        )
    return pd.DataFrame(rows, columns=["term", "statistic", "df", "p_value"])


def averaged_test(fixed: FixedEffects, factor: str, others: Sequence[str]) -> tuple[float, int]:
    """Give the p-value of a main effect over those cells of `others` that have all its levels, and their number."""
    count, groups = len(levels_of(fixed.fit, factor) or ()), dict[tuple[object, ...], list[Array]]()
    for curve in cell_means(fixed, [*others, factor], None):
        groups.setdefault(tuple(curve.tags[name] for name in others), []).append(curve.x)
    if not (complete := [own for own in groups.values() if len(own) == count]):
        return 1.0, 0
    deviations = np.tensordot(_centring(count), np.mean(complete, axis=0), 1)
    return joint_test([Estimand(fixed, {}, each) for each in deviations])[2], len(complete)


def _centring(levels: int) -> Array:
    """Two levels deviate from their mean alike, so one stands for both."""
    return (np.eye(levels) - 1 / levels)[: 1 if levels == 2 else levels]


def joint_test(curves: Sequence[Estimand]) -> tuple[float, float, float]:
    """Give the statistic, its df and the p-value of the test that all these curves are zero."""
    fixed = curves[0].effects
    weights = np.sqrt(mean_weights(fixed.t))[:, None]
    roots = sparse.block_diag([np.linalg.qr(weights * curve.rows, mode="r") for curve in curves], "csr")
    combinations = sparse.vstack([curve.combination for curve in curves], "csr")
    covariance = fixed.suited_to(np.vstack([curve.x for curve in curves])).covariance
    weighted = roots @ (roots @ (combinations @ (combinations @ covariance).T)).T
    if not np.trace(weighted) > 0:
        return 0.0, 0.0, 1.0
    size = sum(np.sum((weights[:, 0] * curve.estimate) ** 2) for curve in curves)
    freedom = typical_freedom(np.concatenate([curve.freedom for curve in curves]))
    of_size, statistic, df = size_test(size / np.trace(weighted), weighted, freedom)
    least = min(two_sided_tail(curve.t_values, curve.freedom).min() for curve in curves)
    of_peak = min(sum(float(curve.process.tail(least)[0]) for curve in curves), 1.0)
    return statistic, df, joined([of_peak, of_size])
