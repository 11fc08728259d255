"""Binding the terms to the training data, and laying their blocks out as a design."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix
from famm_core.data.frame import Frame, subset, width
from famm_core.design.correlated import check_correlated, typical_precision
from famm_core.design.design import Design, Placement, columns_of
from famm_core.design.origins import with_origins
from famm_core.design.orthogonal import first_columns
from famm_core.design.penalty_weights import linear_weights, penalty_weights
from famm_core.design.rows import by_multiplier, margin_rows
from famm_core.design.spectra import TransformedBasis, spectrum, tensor_factor
from famm_core.errors import ModelError, PluginError, collect_warnings, concerning, warn
from famm_core.protocols.basis import BoundBasis
from famm_core.protocols.term import Block, CurveMargin, GroupMargin, Margin, PointMargin, Term

MAX_BLOCK_SIZE = 20_000


def lay_out(
    terms: Mapping[str, Term], blocks: Mapping[str, Sequence[Block]], data: Frame, select: bool
) -> Design:
    """Give each block its place. With `select`, what a covariate's penalties leave free gets a penalty too."""
    distinct = {id(block.t_basis): block.t_basis for each in blocks.values() for block in each}
    t_bases = [_diagonal(basis) for basis in distinct.values()]
    t_starts = first_columns(t_bases)
    groups: list[GroupMargin] = []
    placements: list[Placement] = []
    for label, block in ((label, block) for label, each in blocks.items() for block in each):
        t_basis, part = list(distinct).index(id(block.t_basis)), _part_of(block, groups)
        with concerning(label), collect_warnings(silent=True):
            rotation, weights, coupling, precision = _penalise(block, t_bases[t_basis], data)
            centring = _centring(block, rotation, data) if block.centred else None
        with concerning(label):
            given = _given_smoothing(block, weights)
        # A λ of zero is no penalty at all, and must not count in the rank of the prior.
        active = (weights.any(axis=(1, 2)) | coupling.any(axis=1)) & (given != 0)
        weights, coupling, given = weights[active], coupling[active], given[active]
        free = np.asarray(~weights.any(axis=0) & ~coupling.any(axis=0))
        if select and terms[label].variables and free.any():
            weights, coupling = (
                np.vstack([weights, free[None]]),
                np.vstack([coupling, np.zeros(free.shape[1])]),
            )
            given = np.append(given, np.nan)
        before = [placement for placement in placements if placement.part == part]
        start, x_start = (before[-1].coefficients.stop, before[-1].x_columns.stop) if before else (0, 0)
        t_start = t_starts[t_basis]
        if isinstance(columns_of(block.margin), PointMargin):
            t_start = max([t_starts[-1], *(placement.t_columns.stop for placement in placements)])
        placements.append(
            Placement(
                label,
                block,
                part,
                start,
                x_start,
                t_start,
                t_basis,
                rotation,
                weights,
                coupling,
                precision,
                centring,
                None if np.isnan(given).all() else tuple(given.tolist()),
            )
        )
    variables = {label: tuple(terms[label].variables) for label in blocks}
    design = Design(
        tuple(placements), tuple(t_bases), variables, {label: terms[label].label for label in blocks}
    )
    for each in design.correlated:
        check_correlated(each)
    return with_origins(design, data)


def check_block_size(coefficients: int) -> None:
    """Refuse a fixed block that is too large. A term may ask before it builds bases that take long.

    Parameters
    ----------
    coefficients : int
        The least number that the block will have.
    """
    if coefficients > MAX_BLOCK_SIZE:
        raise ModelError(
            f"It has {coefficients:,} coefficients or more; the limit is {MAX_BLOCK_SIZE:,}. Lower k."
        )


def _diagonal(basis: BoundBasis | None) -> BoundBasis | None:
    return basis if basis is None or isinstance(basis, TransformedBasis) else tensor_factor(basis, local=True)


def _part_of(block: Block, groups: list[GroupMargin]) -> int:
    margin = block.margin
    if not isinstance(margin, GroupMargin):
        return 0
    for index, known in enumerate(groups):
        if known.group == margin.group and np.array_equal(known.levels, margin.levels):
            return index + 1
    groups.append(margin)
    return len(groups)


def _penalise(
    block: Block, t_basis: BoundBasis | None, data: Frame
) -> tuple[Array | None, Array, Array, Matrix]:
    """Give a block's rotation, diagonal weights, coupling and precision, as `Placement` describes them."""
    margin, columns, rotation = block.margin, columns_of(block.margin), None
    along_t = np.zeros(1) if t_basis is None else np.diag(t_basis.penalty)
    eigenvalues: list[Array] = []
    if columns is not None:
        eigenvalues, rotation = _spectra(columns, len(along_t), data)
    local = [*((columns and columns.local_weights()) or [None] * len(eigenvalues))]
    eigenvalues, local = [*eigenvalues, along_t], [*local, getattr(t_basis, "local_weights", None)]
    if not isinstance(margin, GroupMargin):
        weights = penalty_weights(block.penalty, eigenvalues, local)
        return rotation, weights, np.zeros((len(weights), len(along_t))), None
    weights = penalty_weights(block.penalty, [np.ones(1), *eigenvalues], [None, *local])
    precision = (
        margin.precision if margin.precision_model is None else typical_precision(margin.precision_model)
    )
    if weights.shape[1] > 1 and (block.centred or precision is not None or not weights.any(axis=0).all()):
        raise ModelError(
            "A random effect with several columns needs independent levels, no centring, and a penalty of full rank."
        )
    if precision is None:
        return rotation, weights, np.zeros((len(weights), len(along_t))), None
    precision = sparse.csr_array(precision, dtype=float)
    if precision.shape != (len(margin.levels),) * 2 or not precision.count_nonzero():
        raise ModelError(
            f"The precision must be a non-zero matrix with a row for each of {len(margin.levels)} levels."
        )
    weights, coupling = linear_weights(block.penalty, along_t, local[-1])
    return rotation, weights, coupling, precision / abs(precision).sum(axis=1).max()


def _given_smoothing(block: Block, weights: Array) -> Array:
    """Give the λ that a block or its t margin fixes for each penalty, and NaN for the others."""
    if block.smoothing is not None:
        if len(block.smoothing) != len(weights):
            raise ModelError("sp needs a penalty for each margin. Use the default penalty, or the fit's sp=.")
        return np.array(block.smoothing)
    along_t = getattr(block.t_basis, "smoothing", None)
    if along_t is not None and (isinstance(block.margin, GroupMargin) or block.margin.penalties()):
        warn(
            "As in pffr, the sp of a t_basis does not reach a term with several penalties, so they are estimated."
        )
        along_t = None
    return np.full(len(weights), np.nan if along_t is None else along_t)


def _spectra(margin: Margin, t_size: int, data: Frame) -> tuple[list[Array], Array | None]:
    if not isinstance(margin, CurveMargin | PointMargin):
        raise PluginError(f"{type(margin).__name__} must subclass CurveMargin, PointMargin or GroupMargin.")
    spectra = [spectrum(penalty) for penalty in margin.penalties() or ()]
    size = int(np.prod([len(values) for values, _ in spectra], dtype=float))
    check_block_size(size * t_size)
    columns = margin_rows(margin, subset(data, slice(1))).shape[-1]
    if not spectra:
        return [np.zeros(columns)], None
    if columns != size:
        raise PluginError(f"Its margin has {columns} columns but penalties for {size}. Make them agree.")
    rotation = functools.reduce(np.kron, [vectors for _, vectors in spectra])
    return [values for values, _ in spectra], None if np.array_equal(rotation, np.eye(size)) else rotation


def _centring(block: Block, rotation: Array | None, data: Frame) -> Array | None:
    """Give the unit vector of a margin's sums over the observed points, unless they are zero already."""
    margin = block.margin
    if isinstance(margin, GroupMargin):
        positions = data.positions(margin.group, margin.levels)
        sums = np.bincount(positions, data.counts * _in_level(block, data), len(margin.levels))
        return sums / np.linalg.norm(sums)
    cells = 16 * width(data) if isinstance(margin, PointMargin) else 1
    sums, magnitudes = np.asarray(sum(data.map(functools.partial(_column_sums, block), cells)))
    if np.linalg.norm(sums) <= 1e-9 * np.linalg.norm(magnitudes):
        return None
    sums = sums if rotation is None else sums @ rotation
    return sums / np.linalg.norm(sums)


def _column_sums(block: Block, batch: Frame) -> Array:
    rows = margin_rows(block.margin, batch)
    counts = batch.counts if rows.ndim == 2 else batch.observed
    weights = (counts.T * _in_level(block, batch)).T
    return np.array([np.tensordot(weights, each, weights.ndim) for each in (rows, np.abs(rows))])


def _in_level(block: Block, data: Frame) -> Array:
    """Mark the curves over which a block is centred.

    A number in ``by`` gives no weights: with a mean near zero, they would constrain the differences
    between effects instead of their level, and no other term could make up for that.
    """
    return by_multiplier(None if block.by is None or block.by.levels is None else block.by, data)
