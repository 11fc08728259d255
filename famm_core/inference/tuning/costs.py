"""Rough counts of arithmetic, which bound the sizes that are chosen.

They ask no solver, so that an answer does not depend on the machine or on what is installed.
"""

from collections.abc import Mapping

import numpy as np

from famm_core.planning.problem import Problem

_PASSES_OF_A_FAMILY = 10
_FILL = 30  # of a sparse factor on a map, times levels^1.5


def part_widths(problem: Problem, t_sizes: Mapping[str, int]) -> list[int]:
    """Count each part's coefficients for a level, if some terms had other numbers of functions of t."""
    design = problem.design
    return [
        sum(
            each.weights.shape[1] * t_sizes.get(each.term, each.weights.shape[2])
            for each in design.placements_of(a)
        )
        for a in range(len(design.parts))
    ]


def of_random_effects(problem: Problem, t_sizes: Mapping[str, int]) -> float:
    """Count what the random effects add to one factorisation."""
    (fixed, *widths), parts = map(float, part_widths(problem, t_sizes)), problem.design.parts[1:]
    if not parts:
        return 0.0
    sizes = [part.levels * width for part, width in zip(parts, widths, strict=True)]
    largest = int(np.argmax(sizes))
    part, width, corner = parts[largest], widths[largest], sum(sizes) - sizes[largest]
    if part.precisions:
        return _FILL * part.levels**1.5 * width**3 + sizes[largest] * fixed**2 + corner**3
    distinct = problem.layout.distinct_levels[1 + largest] if len(parts) == 1 else part.levels
    return distinct * width * (fixed + sum(widths)) ** 2 + corner**3


def of_statistics(problem: Problem, t_sizes: Mapping[str, int]) -> float:
    """Count what the curves that cannot share ψ'Wψ cost in all."""
    design, training = problem.design, problem.training
    sizes = {each: t_sizes.get(each.term, each.weights.shape[2]) for each in design.placements}
    functions = sum({size for each, size in sizes.items()})
    functions += sum(size * each.weights.shape[1] for each, size in sizes.items() if each.per_point)
    shared = training.complete & (problem.family.linear and not design.has_point_margins)
    fixed = part_widths(problem, t_sizes)[0]
    once = float(training.frame.counts[~shared].sum()) * functions**2 + float(np.sum(~shared)) * fixed**2
    return once * (1 if problem.family.linear else _PASSES_OF_A_FAMILY)
