"""How much larger than its default each covariate margin is to be."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from famm_core.data.frame import subset
from famm_core.design.design import Design
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.errors import FammError
from famm_core.inference.population.sweep import Sweep
from famm_core.inference.tuning.smoothness import Smoothness, robust_smoothness
from famm_core.planning.problem import Problem
from famm_core.results.fitted import Fitted
from famm_core.results.solving import fit_problem

_GROWTHS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
_FIRST_TRIED = 2.0
_MOST_CURVES = 5000
_MOST_COLUMNS = 64
_ROOM = 2.0  # functions for each degree of freedom that the data want

Posing = Callable[[Mapping[str, float]], Problem]


def choose_growths(plain: Problem, posed_with: Posing) -> tuple[dict[str, float], Fitted]:
    """Enlarge each margin of `plain` until half of it goes unused, or a smaller one would do.

    Give the growths, and the last probe.
    """
    labels = {
        each.term for each in plain.design.placements_of(0) if each.weights.shape[1] > 1 and len(each.weights)
    }
    asked = dict.fromkeys(sorted(labels), _FIRST_TRIED)
    while True:
        tried, problem = _feasible(plain, posed_with, asked)
        probe = fit_problem(problem)
        if all(growth == 1 for growth in tried.values()):
            return tried, probe
        smoothness = robust_smoothness(Sweep(probe), problem.options.cluster)
        wanted = {
            label: _ROOM * growth * smoothness.covariate_shares.get(label, 0)
            for label, growth in tried.items()
        }
        # In very precise data a penalty needs many degrees of freedom even for a shape that few functions can follow.
        for smaller, growth in itertools.pairwise(_GROWTHS[_GROWTHS.index(_FIRST_TRIED) - 1 :]):
            if some := [label for label in tried if wanted[label] > growth <= tried[label]]:
                design = posed_with(dict.fromkeys(some, smaller)).design
                wanted |= {label: growth for label in some if _is_followed(probe, smoothness, design, label)}
        full = [label for label in tried if asked[label] == tried[label] < min(wanted[label], _GROWTHS[-1])]
        if not full:
            enough = {
                label: next((each for each in _GROWTHS if each >= wanted[label]), 8.0) for label in tried
            }
            return {label: min(enough[label], tried[label]) for label in tried}, probe
        asked |= {label: 2 * tried[label] for label in full}


def _is_followed(probe: Fitted, smoothness: Smoothness, smaller: Design, label: str) -> bool:
    """Tell whether a term's margins in a `smaller` design follow its estimate in the probe, to within the noise."""
    own, others = (
        [each for each in design.placements if each.term == label] for design in (probe.design, smaller)
    )
    if any(each.per_point or each not in smoothness.blocks for each in own):
        return False
    some = subset(probe.frame, slice(None, None, len(probe.frame) // _MOST_CURVES + 1))
    large, small = (
        np.vstack(
            [training_rows(design, batch).x[0] for batch in some.batches(cells_per_curve(design, some))]
        )
        for design in (probe.design, smaller)
    )
    for placement, other in zip(own, others, strict=True):
        x, span = large[:, placement.x_columns], small[:, other.x_columns]
        # The two margins are centred alike only up to a constant over the curves that the block concerns.
        span = np.column_stack([span, x.any(axis=1)])
        rest = x - span @ np.linalg.lstsq(span, x, rcond=None)[0]
        if not smoothness.blocks[placement].is_within(rest.T @ rest):
            return False
    return True


def _feasible(
    plain: Problem, posed_with: Posing, growths: dict[str, float]
) -> tuple[dict[str, float], Problem]:
    """Shrink the growths until the data support them, which a term shows by giving no new warning."""
    while any(growth > 1 for growth in growths.values()):
        grown = [label for label, growth in growths.items() if growth > 1]
        try:
            problem = posed_with(growths)
        except FammError:
            refused = grown
        else:
            new_notes = set(problem.binding_notes) - set(plain.binding_notes)
            fixed = [label for label in grown if _columns(problem, label) == _columns(plain, label)]
            refused = [
                label
                for label in grown
                if _columns(problem, label) > _MOST_COLUMNS
                or any(note.startswith(f"{label}: ") for note in new_notes)
            ]
            growths = growths | dict.fromkeys(fixed, 1.0)
            if not refused:
                return growths, problem
        growths = growths | {label: _GROWTHS[max(_GROWTHS.index(growths[label]) - 1, 0)] for label in refused}
    return growths, posed_with(growths)


def _columns(problem: Problem, label: str) -> int:
    return max(each.weights.shape[1] for each in problem.design.placements if each.term == label)
