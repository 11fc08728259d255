"""Rough counts of arithmetic, which bound the sizes that are chosen.

They ask no solver, so that an answer does not depend on the machine or on what is installed.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from famm_core.planning.problem import Problem

_PASSES_OF_A_FAMILY = _FACTORISATIONS = 10
_PASSES_OF_A_BORDER = 100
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
    (fixed, *widths), layout = map(float, part_widths(problem, t_sizes)), problem.layout
    if not widths:
        return 0.0
    whole = _of_elimination(problem, fixed, widths)
    sizes = {
        t_sizes.get(each.term, each.weights.shape[2]) for each in problem.design.placements if each.random
    }
    if not layout.orthogonal_functions or len(sizes) > 1:
        return whole
    size, covariates = sizes.pop(), len(set(layout.parts[0].x_index)) + layout.gappy_curves
    coefficients = sum(part.levels * width for part, width in zip(layout.parts[1:], widths, strict=True))
    of_models = size * _of_elimination(problem, 0, [width / size for width in widths], sparing=True)
    # The summary and the plots still take a whole block of H⁻¹ for each level.
    of_levels = coefficients * (_PASSES_OF_A_BORDER * covariates + size * fixed / _FACTORISATIONS)
    return min(whole, of_models + of_levels + float(layout.missing_points) ** 3)


def _of_elimination(problem: Problem, fixed: float, widths: list[float], *, sparing: bool = False) -> float:
    """Count for eliminating the largest factor; if `sparing`, a factor in which it is nested fills nothing in."""
    parts, links = problem.design.parts[1:], problem.layout.links
    sizes = [part.levels * width for part, width in zip(parts, widths, strict=True)]
    largest = int(np.argmax(sizes))
    part, width, corner = parts[largest], widths[largest], sum(sizes) - sizes[largest]
    pairs = itertools.combinations(parts, 2)
    if sparing and all(
        own.shape[1] <= max(a.levels, b.levels) for own, (a, b) in zip(links, pairs, strict=True)
    ):
        corner = 0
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
