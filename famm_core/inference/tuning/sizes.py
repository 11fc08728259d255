"""Choosing the sizes of the bases that are ``"auto"``, and saying what was chosen."""

from collections.abc import Mapping

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.training import Training
from famm_core.design.chosen_sizes import ChosenSizes
from famm_core.errors import collect_warnings
from famm_core.fitting.driver import pose
from famm_core.formula.resolve import Formula
from famm_core.inference.tuning.covariate_sizes import choose_growths
from famm_core.inference.tuning.t_sizes import LADDER, PROBE_SIZE, affordable_random_size, choose_t_sizes
from famm_core.planning.options import Options, is_auto
from famm_core.planning.problem import Problem
from famm_core.results.fitted import Fitted
from famm_core.results.solving import fit_problem

_ROUGH_ITERATIONS = 3  # The residuals of a small fit hardly depend on the last digits of its λ.
_REASONS = {
    False: "to resolve the finest detail that the data show",
    True: "to follow the levels' own curves",
}


def choose_sizes(
    formula: Formula, options: Options, training: Training
) -> tuple[dict[str, ChosenSizes], Fitted]:
    """Fit small models with white noise, silently, to learn what each term needs. Give the last of them too."""
    quick = attrs.evolve(options, method="robust", sp=None, start=None, rho=None, noise=None, select=False)
    points = len(training.frame.grid)
    labels = [
        label
        for label, term in formula.terms.items()
        if _t_is_open(options, bool(term.variables)) and points > 1
    ]
    random = set(labels)

    def sizes(t_sizes: Mapping[str, int], growths: Mapping[str, float]) -> dict[str, ChosenSizes]:
        among = min(max((t_sizes[label] for label in labels), default=1), points)
        return {
            label: ChosenSizes(
                min(t_sizes[label], points) if label in t_sizes else None,
                growths.get(label, 1.0),
                label in random,
                among if label in labels else None,
            )
            for label in formula.terms
        }

    def posed_with(t_sizes: Mapping[str, int], growths: Mapping[str, float]) -> Problem:
        posed = pose(formula, attrs.evolve(quick, sizes=sizes(t_sizes, growths)), training)
        return attrs.evolve(posed, is_probe=posed.family.linear)

    with collect_warnings(silent=True):
        # Until it is known which terms are random, all get the bases of random effects, whose costs are at stake.
        smallest = posed_with(dict.fromkeys(labels, LADDER[0]), {})
        if smallest.family.linear:
            quick = attrs.evolve(quick, max_iterations=_ROUGH_ITERATIONS)
        random = {each.term for each in smallest.design.placements if each.random}
        small = dict.fromkeys(labels, PROBE_SIZE)
        open_random = random.intersection(labels)
        small |= dict.fromkeys(open_random, affordable_random_size(smallest, small, open_random))
        if options.covariate_basis == "auto":
            growths, probe = choose_growths(smallest, lambda each: posed_with(small, each))
        else:
            growths, probe = {}, fit_problem(posed_with(small, {}))
        # A term that did not take the size has one of its own, or is constant over t.
        labels = [label for label in labels if _t_sizes(probe.posed())[label] == min(small[label], points)]
        final = probe.posed()
        if any((final.options.sizes or {})[label].growth != growth for label, growth in growths.items()):
            final = posed_with(small, growths)
        if options.rho is not None or options.noise is not None:
            final = attrs.evolve(final, layout=attrs.evolve(final.layout, orthogonal_functions=0))
        t_sizes, resolved = choose_t_sizes(probe, final, labels)
        chosen = sizes(small | t_sizes, growths)
        return {
            label: attrs.evolve(each, resolved=label in resolved) for label, each in chosen.items()
        }, probe


def smoothing_like(probe: Fitted, problem: Problem) -> Array | None:
    """Give the λ with which each penalty weighs its smoothest function as it did in the probe."""
    before, after = probe.design.penalties, problem.design.penalties
    if [each.name for each in before] != [each.name for each in after] or problem.noise:
        return None
    least = np.reshape(
        [np.min(own := each.level_diagonal(), where=own > 0, initial=np.inf) for each in (*before, *after)],
        (2, -1),
    )
    return probe.solution.factorisation.smoothing * least[0] / least[1]


def explanations(problem: Problem) -> list[str]:
    """Say which sizes were chosen, and why."""
    chosen, points, said = problem.options.sizes or {}, len(problem.training.frame.grid), []
    taken = {
        label: size
        for label, size in _t_sizes(problem).items()
        if label in chosen and chosen[label].t == size
    }
    for random, reason in _REASONS.items():
        listed = [
            f"{size} for {label}{' (one for each point)' * (size == points)}"
            for label, size in taken.items()
            if chosen[label].random == random
        ]
        said += [f"Functions of t: {', '.join(listed)}, {reason}."] * bool(listed)
    columns = {
        each.term: each.weights.shape[1] for each in problem.design.placements_of(0) if each.term in chosen
    }
    grown = [f"{size} for {label}" for label, size in columns.items() if chosen[label].growth > 1]
    return said + [
        f"Functions of the covariates: {', '.join(grown)}, as the default left too little room."
    ] * bool(grown)


def _t_is_open(options: Options, has_variables: bool) -> bool:
    if not has_variables:
        return is_auto(options.t_basis if options.intercept_basis is None else options.intercept_basis)
    # A size in t_basis holds wherever it is read, but a surface has a t margin of its own.
    return is_auto(options.t_basis) or (options.t_basis is not None and options.covariate_basis == "auto")


def _t_sizes(problem: Problem) -> dict[str, int]:
    points = len(problem.training.frame.grid)
    return {each.term: min(each.weights.shape[2], points) for each in problem.design.placements}
