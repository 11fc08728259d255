"""Checks for bases."""

import numpy as np

from famm_core.design.spectra import NULL_EIGENVALUE
from famm_core.protocols.basis import Basis
from famm_core.testing.common import Check, named, reloaded, require, require_close

_X = np.linspace(0, 1, 60)


def basis_checks(basis: Basis) -> list[Check]:
    """List the checks of a basis of one variable."""
    return named([_shapes, _penalty, _rank, _subsets, _saving], basis)


def _shapes(basis: Basis) -> None:
    bound = basis.bind(_X)
    rows = bound.evaluate(np.r_[-0.1, _X, 1.1])
    require(rows.shape == (len(_X) + 2, len(bound.penalty)), "evaluate must give n x K values.")
    require(np.isfinite(rows).all(), "evaluate must be finite, also outside the training range.")
    require(np.linalg.matrix_rank(rows) == rows.shape[1], "The functions must be linearly independent.")


def _penalty(basis: Basis) -> None:
    penalty = basis.bind(_X).penalty
    require_close(penalty, penalty.T, "The penalty must be symmetric.")
    values = np.linalg.eigvalsh(penalty)
    require(values[0] >= -1e-9 * values[-1], "The penalty must be positive semi-definite.")


def _rank(basis: Basis) -> None:
    penalty = basis.bind(_X).penalty
    shares = np.abs(np.linalg.eigvalsh(penalty)) / (np.abs(penalty).sum(axis=1).max() or 1)
    unclear = (shares > NULL_EIGENVALUE / 100) & (shares < 10 * NULL_EIGENVALUE)
    require(not unclear.any(), "The penalty's rank must be clear: no eigenvalue near 1e-11 of the largest.")


def _subsets(basis: Basis) -> None:
    bound = basis.bind(_X)
    for rows in ([3], [40, 7, 7, 21]):
        require_close(
            bound.evaluate(_X[rows]), bound.evaluate(_X)[rows], "A row must depend on its point alone."
        )


def _saving(basis: Basis) -> None:
    bound = basis.bind(_X)
    require_close(reloaded(bound, basis).evaluate(_X), bound.evaluate(_X), "Loading changes the basis.")
