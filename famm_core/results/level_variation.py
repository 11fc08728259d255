"""The errors of fixed effects, widened by the variation between the levels of random effects."""

from collections.abc import Collection, Iterator

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.errors import listing
from famm_core.results.fitted import Covariance, Fitted
from famm_core.results.level_means import LevelMeans, is_intercept, of_part, shifts_intercept
from famm_core.results.level_scatter import independent_parts, is_between_levels, level_scatter
from famm_core.results.satterthwaite import MOST_FREEDOM

_NEGLIGIBLE = (
    0.02  # An effect keeps its errors if the levels would add less than this share to their variance.
)
_MATTERS = 0.25  # From this share on, it has the degrees of freedom of the levels.


@attrs.frozen(eq=False)
class WidenedCovariance:
    """Another covariance, with a change to the block of the fixed effects.

    Attributes
    ----------
    added : ndarray
        The change.
    clusters : float
        One more than the degrees of freedom of the sum.
    """

    base: Covariance
    added: Array
    clusters: float
    satterthwaite = None

    @property
    def description(self) -> str:
        """The kind of the other errors."""
        return self.base.description

    @property
    def explanations(self) -> tuple[str, ...]:
        """What the other errors rest on."""
        return self.base.explanations

    @property
    def clustered_parts(self) -> tuple[int, ...]:
        """As for the other errors."""
        return self.base.clustered_parts

    @property
    def resampled_parts(self) -> tuple[int, ...]:
        """As for the other errors."""
        return self.base.resampled_parts

    def blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of V."""
        blocks = self.base.blocks(a, levels_a, b, levels_b)
        return blocks + self.added if a == b == 0 else blocks

    def times(self, right: Array) -> Array:
        """Multiply by V."""
        product, size = self.base.times(right), len(self.added)
        product[:size] += self.added @ right[:size]
        return product


def with_level_variation(fit: Fitted, placements: Collection[Placement]) -> Fitted:
    """Give the fit with the covariance that suits the sum of some placements, or the fit itself if it does.

    A random placement among them is taken at levels of the data. What it lacks through centring is then
    just what the fixed effects gained, so it adds no error.
    """
    fixed = [each for each in placements if not each.random]
    if isinstance(fit.covariance, WidenedCovariance) or not fixed:
        return fit
    changes = [*_from_means(fit, fixed, placements), *_from_scatter(fit, fixed, placements)]
    if not changes:
        return fit
    added, freedom = np.sum([each for each, _ in changes], axis=0), min(each for _, each in changes)
    return attrs.evolve(fit, covariance=WidenedCovariance(fit.covariance, added, freedom + 1))


def _from_means(
    fit: Fitted, fixed: list[Placement], placements: Collection[Placement]
) -> Iterator[tuple[Array, float]]:
    """Give the covariance that centring hides, and its degrees of freedom, if it matters."""
    sources = [
        (np.sum(outside, axis=0), means.freedom)
        for means in level_means(fit)
        if (outside := [own for each, own in means.loadings.items() if each not in placements])
    ]
    if not sources:
        return
    covariances = [loadings @ loadings.T for loadings, _ in sources]
    shares = _shares(fit, fixed, covariances)
    if (shares.sum(axis=1) > _NEGLIGIBLE).any():
        yield np.sum(covariances, axis=0), _least_freedom(fit, fixed, shares, [each for _, each in sources])


def _from_scatter(
    fit: Fitted, fixed: list[Placement], placements: Collection[Placement]
) -> Iterator[tuple[Array, float]]:
    """Give the change to the covariance of effects between levels, and their degrees of freedom."""
    # The change leaves the covariances with random effects alone, so a sum with those could get a negative variance.
    if fit.covariance.satterthwaite is not None or len(fixed) < len(placements):
        return
    if not (between := [each for each in fixed if is_between_levels(fit, each)]):
        return
    scatters = [level_scatter(fit, part) for part in independent_parts(fit)]
    shares = _shares(fit, between, [each.modelled for each in scatters])
    if (shares.sum(axis=1) > _NEGLIGIBLE).any():
        change = np.sum([each.observed - each.modelled for each in scatters], axis=0)
        yield change, _least_freedom(fit, between, shares, [each.freedom for each in scatters])


def level_means(fit: Fitted) -> list[LevelMeans]:
    """List the errors that the fit's own covariance lacks."""
    covariance, known = fit.covariance, fit.findings.level_means
    if not fit.design.parts[0].width:
        return []
    found = []
    for part in range(1, len(fit.design.parts)):
        key = part, part in covariance.clustered_parts
        if key not in known:
            known[key] = of_part(fit.design, fit.solution, part, clustered=key[1])
        # A bootstrap of G clusters sees all but 1/G of the variation between them.
        unseen = 1 / (covariance.clusters or 1) if part in covariance.resampled_parts else 1.0
        found += [means.scaled(np.sqrt(unseen)) for means in known[key]]
    return found


def scope_of(fit: Fitted, placements: Collection[Placement]) -> str:
    """Say which mean the intercept is, if it is among the placements and the model has groups."""
    design = fit.design
    if len(design.parts) == 1 or not any(is_intercept(design, each) for each in placements):
        return ""
    groups = dict.fromkeys(
        design.parts[each.part].name
        for each in design.placements
        if shifts_intercept(design, each) and each.part not in fit.covariance.resampled_parts
    )
    return f"the mean of the data's levels of {listing(groups)}" if groups else "the population's mean"


def widened_terms(fit: Fitted) -> Iterator[str]:
    """Name the fixed terms whose errors the levels widen."""
    for term in dict.fromkeys(each.term for each in fit.design.placements_of(0)):
        if (
            with_level_variation(fit, [each for each in fit.design.placements if each.term == term])
            is not fit
        ):
            yield term


def _shares(fit: Fitted, fixed: list[Placement], sources: list[Array]) -> Array:
    """Give each source's variance over the fit's own, for each placement's effect at the data."""
    first = np.zeros(1, int)
    gram = fit.solution.factorisation.system.cross(0, 0).dense()
    covariance = fit.covariance.blocks(0, first, 0, first)[0]
    return np.array(
        [
            np.array([np.vdot(gram[own, own], each[own, own]) for each in sources])
            / max(np.vdot(gram[own, own], covariance[own, own]), 1e-12 * fit.solution.scale, 1e-100)
            for own in (placement.coefficients for placement in fixed)
        ]
    )


def _least_freedom(fit: Fitted, fixed: list[Placement], shares: Array, freedoms: list[float]) -> float:
    return min(
        _joint_freedom(own, np.array(freedoms), _own_freedom(fit, placement))
        for placement, own in zip(fixed, shares, strict=True)
        if own.sum() > _NEGLIGIBLE
    )


def _own_freedom(fit: Fitted, placement: Placement) -> float:
    covariance = fit.covariance
    if covariance.satterthwaite is not None:
        return covariance.satterthwaite.typical(fit.design, placement)
    return MOST_FREEDOM if covariance.clusters is None else covariance.clusters - 1


def _joint_freedom(shares: Array, freedoms: Array, own: float) -> float:
    """Join the groupings by Welch's rule, up to the fit's `own` degrees of freedom.

    The variance between levels is what their scatter leaves after the noise. So its sum with the noise has
    the levels' degrees of freedom, however small its share. That is phased in as it begins to matter.
    """
    inverse = np.sum((shares / shares.sum()) ** 2 / freedoms) * min(shares.sum() / _MATTERS, 1)
    return float(min(1 / inverse, own))
