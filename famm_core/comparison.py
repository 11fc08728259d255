"""Comparing fitted models."""

import numpy as np
import pandas as pd

from famm_core.errors import FammError, ModelError, warn
from famm_core.inference.added_slopes import added_slopes_test
from famm_core.inference.hypotheses import zero_test
from famm_core.inference.information import aic, bic, corrected_edf
from famm_core.inference.likelihood_ratio import restricted_ratio_test
from famm_core.inference.residual_facts import fingerprint
from famm_core.inference.tail_areas import TestResult
from famm_core.model import Model
from famm_core.results.fitted import Fitted
from famm_core.results.working import log_likelihood

_OTHER_SETTINGS = "none: the family, link, rho, offset or method differs too"


def compare(*models: Model) -> pd.DataFrame:
    """Compare models of the same response by AIC and BIC, and by a test where one is valid.

    A model is tested against the one before it if it only adds fixed terms, or one random effect, or
    slopes to a bar, as ``(x | g)`` does to ``(1 | g)``; or only drops them.
    Restricted likelihoods are never
    compared across different fixed effects.

    Parameters
    ----------
    *models : Model
        Two or more, fitted to the same points with the same weights and kind of family.

    Returns
    -------
    DataFrame
        A row for each: ``formula``, ``edf`` (corrected), ``log_likelihood``, ``aic``, ``bic``, and
        ``test``, ``statistic``, ``df`` and ``p_value``.
    """
    if len(models) < 2 or not all(isinstance(model, Model) for model in models):
        raise ModelError("compare takes two or more fitted models, as in compare(m0, m1).")
    fits, rows = [model._fit for model in models], []
    for position, fit in enumerate(fits):
        _require_comparable(fits[0], fit, position)
        if not fit.solution.converged:
            warn(f"Model {position} did not converge, so its criteria are unreliable.")
        test = _nested_test(fits[position - 1], fit) if position else ""
        found = (
            (test.method, test.statistic, test.df, test.p_value)
            if isinstance(test, TestResult)
            else (test, *[np.nan] * 3)
        )
        rows.append(
            (
                fit.plan.formula,
                fit.remember("corrected_edf", corrected_edf),
                log_likelihood(fit),
                aic(fit),
                bic(fit),
                *found,
            )
        )
    columns = ["formula", "edf", "log_likelihood", "aic", "bic", "test", "statistic", "df", "p_value"]
    return pd.DataFrame(rows, columns=columns).rename_axis("model")


def _require_comparable(first: Fitted, other: Fitted, position: int) -> None:
    pair = f"Models 0 and {position}"
    if first.plan.points != other.plan.points:
        raise ModelError(
            f"{pair} use {first.plan.points:,} and {other.plan.points:,} points, so their likelihoods cannot be "
            "compared. Fit both to the curves that have all their covariates."
        )
    same = np.isclose(fingerprint(first), fingerprint(other), rtol=1e-9, atol=0)
    if not same.all():
        what = "weights" if same[:4].all() else "responses or grids"
        raise ModelError(f"{pair} have different {what}, so their likelihoods cannot be compared. Refit one.")
    if _counts_as_mass(first) != _counts_as_mass(other):
        raise ModelError(
            f"{pair} have a discrete and a continuous family, whose likelihoods cannot be compared."
        )


def _counts_as_mass(fit: Fitted) -> tuple[bool, bool]:
    """Tell whether the likelihood is a probability, and not a density: everywhere, and at the data's zeros."""
    family, zero, one = fit.solution.family, np.zeros(1), np.ones(1)
    at_zero = (
        fingerprint(fit)[0] > 0
        and family.support[0] == 0
        and family.cdf(zero, one / 2, one, fit.solution.scale)[0] > 0
    )
    return bool(np.any(family.spacing(one))), bool(at_zero)


def _settings(fit: Fitted) -> tuple[object, ...]:
    """Give what must be equal for one fit to be a special case of another."""
    solution = fit.solution
    link = solution.family.predictor(np.array([0.3, 0.6])).tolist()
    return (
        type(solution.family),
        link,
        solution.noise.settings(),
        fit.offset and fit.offset.name,
        fit.plan.method,
    )


def _nested_test(before: Fitted, after: Fitted) -> TestResult | str:
    """Test the terms that one of two fits adds to the other, or say why there is no test."""
    small, large = sorted((before, after), key=lambda fit: len(fit.design.variables))
    sizes = large.design.term_sizes()
    added = [
        placement for placement in large.design.placements if placement.term not in small.design.variables
    ]
    if not added or not small.design.term_sizes().items() <= sizes.items():
        return _test_of_bars(before, after)
    if _settings(small) != _settings(large):
        return _OTHER_SETTINGS
    if not any(placement.random for placement in added):
        return zero_test(large, added)
    if len({placement.term for placement in added}) > 1:
        return "none: add one random effect at a time"
    try:
        # Refitted where possible, as options such as a basis's order leave no trace in the terms' sizes.
        return restricted_ratio_test(large, added[0].term, None if large.problem else small)
    except FammError as error:
        return f"none: {error}"


def _test_of_bars(before: Fitted, after: Fitted) -> TestResult | str:
    try:
        test = added_slopes_test(before, after) or added_slopes_test(after, before)
    except FammError as error:
        return f"none: {error}"
    if test is None:
        return "none: not nested by their terms"
    return test if _settings(before) == _settings(after) else _OTHER_SETTINGS
