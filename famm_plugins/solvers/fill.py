"""A guess at the size of a sparse Cholesky factor, made without analysing the matrix."""

import numpy as np
from scipy import sparse

from famm_core.extend import Layout


def expected_fill(layout: Layout) -> tuple[float, float]:
    """Give the entries of the random effects' factor, and the operations that computing it takes.

    The largest factor goes first. Its levels cost what they touch, and the smaller factors' levels
    that they connect fill in completely. Correlated levels add the fill of a planar graph.
    """
    parts = layout.parts[1:]
    widths = np.repeat([float(part.width) for part in parts], [part.levels for part in parts])
    largest = max(parts, key=lambda part: part.size)
    first = np.repeat([part is largest for part in parts], [part.levels for part in parts])
    heights = widths.copy()
    entries = operations = 0.0
    if layout.links:
        from scipy.sparse.csgraph import connected_components

        left, right = np.hstack(layout.links).astype(np.intc)
        graph = sparse.csr_array((np.ones(len(left)), (left, right)), shape=(len(widths),) * 2)
        heights += (graph + graph.T) @ widths
        cliques = np.bincount(connected_components(graph, directed=False)[1], widths * ~first)
        entries, operations = np.sum(cliques**2) / 2, np.sum(cliques**3) / 3
    entries += np.sum((widths * heights)[first])
    operations += np.sum((widths * heights**2)[first])
    for part in (part for part in parts if part.precisions):
        degree = max(precision.nnz for precision in part.precisions) / part.levels
        separator = min(part.levels, degree / 5 * np.sqrt(part.levels)) * part.width
        entries += min(part.size**2 / 2, 2 * separator**2 * np.log2(part.levels + 1))
        operations += min(part.size**3 / 3, 20 * separator**3)
    return float(entries), float(operations)
