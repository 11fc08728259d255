"""How much larger than its default each covariate margin is to be."""

from collections.abc import Callable, Mapping

from famm_core.errors import FammError
from famm_core.inference.tuning.smoothness import robust_smoothness
from famm_core.planning.problem import Problem
from famm_core.results.fitted import Fitted
from famm_core.results.solving import fit_problem

_GROWTHS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
_FIRST_TRIED, _MANY_POINTS = 2.0, 5e6
_MOST_COLUMNS = 64
_ROOM = 2.0  # functions for each degree of freedom that the data want

Posing = Callable[[Mapping[str, float]], Problem]


def choose_growths(plain: Problem, posed_with: Posing) -> tuple[dict[str, float], Fitted]:
    """Enlarge each margin of `plain` until half of it goes unused. Give the growths and the last probe."""
    labels = {
        each.term for each in plain.design.placements_of(0) if each.weights.shape[1] > 1 and len(each.weights)
    }
    # Where passes over the data take longer than the algebra, one large probe is quicker than two.
    asked = dict.fromkeys(
        sorted(labels), _FIRST_TRIED * (1 + (plain.training.frame.counts.sum() > _MANY_POINTS))
    )
    while True:
        tried, problem = _feasible(plain, posed_with, asked)
        probe = fit_problem(problem)
        if all(growth == 1 for growth in tried.values()):
            return tried, probe
        used = robust_smoothness(probe, problem.options.cluster).covariate_shares
        wanted = {label: _ROOM * growth * used.get(label, 0) for label, growth in tried.items()}
        full = [label for label in tried if asked[label] == tried[label] < min(wanted[label], _GROWTHS[-1])]
        if not full:
            enough = {
                label: next((each for each in _GROWTHS if each >= wanted[label]), 8.0) for label in tried
            }
            return {label: min(enough[label], tried[label]) for label in tried}, probe
        asked |= {label: 2 * tried[label] for label in full}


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
