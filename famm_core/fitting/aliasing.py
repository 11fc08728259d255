"""Unpenalised directions that the data cannot tell apart, found before they can break a factorisation."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix
from famm_core.design.design import Design, Placement
from famm_core.errors import ModelWarning, listing, warn
from famm_core.fitting.prior import Prior
from famm_core.protocols.parts import Direction
from famm_core.protocols.system import System

_ALIASED = (
    1e-11  # A direction is aliased if the earlier ones leave less than this share of its squared length.
)


def hold_aliased(
    design: Design, system: System, priors: Sequence[Prior]
) -> tuple[list[tuple[Placement, Direction]], int]:
    """Find the directions to hold at zero, warning of each term, and count those that stay unpenalised."""
    null = [
        (placement, design.direction(placement, vector, j))
        for placement, prior in zip(design.placements, priors, strict=True)
        for vector, j in prior.null_space()
    ]
    # Of two aliased directions the later is held at zero. Plain coefficients go first, so that they are kept.
    null.sort(key=lambda pair: (pair[0].random, pair[0].weights.shape[1] > 1))
    if not null:
        return [], 0
    gram, overlap = _null_products(system, [direction for _, direction in null])
    # Only the constraints that act on unpenalised directions matter. They can resolve an aliasing.
    overlap = overlap[np.sum(overlap**2, axis=1) > 1e-16]
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    overlap = overlap / lengths
    overlap /= np.linalg.norm(overlap, axis=1, keepdims=True)
    held = _dependent_columns(gram / np.outer(lengths, lengths) + overlap.T @ overlap)
    for term in dict.fromkeys(null[k][0].term for k in held):
        own = [k for k in held if null[k][0].term == term]
        rivals = dict.fromkeys(null[i][0].term for k in own for i in held[k])
        cause = f"cannot be told from {listing(rivals)}" if rivals else "has no data to determine it"
        warn(
            f"{term}: part of its unpenalised effect {cause}, so {len(own)} coefficient(s) are held at zero. "
            "Remove the redundant term or level, or centre a covariate that varies little about its mean.",
            ModelWarning,
        )
    return [null[k] for k in held], len(null) - len(overlap) - len(held)


def _null_products(system: System, directions: list[Direction]) -> tuple[Array, Array]:
    """Give N'Φ'WΦN and GN, where N has the `directions` as columns."""
    gram, overlap = np.zeros((len(directions),) * 2), np.zeros((len(system.constraints), len(directions)))
    members = {
        a: [k for k, each in enumerate(directions) if each.part == a]
        for a in {each.part for each in directions}
    }
    columns = {a: _as_columns([directions[k] for k in own]) for a, own in members.items()}
    for a, own in members.items():
        overlap[:, own] = system.constraint_rows([a]) @ columns[a]
        for b, others in members.items():
            cross = system.cross(a, b)
            product = columns[a].T @ (cross.sparse() if a and b else cross.dense()) @ columns[b]
            gram[np.ix_(own, others)] = product.toarray() if sparse.issparse(product) else product
    return gram, overlap


def _as_columns(directions: list[Direction]) -> Matrix:
    if directions[0].part == 0:
        return np.array([each.within_level for each in directions]).T
    rows = [sparse.csr_array(np.kron(each.over_levels, each.within_level)[None]) for each in directions]
    return sparse.csr_array(sparse.vstack(rows).T)


def _dependent_columns(gram: Array) -> dict[int, Array]:
    """Run a Cholesky factorisation in order, and give for each column that adds nothing those it depends on."""
    factor, kept, dependent = np.zeros_like(gram), [], {}
    for k in range(len(gram)):
        column = gram[k:, k] - factor[k:, :k] @ factor[k, :k]
        if column[0] > _ALIASED:
            factor[k:, k] = column / np.sqrt(column[0])
            kept.append(k)
        else:
            loadings = np.linalg.solve(factor[np.ix_(kept, kept)].T, factor[k, kept])
            dependent[k] = np.array(kept, int)[np.abs(loadings) > 1e-4]
    return dependent
