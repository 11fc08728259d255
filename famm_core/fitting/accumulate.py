"""One pass over the curves that turns them into statistics."""

import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor
from famm_core.data.frame import Frame, on_common_grid
from famm_core.data.training import Training
from famm_core.design.design import Design
from famm_core.design.rows import Rows, cells_per_curve, training_rows
from famm_core.design.splitting import orthogonal_functions
from famm_core.fitting.by_point import gram_by_point, is_quicker_by_point
from famm_core.fitting.kernels import ProductTables
from famm_core.fitting.noise import WHITE, CombinedNoise
from famm_core.fitting.whitening import Whitened
from famm_core.fitting.working_model import ObservedResponse, Working, WorkingModel
from famm_core.protocols.statistics import Gaps, Statistics, pair_name
from famm_core.protocols.sums import CurveSums, Sums


def accumulate(
    design: Design, training: Training, model: WorkingModel, noise: CombinedNoise = WHITE
) -> Statistics:
    """Add up the statistics of all batches."""
    frame = training.frame
    factored = isinstance(model, ObservedResponse) and training.complete.all()
    own_psi = noise.correlation is not None and not factored
    cells = cells_per_curve(design, frame, own_psi=own_psi, own_blocks=not factored)
    unweighted = isinstance(model, ObservedResponse) and model.weights is None
    tables = ProductTables(int(np.count_nonzero(~training.complete)) if unweighted else len(frame))
    of_others = functools.partial(of_other_curves, tables=tables, by_curve=_smaller_by_curve(design, frame))
    with_gaps = (
        isinstance(model, ObservedResponse)
        and not noise.models
        and orthogonal_functions(design, training) > 0
    )
    work = functools.partial(_of_batch, design, model, noise, of_others, with_gaps)
    return Statistics.total(frame.map(work, cells))


def _smaller_by_curve(design: Design, frame: Frame) -> list[int]:
    """List the grouping factors whose blocks with the fixed effects take less room by curve than by level."""
    fixed = design.parts[0].width
    return [
        a for a, part in enumerate(design.parts) if a and len(frame) * design.t_size < part.levels * fixed
    ]


def _of_batch(
    design: Design,
    model: WorkingModel,
    noise: CombinedNoise,
    of_others: Callable[[Whitened], Statistics],
    with_gaps: bool,
    batch: Frame,
) -> Statistics:
    rows = training_rows(design, batch)
    pieces = [
        of_complete_curves(curves)
        if shared
        else attrs.evolve(of_others(curves), gaps=_gaps(curves) if with_gaps else None)
        for _, curves, shared in split_by_sharing(rows, model(batch, rows), batch, noise)
    ]
    return pieces[0] if len(pieces) == 1 else Statistics.total(pieces)


def split_by_sharing(
    rows: Rows, working: Working, batch: Frame, noise: CombinedNoise
) -> Iterator[tuple[Array, Whitened, bool]]:
    """Give the curves that share their ψ'Wψ and then the others, each with their positions in the batch."""
    complete = np.zeros(len(batch), bool)
    if working.shared and on_common_grid(batch) and not rows.design.has_point_margins:
        complete = working.gapless
    for chosen, shared in ((complete, True), (~complete, False)):
        if chosen.all():
            yield np.arange(len(batch)), Whitened.of(rows, working, batch.t, noise), shared
        elif chosen.any():
            some = attrs.evolve(
                working, response=working.response[chosen], curve_weights=working.curve_weights[chosen]
            )
            yield np.flatnonzero(chosen), Whitened.of(rows.take(chosen), some, batch.t, noise), shared


def of_complete_curves(curves: Whitened) -> Statistics:
    """Use Φ_r'WΦ_s = (X_r'AX_s) ⊗ (B_r'WB_s), where the curves differ only in their weights A."""
    rows, psi = curves.plain_rows, curves.psi[0]

    def moments(i: int, j: int) -> Array:
        x_i, x_j = rows.x[i] * curves.weighting.curve_weights[:, None], rows.x[j]
        return (x_i.T @ x_j)[None] if i == 0 else x_i[:, :, None] * x_j[:, None]

    explicit = _nothing([part.width for part in rows.design.parts])
    return _statistics(curves, psi.T @ psi, _by_pairs_of_levels(rows, moments), explicit)


def of_other_curves(
    curves: Whitened, tables: ProductTables | None = None, by_curve: Collection[int] = ()
) -> Statistics:
    """Use Φ_r'WΦ_s = Σ_i (x_ri x_si') ⊗ G_i, with each curve's own G_i.

    For the parts in `by_curve`, the blocks with the fixed effects are left as that sum.
    """
    rows, explicit = curves.plain_rows, dict[str, Sums | CurveSums]()
    if curves.weighting.correlation is None and is_quicker_by_point(rows):
        explicit |= _by_pairs_of_levels(rows, lambda *_: gram_by_point(rows, curves.weighting.diagonal)[None])
    else:
        kernels, fixed = curves.kernels(tables or ProductTables()), rows.design.parts[0]
        for i in by_curve:
            products = _on_functions(rows, kernels, i)
            explicit[pair_name(i, 0)] = CurveSums(
                rows.codes[i], products, rows.x[0], fixed.x_index, fixed.t_index
            )
        explicit |= _by_pairs_of_levels(rows, functools.partial(_blocks, rows, kernels), without=explicit)
    return _statistics(
        curves, np.zeros((rows.design.t_size,) * 2), _nothing([x.shape[1] for x in rows.x]), explicit
    )


def _gaps(curves: Whitened) -> Gaps:
    """Describe curves whose observed points all have one weight."""
    rows, weighting = curves.plain_rows, curves.weighting
    roots, psi = (
        np.sqrt(weighting.curve_weights)[:, None],
        rows.psi[0] * np.sqrt(weighting.point_weights.max()),
    )
    owners, points = np.nonzero(~weighting.used)
    return Gaps(psi.T @ psi, tuple(x * roots for x in rows.x), np.array(rows.codes), owners, psi[points])


def _statistics(
    curves: Whitened, kernel: Array, moments: dict[str, Sums], explicit: Mapping[str, Sums | CurveSums]
) -> Statistics:
    return Statistics(
        kernel,
        moments,
        dict(explicit),
        response=response_sums(curves.plain_rows, curves.on_psi()),
        square=curves.square(),
        count=int(curves.weighting.counts.sum()),
        log_weights=curves.weighting.log_determinant(),
    )


def _on_functions(rows: Rows, kernels: Array, i: int) -> Array:
    """Give each curve's Φ'Wψ for the columns of part `i`."""
    part = rows.design.parts[i]
    products = np.take(kernels, part.t_index, axis=1)
    products *= rows.x[i][:, part.x_index, None]
    return products


def _blocks(rows: Rows, kernels: Array, i: int, j: int) -> Array:
    """Give each curve's block of Φ'WΦ between parts `i` and `j`; among the fixed effects, only their sum."""
    left, right = rows.design.parts[i], rows.design.parts[j]
    if i > 0:
        blocks = np.take(_on_functions(rows, kernels, i), right.t_index, axis=2)
        blocks *= rows.x[j][:, None, right.x_index]
        return blocks
    gram = np.empty((left.width, left.width))
    for r, s in itertools.combinations_with_replacement(rows.design.placements_of(0), 2):
        x_r, x_s, of_t = (
            rows.x[0][:, r.x_columns],
            rows.x[0][:, s.x_columns],
            kernels[:, r.t_columns, s.t_columns],
        )
        block = row_tensor(x_r, x_s).T @ of_t.reshape(len(of_t), -1)
        block = block.reshape(x_r.shape[1], x_s.shape[1], *of_t.shape[1:]).transpose(0, 2, 1, 3)
        gram[r.coefficients, s.coefficients] = block.reshape(r.width, s.width)
        gram[s.coefficients, r.coefficients] = gram[r.coefficients, s.coefficients].T
    return gram[None]


def _by_pairs_of_levels(
    rows: Rows, values: Callable[[int, int], Array], without: Collection[str] = ()
) -> dict[str, Sums]:
    parts = rows.design.parts
    return {
        pair_name(i, j): Sums.of(
            rows.codes[i] * parts[j].levels + rows.codes[j] if i else np.zeros(1, np.intp), values(i, j)
        )
        for i in range(len(parts))
        for j in range(i + 1)
        if pair_name(i, j) not in without
    }


def _nothing(widths: list[int]) -> dict[str, Sums]:
    return {
        pair_name(i, j): Sums(np.zeros(0, np.intp), np.zeros((0, widths[i], widths[j])))
        for i in range(len(widths))
        for j in range(i + 1)
    }


def response_sums(rows: Rows, on_psi: Array) -> tuple[Sums, ...]:
    """Give Φ'Wy by part and level, from each curve's ψ'Wy."""
    fixed, *random = rows.design.parts
    sums = [Sums(np.zeros(1, np.intp), (rows.x[0].T @ on_psi)[None, fixed.x_index, fixed.t_index])]
    for part, x, codes in zip(random, rows.x[1:], rows.codes[1:], strict=True):
        sums.append(Sums.of(codes, x[:, part.x_index] * on_psi[:, part.t_index]))
    return tuple(sums)
