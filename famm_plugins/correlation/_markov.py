"""Sparse precisions, in which a level depends on its neighbours alone."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from famm_core import DataError, ModelError
from famm_core.extend import as_floats, listing, warn, whole_number
from famm_plugins.correlation._precision import (
    Levels,
    Precision,
    distinct_labels,
    is_unlabelled,
    label,
    read_square,
    symmetric,
)

_MOST_LEVELS = 10**7


def car(neighbours: Any, rho: float = 1.0) -> Precision:
    """Build the conditional autoregression ``D - ρW``, for adjacency W with row sums D.

    Parameters
    ----------
    neighbours : mapping, list of lists, array_like, sparse matrix or DataFrame
        Each label's neighbours' labels; each level's neighbours' positions, from 0; or an adjacency
        matrix, which may hold weights. A level with no neighbours gets an independent effect of unit
        precision, with a warning.
    rho : float, optional
        1 for the intrinsic model; above -1 and below 1 for a proper one.

    Returns
    -------
    Precision

    Examples
    --------
    >>> car({"a": ["b"], "b": ["a"]}, rho=0.5).matrix.toarray()
    array([[ 1. , -0.5],
           [-0.5,  1. ]])
    """
    if not isinstance(rho, Real) or not -1 < rho <= 1:
        raise ModelError(f"rho is {rho!r}. Give 1 for an intrinsic CAR, or a number between -1 and 1.")
    adjacency, levels = _adjacency(neighbours)
    if adjacency.diagonal().any():
        own = label(levels, int(np.flatnonzero(adjacency.diagonal())[0]))
        raise DataError(f"Level {own} is its own neighbour. Remove that link, or zero the matrix's diagonal.")
    degrees = adjacency.sum(axis=1)
    islands = np.flatnonzero(degrees == 0)
    if islands.size:
        warn(
            f"{islands.size} level(s) have no neighbours ({listing(label(levels, i) for i in islands)}), so "
            "each gets an independent effect. Link them to others if they should borrow strength."
        )
        degrees[islands] = 1
    return Precision(sparse.csr_array(sparse.diags(degrees) - float(rho) * adjacency), levels)


def ar1(size_or_positions: Any, rho: float) -> Precision:
    """Build the inverse of the correlation ``ρ^|p_i - p_j|``.

    Parameters
    ----------
    size_or_positions : int or array_like
        The number of equally spaced levels; or their distinct positions p, in any order, which also
        label them. A Series is labelled by its index instead, if it has one.
    rho : float
        The correlation at distance 1, between -1 and 1. If negative, the distances must be whole.

    Returns
    -------
    Precision
    """
    if not isinstance(rho, Real) or not -1 < rho < 1:
        raise ModelError(f"rho is {rho!r}. Give a number between -1 and 1; for 1, use random_walk().")
    levels = None
    if np.ndim(size_or_positions) == 0:
        positions = np.arange(whole_number(size_or_positions, "size", 1, _MOST_LEVELS), dtype=float)
    else:
        positions = as_floats(size_or_positions, "positions")
        if positions.ndim != 1 or not positions.size or not np.isfinite(positions).all():
            raise DataError("positions must be a vector of finite numbers. Give one for each level.")
        levels = distinct_labels(size_or_positions, "positions")
        if isinstance(size_or_positions, pd.Series) and not is_unlabelled(size_or_positions.index):
            levels = distinct_labels(size_or_positions.index, "positions")
    order = np.argsort(positions)
    gaps = np.diff(positions[order])
    if rho < 0 and (gaps % 1).any():
        raise ModelError(f"rho is {rho:g}, but a negative correlation needs whole distances. Rescale them.")
    links = float(rho) ** gaps
    if (np.abs(links) > 1 - 1e-10).any():
        raise DataError("Two positions are so close that their effects are equal. Merge them, or lower rho.")
    # Each level, less what the one before predicts, is independent of the others.
    scale = 1 / np.sqrt(1 - links**2)
    entries = np.concatenate([[1], scale, -links * scale])
    steps = np.arange(len(order))
    innovations = sparse.csr_array((entries, (np.append(steps, steps[1:]), np.append(order, order[:-1]))))
    return Precision(sparse.csr_array(innovations.T @ innovations), levels)


def random_walk(size: int, order: int = 1) -> Precision:
    """Build the improper precision ``D'D``, where D takes differences of successive levels.

    Parameters
    ----------
    size : int
        The number of equally spaced levels.
    order : int, optional
        1 shrinks the effects towards a constant, 2 towards a line, and so on.

    Returns
    -------
    Precision
    """
    order = whole_number(order, "order", 1, 10)
    size = whole_number(size, "size", order + 1, _MOST_LEVELS)
    differences = sparse.csr_array(sparse.identity(size))
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return Precision(sparse.csr_array(differences.T @ differences))


def _adjacency(neighbours: Any) -> tuple[sparse.csr_array, Levels]:
    if isinstance(neighbours, Mapping | pd.Series):
        levels = distinct_labels(neighbours.keys(), "The neighbour list")
        return _from_lists([listed for _, listed in neighbours.items()], levels), levels
    # A level has fewer neighbours than there are levels, so n lists of n entries can only be a matrix.
    if isinstance(neighbours, list | tuple) and any(
        len(_listed(row)) != len(neighbours) for row in neighbours
    ):
        return _from_lists(list(neighbours), None), None
    name = "The adjacency matrix"
    matrix, labels = read_square(neighbours, name)
    if (matrix.data < 0).any():
        raise DataError(f"{name} has negative entries. If it is a precision, pass it to as_precision().")
    return symmetric(matrix, labels, name), labels


def _listed(entry: Any) -> list[Any]:
    if isinstance(entry, np.ndarray):
        return entry.ravel().tolist()
    if entry is None:
        return []
    return list(entry) if isinstance(entry, Iterable) and not isinstance(entry, str) else [entry]


def _from_lists(lists: list[Any], levels: Levels) -> sparse.csr_array:
    if not lists:
        raise DataError("The neighbour list is empty. Give an entry for each level.")
    position = {level: i for i, level in enumerate(levels or range(len(lists)))}
    links = set()
    for i, entry in enumerate(lists):
        for neighbour in _listed(entry):
            try:
                links.add((i, position[neighbour]))
            except (KeyError, TypeError):
                remedy = (
                    "Give it an entry too." if levels else f"Count the levels from 0 to {len(lists) - 1}."
                )
                raise DataError(
                    f"Level {label(levels, i)} has the neighbour {neighbour!r}, which is no level. {remedy}"
                ) from None
    one_way = [(i, j) for i, j in links if (j, i) not in links]
    if one_way:
        a, b = (label(levels, i) for i in min(one_way))
        raise DataError(f"Level {a} lists {b} as a neighbour, but {b} does not list {a}. List both ways.")
    rows, columns = np.array(list(links), dtype=int).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(lists), len(lists)))
