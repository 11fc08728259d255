"""The pattern of a Cholesky factor, from the symmetric CSC pattern of its matrix alone.

A factor's own entries will not do, as the libraries leave out those that cancel or underflow.
"""

import itertools

import numpy as np
from scipy import sparse

from famm_core.extend import Array, Matrix

# A supernode may store this many zeros, and this share of its entries, to save the calls for another.
_FREE_ZEROS, _FREE_SHARE = 200, 0.05


def merge_twins(pattern: Matrix) -> tuple[Array, Matrix]:
    """Number the runs of neighbouring columns with the same rows, and give the pattern of those runs."""
    size, ones = pattern.shape[0], np.ones(pattern.nnz, np.int64)
    marks = sparse.csc_array((ones, pattern.indices, pattern.indptr), shape=pattern.shape)
    # Should unlike columns share a signature, their run would only store some zeros.
    signatures = marks.T @ np.random.default_rng(0).integers(1, 2**62 // size, size)
    runs = np.r_[0, np.cumsum(np.diff(signatures) != 0)]
    members = sparse.csr_array((np.ones(size), runs, np.arange(size + 1)))
    return runs, sparse.csc_array(members.T @ marks @ members)


def rows_below(pattern: Matrix) -> list[Array]:
    """Give each column's rows in the factor, below the diagonal.

    They are its own and those of its children, the columns whose first such row it is.
    """
    own = sparse.csc_array(sparse.tril(pattern, -1))
    own.sort_indices()
    inherited: dict[int, list[Array]] = {}
    below = []
    for column, (start, stop) in enumerate(itertools.pairwise(own.indptr.tolist())):
        rows = own.indices[start:stop]
        if column in inherited:
            rows = np.unique(np.concatenate([rows, *inherited.pop(column)]))
        if len(rows) > 1:
            inherited.setdefault(int(rows[0]), []).append(rows[1:])
        below.append(rows)
    return below


def postorder(pattern: Matrix) -> Array:
    """Reorder the columns, with no more fill, so that each comes straight after its descendants."""
    size = pattern.shape[0]
    parents = [int(rows[0]) if len(rows) else size for rows in rows_below(pattern)]
    counts = [1] * (size + 1)
    for column, parent in enumerate(parents):
        counts[parent] += counts[column]
    # Each subtree is placed just before its parent, or before the sibling that was placed last.
    places, free = [0] * size, [0] * size + [size]
    for column in reversed(range(size)):
        places[column] = free[column] = free[parents[column]] - 1
        free[parents[column]] -= counts[column]
    return np.argsort(places)


def supernodes_of(pattern: Matrix) -> tuple[Array, list[Array]]:
    """Cut the factor into runs of columns that are stored as dense blocks.

    Returns
    -------
    starts : ndarray
        Each supernode's first column, and the size.
    below : list of ndarray
        The rows below each.
    """
    runs, graph = merge_twins(pattern)
    widths, below = np.bincount(runs), rows_below(graph)
    owners = np.repeat(np.arange(len(below)), [len(rows) for rows in below])
    heights = np.bincount(owners, widths[np.concatenate(below)], len(below)).tolist()
    lasts, width, zeros = [], 0, 0.0
    for run, (own_width, rows) in enumerate(zip(widths.tolist(), below, strict=True)):
        width += own_width
        if len(rows) and rows[0] == run + 1:
            joint_height = int(widths[run + 1]) + heights[run + 1]
            zeros += width * (joint_height - heights[run])
            if zeros <= _FREE_ZEROS + _FREE_SHARE * width * (joint_height + width / 2):
                continue
        lasts.append(run)
        width, zeros = 0, 0.0
    edges, kept = np.r_[0, np.cumsum(widths)], np.concatenate([below[run] for run in lasts])
    columns = spans(edges[kept], widths[kept])
    cuts = np.cumsum([0, *(heights[run] for run in lasts)], dtype=int).tolist()
    return np.r_[0, edges[1:][lasts]], [columns[start:stop] for start, stop in itertools.pairwise(cuts)]


def spans(starts: Array, lengths: Array) -> Array:
    """Join the ranges of these starts and lengths."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
