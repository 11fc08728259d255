"""Fixed effects that differ mainly between the levels of a random effect, as the arms of a trial do.

The model's errors of such an effect rest on the random effect's penalty, whose two λ cannot say in which shapes
along t the levels differ. A test then takes any shape that the penalty underrates for an effect, however many
levels there are. So these effects are tested by the scatter of the levels themselves, as after `autofit`.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from famm_core.design.design import Placement
from famm_core.errors import collect_warnings, listing
from famm_core.inference.adjusted import AdjustedCovariance
from famm_core.inference.population.covariance import population_covariance
from famm_core.protocols.solver import Factorisation, factorise_like
from famm_core.results.fitted import Fitted
from famm_core.results.level_scatter import is_between_levels

_LIGHT = 1e-5  # A penalty of this share of the information only settles what the data leave open.


def for_between_levels(fit: Fitted, placements: Sequence[Placement]) -> Fitted | None:
    """Give the fit with CR2 errors if a test of these placements needs them, and they can be had."""
    # Without a t there are no shapes, and CR2 has the levels' scatter already.
    if fit.scalar or fit.covariance.satterthwaite is not None:
        return None
    if fit.findings.population_covariance is None and fit.problem is None:
        return None
    if not any(is_between_levels(fit, each) for each in placements):
        return None
    covariance = fit.remember("population_covariance", _covariance)
    return attrs.evolve(_marginal(fit, covariance.factorisation), covariance=covariance)


def note_on_between_levels(fit: Fitted) -> list[str]:
    """Say which terms are tested with other errors than their bands have."""
    fixed = fit.design.placements_of(0)
    terms = [
        term
        for term in dict.fromkeys(each.term for each in fixed)
        if for_between_levels(fit, [each for each in fixed if each.term == term])
    ]
    if not terms:
        return []
    return [
        f"The variation between the levels of a random effect decides the error of {listing(terms, 12)}. The test "
        "rests on the levels' own scatter (CR2), and the band on their estimated curves; both allow for their number."
    ]


def _covariance(fit: Fitted) -> AdjustedCovariance:
    with collect_warnings(silent=True):
        return population_covariance(_marginal(fit, _loosened(fit)), fit.posed().options.cluster)


def _loosened(fit: Fitted) -> Factorisation:
    """Uncentre the levels, and free each single curve of the smoothing that REML chose with the model's errors."""
    factorisation, design, system = fit.solution.factorisation, fit.design, fit.solution.factorisation.system
    smoothing, information = factorisation.smoothing.copy(), np.diag(system.cross(0, 0).dense())
    kept = list(system.constraints)
    for each, span in zip(design.placements, design.penalty_spans(), strict=True):
        if _may_uncentre(each):
            kept = [
                held
                for held in kept
                if held.part != each.part or not held.within_level[each.coefficients].any()
            ]
        elif not each.random and each.weights.shape[1] == 1 and is_between_levels(fit, each):
            light = _LIGHT * information[each.coefficients].mean() / each.weights.max(axis=(1, 2))
            smoothing[span] = np.minimum(smoothing[span], light)
    layout = attrs.evolve(system.layout, constraints=len(kept))
    return factorise_like(
        factorisation, attrs.evolve(system, layout=layout, constraints=tuple(kept)), smoothing
    )


def _marginal(fit: Fitted, loosened: Factorisation) -> Fitted:
    """Give the fit with the coefficients and the design of the `loosened` factorisation."""
    solution, design = fit.solution, fit.design
    coefficients = solution.coefficients - solution.factorisation.coefficients + loosened.coefficients
    placements = (
        attrs.evolve(each, centring=None) if _may_uncentre(each) else each for each in design.placements
    )
    return attrs.evolve(
        fit,
        design=attrs.evolve(design, placements=tuple(placements)),
        solution=attrs.evolve(solution, factorisation=loosened, coefficients=coefficients),
        findings=attrs.evolve(fit.findings, level_means={}, level_shares={}, level_scatters={}),
    )


def _may_uncentre(placement: Placement) -> bool:
    """Tell whether a placement is a random effect with independent levels and a proper prior."""
    return placement.random and placement.precision is None and bool(placement.weights.any(axis=0).all())
