"""The number of functions of t for each term, from the residuals of a small fit."""

import functools
from collections.abc import Callable, Collection

from famm_core.design.chosen_sizes import ChosenSizes
from famm_core.design.design import Placement
from famm_core.errors import collect_warnings
from famm_core.inference.tuning import costs
from famm_core.inference.tuning.level_shapes import LevelShapes
from famm_core.inference.tuning.misfit import Misfit, resolution
from famm_core.planning.draft import chosen_t_basis
from famm_core.planning.problem import Problem
from famm_core.protocols.basis import BoundBasis
from famm_core.results.fitted import Fitted
from famm_core.results.random_effects import standard_deviation

# Each holds the one before, as it has twice the cells of cubic splines.
LADDER = (5, 7, 11, 19, 35, 67, 131, 259, 515)
PROBE_SIZE = 11
_LEAST_FOR_A_CURVE, _LEAST_FOR_A_SURFACE = 35, 19
_MOST_FOR_RATES = 35  # Beyond this size, following a slope as well as a height costs too much.
_MOST_MISSED = 0.02  # of the curves' variance, by a random effect
_MOST_FIXED = 2500
# Operations: larger random effects are taken while they are cheap, and smaller ones where the usual are dear.
_CHEAP, _DEAR, _MOST_FOR_STATISTICS = 1e9, 5e9, 2e11


def affordable_random_size(problem: Problem, t_sizes: dict[str, int], labels: Collection[str]) -> int:
    """Give the random effects `labels` the usual size, or less if they have very many levels."""
    rungs = [size for size in LADDER if size <= PROBE_SIZE]
    fitting = [
        size
        for size in rungs
        if costs.of_random_effects(problem, t_sizes | dict.fromkeys(labels, size)) <= _DEAR
    ]
    return max(fitting, default=rungs[0])


def choose_t_sizes(probe: Fitted, final: Problem, labels: Collection[str]) -> tuple[dict[str, int], set[str]]:
    """Choose for the terms `labels`, and name those whose size no bound has cut short.

    `final` has the covariate margins that they will have.
    """
    design, points = probe.design, resolution(probe.frame)

    @functools.cache
    def basis(size: int) -> BoundBasis:
        with collect_warnings(silent=True):
            return chosen_t_basis(probe.posed().options, probe.frame.grid, ChosenSizes(size))

    misfit, sizes = Misfit.of(probe), dict[str, int]()
    for placement in (each for each in design.placements_of(0) if each.term in labels):
        enough = _least_sufficient(misfit, placement, basis, points, bool(design.variables[placement.term]))
        # Misfit too slight to be seen at one size is negligible at twice that.
        least = _LEAST_FOR_A_CURVE if placement.weights.shape[1] == 1 else _LEAST_FOR_A_SURFACE
        sizes[placement.term] = max(
            sizes.get(placement.term, 0), min(max(2 * enough - 3, least), LADDER[-1], points)
        )
    wanted, sizes = sizes, _within_budget(final, _with_largest_intercept(probe, sizes))
    most = min(LADDER[-1], points) if points < len(probe.frame.grid) else LADDER[-1]
    resolved = {label for label, size in wanted.items() if size <= sizes[label] and size < most}
    random = [each for each in design.placements if each.random and each.term in labels]
    usual = min(affordable_random_size(final, sizes, [each.term for each in random]), points)
    sizes |= {each.term: usual for each in random}
    # Only random effects of one size fall apart along t, which saves far more than a smaller basis would.
    together = [random] if final.layout.orthogonal_functions else [[each] for each in random]
    for placements in filter(None, together):
        size = _random_size(probe, final, placements, sizes, basis)
        sizes |= {each.term: size for each in placements}
    return _with_largest_intercept(probe, sizes), resolved


def _least_sufficient(
    misfit: Misfit, placement: Placement, basis: Callable[[int], BoundBasis], points: int, has_covariate: bool
) -> int:
    """Climb the ladder, up to where twice the size would have a function for every point."""
    for size in (each for each in LADDER if each >= PROBE_SIZE):
        for_rates = has_covariate and placement.weights.shape[1] == 1 and size <= _MOST_FOR_RATES
        if 2 * size - 3 >= points or not misfit.is_beyond(
            placement, basis(size), keen=True, for_rates=for_rates
        ):
            break
    return size


def _with_largest_intercept(probe: Fitted, sizes: dict[str, int]) -> dict[str, int]:
    """Let the intercept follow all that another term can, which would otherwise take up the mean's detail."""
    design = probe.design
    largest = max(sizes.get(each.term, int(each.weights.shape[2])) for each in design.placements)
    largest = min(largest, len(probe.frame.grid))
    return {label: size if design.variables[label] else largest for label, size in sizes.items()}


def _within_budget(final: Problem, sizes: dict[str, int]) -> dict[str, int]:
    """Step the widest terms down the ladder until the fit is feasible. The summary tells of any misfit left."""
    columns = {
        label: sum(each.weights.shape[1] for each in final.design.placements if each.term == label)
        for label in sizes
    }
    while (
        costs.part_widths(final, sizes)[0] > _MOST_FIXED
        or costs.of_statistics(final, sizes) > _MOST_FOR_STATISTICS
    ):
        reducible = [label for label, size in sizes.items() if size > PROBE_SIZE]
        if not reducible:
            break
        widest = max(
            reducible, key=lambda label: (sizes[label] * columns[label], bool(final.design.variables[label]))
        )
        sizes = sizes | {widest: max(size for size in LADDER if size < sizes[widest])}
    return sizes


def _random_size(
    probe: Fitted,
    final: Problem,
    placements: list[Placement],
    sizes: dict[str, int],
    basis: Callable[[int], BoundBasis],
) -> int:
    labels = [each.term for each in placements]
    size, points, largest = sizes[labels[0]], resolution(probe.frame), max(sizes.values())
    rungs = sorted({min(each, points) for each in LADDER if size < min(each, points) <= largest})
    rungs = [
        each
        for each in rungs
        if costs.of_random_effects(final, sizes | dict.fromkeys(labels, each)) <= _CHEAP
    ]
    for placement in placements:
        if not rungs:
            break
        shapes = LevelShapes.of(probe, placement)
        missed = shapes.missed_by(basis(size)) / _MOST_MISSED
        # The variance between levels takes long, and is not needed where the residuals' is enough.
        if missed > probe.solution.scale:
            variance = probe.solution.scale + standard_deviation(probe, placement) ** 2 * shapes.weight
            while rungs and missed > variance:
                size = rungs.pop(0)
                missed = shapes.missed_by(basis(size)) / _MOST_MISSED if rungs else 0
    return size
