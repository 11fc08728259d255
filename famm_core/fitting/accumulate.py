"""One pass over the curves that turns them into statistics."""

import functools
import itertools
from collections.abc import Callable
from typing import Self, TypeAlias

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor
from famm_core.data.frame import Frame, on_common_grid, response_values
from famm_core.data.given_values import GivenValues, observation_weights
from famm_core.data.training import Training
from famm_core.design.design import Design
from famm_core.design.rows import Rows, cells_per_curve, project
from famm_core.errors import collect_warnings
from famm_core.fitting.autocorrelation import Autocorrelation
from famm_core.protocols.statistics import Statistics, Sums, pair_name


@attrs.frozen(eq=False)
class Working:
    """A batch's weighted least-squares problem, with weights ``curve_weights[i] * point_weights[i, l]``.

    Attributes
    ----------
    response : ndarray, shape (n, W)
        NaN where missing.
    curve_weights : ndarray, shape (n,)
    point_weights : ndarray, shape (1, W) or (n, W)
    shared : bool
        The point weights are one row, the same for every batch.
    """

    response: Array
    curve_weights: Array
    point_weights: Array
    shared: bool


WorkingModel: TypeAlias = Callable[[Frame, Rows], Working]


@attrs.frozen(eq=False)
class ObservedResponse:
    """The working model of a Gaussian fit: the response less its offset and ``Φ baseline``."""

    weights: GivenValues | None
    offset: GivenValues | None
    baseline: Array

    def __call__(self, batch: Frame, rows: Rows) -> Working:
        """Give a batch's problem."""
        y = response_values(batch)
        if self.baseline.any():
            fitted = rows.times(self.baseline)
            y = np.subtract(y, fitted, out=fitted)
        if self.offset is not None:
            y = y - self.offset.at(batch)
        weights = observation_weights(self.weights, batch)
        if self.weights is None or weights.shape[1] == 1:
            return Working(y, np.broadcast_to(weights[:, 0], len(y)), np.ones((1, y.shape[1])), shared=True)
        return Working(y, np.ones(len(y)), weights, shared=self.weights.separates(batch))


def accumulate(
    design: Design,
    training: Training,
    working: WorkingModel,
    autocorrelation: Autocorrelation | None = None,
) -> Statistics:
    """Add up the statistics of all batches."""
    frame = training.frame
    factored = isinstance(working, ObservedResponse) and training.complete.all()
    own_psi = autocorrelation is not None and not factored
    cells = cells_per_curve(design, frame, own_psi=own_psi, own_blocks=not factored)
    return Statistics.total(frame.map(functools.partial(_of_batch, design, working, autocorrelation), cells))


def _of_batch(design: Design, working: WorkingModel, ar1: Autocorrelation | None, batch: Frame) -> Statistics:
    with collect_warnings(silent=True):
        rows = Rows.of(design, batch)
    problem = working(batch, rows)
    complete = np.zeros(len(batch), bool)
    if (
        problem.shared
        and on_common_grid(batch)
        and not any(placement.per_point for placement in design.placements)
    ):
        complete = ~np.isnan(problem.response.sum(axis=1))
    pieces = []
    for chosen, kernel in ((complete, of_complete_curves), (~complete, of_other_curves)):
        if chosen.all():
            return kernel(rows, problem, batch.t, ar1)
        if chosen.any():
            some = attrs.evolve(
                problem, response=problem.response[chosen], curve_weights=problem.curve_weights[chosen]
            )
            pieces.append(kernel(rows.take(chosen), some, batch.t, ar1))
    return Statistics.total(pieces)


def of_complete_curves(rows: Rows, problem: Working, t: Array, ar1: Autocorrelation | None) -> Statistics:
    """Use Φ_r'WΦ_s = (X_r'AX_s) ⊗ (B_r'WB_s), where all curves share their points and point weights."""
    y, a, w = problem.response, problem.curve_weights, problem.point_weights
    psi, used = rows.psi, w > 0
    log_weights = np.log(w[used]).sum()
    if (w != 1).any():
        y, psi = y * np.sqrt(w), psi * np.sqrt(w)[..., None]
    if ar1 is not None:
        whiten = ar1.whitener(t, used)
        y, psi, log_weights = whiten(y), whiten(psi), log_weights + whiten.log_precision().sum()

    def moments(i: int, j: int) -> Array:
        x_i, x_j = rows.x[i] * a[:, None], rows.x[j]
        return (x_i.T @ x_j)[None] if i == 0 else x_i[:, :, None] * x_j[:, None]

    return Statistics(
        kernel=psi[0].T @ psi[0],
        moments=_by_pairs_of_levels(rows, moments),
        explicit=_nothing([part.width for part in rows.design.parts]),
        response=response_sums(rows, project(y, psi) * a[:, None]),
        square=float(a @ np.einsum("il,il->i", y, y)),
        count=int(np.count_nonzero(a) * used.sum()),
        log_weights=float(np.count_nonzero(a) * log_weights + used.sum() * np.log(a[a > 0]).sum()),
    )


@attrs.frozen(eq=False)
class OwnCurves:
    """Curves that each have their own weights: y and ψ, whitened, and the weights that are still to be applied."""

    y: Array
    psi: Array
    weights: Array
    used: Array
    log_weights: float

    @classmethod
    def of(cls, rows: Rows, problem: Working, t: Array, ar1: Autocorrelation | None) -> Self:
        """Put zeros in the gaps, and whiten. Without AR(1) the weights stay apart, so that ψ stays shared."""
        missing = np.isnan(problem.response)
        y = np.where(missing, 0, problem.response)
        w = np.where(missing, 0, problem.curve_weights[:, None] * problem.point_weights)
        used = w > 0
        log_weights = np.log(w[used & (w != 1)]).sum()
        if ar1 is None:
            return cls(y, rows.psi, w, used, float(log_weights))
        whiten, root = ar1.whitener(t, used), np.sqrt(w)
        log_weights += whiten.log_precision().sum()
        return cls(whiten(y * root), whiten(rows.psi * root[..., None]), used * 1.0, used, float(log_weights))

    def on_psi(self) -> Array:
        """Give each curve's ψ'Wy."""
        return project(self.weights * self.y, self.psi)

    def kernels(self) -> Array:
        """Give each curve's G = ψ'Wψ."""
        if len(self.psi) > 1:
            return (self.psi * self.weights[..., None]).transpose(0, 2, 1) @ self.psi
        psi, upper = self.psi[0], np.triu_indices(self.psi.shape[2])
        position = np.zeros((psi.shape[1],) * 2, np.intp)
        position[upper] = position.T[upper] = np.arange(len(upper[0]))
        return np.take(self.weights @ (psi[:, upper[0]] * psi[:, upper[1]]), position, axis=1)


def of_other_curves(rows: Rows, problem: Working, t: Array, ar1: Autocorrelation | None) -> Statistics:
    """Use Φ_r'WΦ_s = Σ_i (x_ri x_si') ⊗ G_i, with each curve's own G_i."""
    curves = OwnCurves.of(rows, problem, t, ar1)
    return Statistics(
        kernel=np.zeros((rows.design.t_size,) * 2),
        moments=_nothing([x.shape[1] for x in rows.x]),
        explicit=_by_pairs_of_levels(rows, functools.partial(_blocks, rows, curves.kernels())),
        response=response_sums(rows, curves.on_psi()),
        square=float(np.vdot(curves.weights * curves.y, curves.y)),
        count=int(curves.used.sum()),
        log_weights=curves.log_weights,
    )


def _blocks(rows: Rows, kernels: Array, i: int, j: int) -> Array:
    """Give each curve's block between parts `i` and `j`, or for the fixed effects the sum of them."""
    left, right = rows.design.parts[i], rows.design.parts[j]
    if i > 0:
        own = kernels[:, left.t_index] * rows.x[i][:, left.x_index, None]
        blocks = np.take(own, right.t_index, axis=2)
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


def _by_pairs_of_levels(rows: Rows, values: Callable[[int, int], Array]) -> dict[str, Sums]:
    parts = rows.design.parts
    return {
        pair_name(i, j): Sums.of(
            rows.codes[i] * parts[j].levels + rows.codes[j] if i else np.zeros(1, np.intp), values(i, j)
        )
        for i in range(len(parts))
        for j in range(i + 1)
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
