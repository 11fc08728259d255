"""Bases in t that are orthogonal over the grid and have a diagonal penalty (Demmler and Reinsch).

With these, the fit of complete curves falls apart into a scalar model for each function. Terms of different
sizes stay orthogonal to each other if each takes the smoothest functions of one such basis.
"""

import itertools
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from famm_core.arrays import Array
from famm_core.design.spectra import TransformedBasis, orthonormal_factor, penalty_root
from famm_core.protocols.basis import BoundBasis

_LEAST_PIVOT = 1e-6  # of the largest


def orthogonal_factor(basis: BoundBasis, grid: Array, places: Array, span: tuple[Any, Any]) -> BoundBasis:
    """Make a basis orthogonal over the `grid`, from its smoothest function to its roughest.

    Each has the mean square 1 over the `places`. Scaled over the grid, one that lives between its points would be huge.
    """
    if hasattr(basis, "penalty_rows"):
        return orthonormal_factor(basis, places, span)
    rows, root = basis.evaluate(grid), penalty_root(basis.penalty)
    stacked, triangle = np.linalg.qr(np.vstack([root, rows / np.linalg.norm(rows, axis=0).max()]))
    pivots = np.abs(np.diag(triangle))
    if not len(root) or len(triangle) < root.shape[1] or pivots.min() < _LEAST_PIVOT * pivots.max():
        return orthonormal_factor(basis, places, span)
    # The two halves of an orthogonal matrix have the same singular vectors.
    _, roots, rotation = np.linalg.svd(stacked[: len(root)])
    transform, free = linalg.solve_triangular(triangle, rotation[::-1].T), len(triangle) - len(root)
    at_places = basis.evaluate(places)
    # What the penalty leaves free is put in order by its slopes: a constant, a line and so on.
    steps = np.diff(at_places @ transform[:, :free], axis=0)
    transform[:, :free] = transform[:, :free] @ np.linalg.eigh(steps.T @ steps)[1]
    lengths = np.sqrt(np.mean((at_places @ transform) ** 2, axis=0))
    eigenvalues = (np.append(np.zeros(free), roots[::-1]) / lengths) ** 2
    return TransformedBasis(
        basis, transform / lengths, eigenvalues / eigenvalues.max(), np.array(span), orthogonal=True
    )


def smoothest_functions(basis: TransformedBasis, size: int, places: Array | None = None) -> TransformedBasis:
    """Keep the first functions of an orthogonal basis. With `places`, penalise each by its slopes over those."""
    kept = attrs.evolve(basis, transform=basis.transform[:, :size])
    eigenvalues = basis.eigenvalues[:size]
    if places is not None:
        eigenvalues = np.sum(np.diff(kept.evaluate(places), axis=0) ** 2, axis=0)
        eigenvalues[eigenvalues < 1e-10 * eigenvalues.max()] = 0
    return attrs.evolve(kept, eigenvalues=eigenvalues / (eigenvalues.max() or 1))


def first_columns(bases: list[BoundBasis | None]) -> list[int]:
    """Place t margins side by side, but let those that are the first functions of another share its columns.

    Give each one's first column, and then the number of columns.
    """
    wholes = [
        each.basis if isinstance(each, TransformedBasis) and each.orthogonal else object() for each in bases
    ]
    widths: dict[int, int] = {}
    for whole, each in zip(wholes, bases, strict=True):
        widths[id(whole)] = max(widths.get(id(whole), 0), 1 if each is None else len(each.penalty))
    starts = dict(zip(widths, itertools.accumulate(widths.values(), initial=0), strict=False))
    return [*(starts[id(whole)] for whole in wholes), sum(widths.values())]
