"""The choice of test for a term and a null hypothesis."""

import contextlib
from collections.abc import Sequence

import attrs
import numpy as np

from famm_core.design.design import Placement
from famm_core.errors import ModelError, concerning, suggest
from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.between_levels import for_between_levels
from famm_core.inference.curve_test import curve_test
from famm_core.inference.departure import can_score, departure_test
from famm_core.inference.likelihood_ratio import restricted_ratio_test
from famm_core.inference.tail_areas import TestResult
from famm_core.inference.wald import wald_test
from famm_core.results.fitted import Fitted
from famm_core.results.level_variation import scope_of, with_level_variation

_NULLS = ("zero", "constant", "linear")
_MANY_CLUSTERS, _CLUSTERS_FOR_EACH_EDF = 20, 2


def term_test(fit: Fitted, term: str, null: str) -> TestResult:
    """Test a term, as `Model.test` describes."""
    if null not in _NULLS:
        raise ModelError(f"There is no null hypothesis called {null!r}. {suggest(null, _NULLS)}")
    label = fit.find_term(term)
    placements = fit.placements_of(label)
    with concerning(label), blas_threads_for(fit.plan.seconds):
        if not any(placement.random for placement in placements):
            if null == "zero":
                return zero_test(fit, placements)
            if robust := for_between_levels(fit, placements):
                return _by_levels(robust, placements, null)
            widened = with_level_variation(fit, placements)
            scores = _may_invert(fit, widened, placements) and can_score(fit)
            test = (departure_test if scores else curve_test)(widened, placements, null)
            return _with_scope(test, scope_of(fit, placements))
        if null != "zero":
            raise ModelError(
                "A random effect is tested only against zero. Compare it with its c() form by AIC."
            )
        return restricted_ratio_test(fit, label)


def zero_test(fit: Fitted, placements: Sequence[Placement]) -> TestResult:
    """Test that fixed terms are zero."""
    if robust := for_between_levels(fit, placements):
        return _by_levels(robust, placements, "zero")
    widened = with_level_variation(fit, placements)
    inverts = _may_invert(fit, widened, placements)
    test = _chosen_zero_test(widened, placements) if inverts else curve_test(widened, placements, "zero")
    return _with_scope(test, scope_of(fit, placements))


def _by_levels(robust: Fitted, placements: Sequence[Placement], null: str) -> TestResult:
    test = curve_test(robust, placements, null)
    return attrs.evolve(test, method=f"{test.method}, with errors {robust.covariance.description}")


def _may_invert(fit: Fitted, widened: Fitted, placements: Sequence[Placement]) -> bool:
    """Tell whether the covariance is known well enough for the tests that invert it.

    Those allow for REML's choice of the smoothness, which the test by peak and size does not.
    """
    if not widened.has_robust_errors:
        return True
    if widened is not fit or fit.covariance.satterthwaite is not None or fit.plan.method == "robust":
        return False
    edf = sum(fit.solution.edf[term] for term in {placement.term for placement in placements})
    return (fit.covariance.clusters or 0) >= max(_MANY_CLUSTERS, _CLUSTERS_FOR_EACH_EDF * edf)


def _with_scope(test: TestResult, scope: str) -> TestResult:
    return attrs.evolve(test, method=f"{test.method}, for {scope}") if scope else test


def _chosen_zero_test(fit: Fitted, placements: Sequence[Placement]) -> TestResult:
    """Choose the test by how freely the smoothness is chosen.

    Where each level of a factor, or each stretch of an adaptive spline, has its own smoothing parameters,
    the Wald test picks out those that happen to look rough, and rejects too often. A test at a fixed
    smoothness does not.
    """
    if len({placement.term for placement in placements}) > 1:
        return wald_test(fit, placements)
    tests, key = fit.findings.zero_tests, (placements[0].term, fit.covariance.description)
    if key not in tests:
        tests[key] = _zero_test(fit, placements)
    return tests[key]


def _zero_test(fit: Fitted, placements: Sequence[Placement]) -> TestResult:
    several = len(placements) > 1 and any(len(placement.weights) for placement in placements)
    if (several or _is_adaptive(fit, placements[0])) and can_score(fit):
        with contextlib.suppress(ModelError, np.linalg.LinAlgError):
            return departure_test(fit, placements, "zero")
    return wald_test(fit, placements)


def _is_adaptive(fit: Fitted, placement: Placement) -> bool:
    along_t = getattr(fit.design.t_bases[placement.t_basis], "local_weights", None)
    return along_t is not None or placement.block.margin.local_weights() is not None
