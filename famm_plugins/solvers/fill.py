"""Guesses at what an elimination fills in, made without analysing the matrix."""

import itertools

import numpy as np
from scipy import sparse

from famm_core.extend import Array, Layout


def expected_fill(layout: Layout) -> tuple[float, float]:
    """Give the entries of the random effects' factor, and the operations that computing it takes.

    The largest factor goes first. Its levels cost what they touch, and the smaller factors' levels
    that they connect fill in completely. Correlated levels add the fill of a planar graph.
    """
    parts = layout.parts[1:]
    widths, first, reach, cliques = linked_levels(layout, 1 + int(np.argmax([part.size for part in parts])))
    heights, cliques = widths + reach, cliques * bool(layout.links)
    entries = np.sum(cliques**2) / 2 + np.sum((widths * heights)[first])
    operations = np.sum(cliques**3) / 3 + np.sum((widths * heights**2)[first])
    for part in (part for part in parts if part.precisions):
        degree = max(precision.nnz for precision in part.precisions) / part.levels
        separator = min(part.levels, degree / 5 * np.sqrt(part.levels)) * part.width
        entries += min(part.size**2 / 2, 2 * separator**2 * np.log2(part.levels + 1))
        operations += min(part.size**3 / 3, 20 * separator**3)
    return float(entries), float(operations)


def largest_independent(layout: Layout) -> int | None:
    """Give the random part with the most coefficients among those whose levels no precision ties together."""
    candidates = [index for index, part in enumerate(layout.parts) if index and not part.precisions]
    return max(candidates, key=lambda index: layout.parts[index].size, default=None)


def nested_pair(layout: Layout, part: int) -> tuple[int, int] | None:
    """Give the largest inner and outer part, one of them `part`, such that each inner level lies in one outer one."""
    pairs = itertools.combinations(range(1, len(layout.parts)), 2)
    found = [
        (pair[side], pair[1 - side])
        for pair, links in zip(pairs, layout.links, strict=False)
        if part in pair and not any(layout.parts[each].precisions for each in pair)
        for side in (0, 1)
        if np.bincount(links[side]).max() == 1
    ]
    return max(found, key=lambda pair: sum(layout.parts[each].size for each in pair), default=None)


def linked_levels(layout: Layout, eliminated: int | None) -> tuple[Array, Array, Array, Array]:
    """Describe what eliminating one part's levels leaves, by the links through curves alone.

    Give each level's width, whether it is of that part, and the widths that it is linked to; and for each set
    of linked levels the widths that remain.
    """
    parts = layout.parts[1:]
    levels = [part.levels for part in parts]
    widths = np.repeat([float(part.width) for part in parts], levels)
    first = np.repeat(np.arange(1, len(layout.parts)) == eliminated, levels)
    if not layout.links:
        return widths, first, 0 * widths, np.sum(widths[~first], keepdims=True)
    from scipy.sparse.csgraph import connected_components

    left, right = np.hstack(layout.links).astype(np.intc)
    graph = sparse.csr_array((np.ones(len(left)), (left, right)), shape=(len(widths),) * 2)
    sets = connected_components(graph, directed=False)[1]
    return widths, first, (graph + graph.T) @ widths, np.bincount(sets, widths * ~first)
