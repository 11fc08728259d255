"""A bounded, seeded sample of the training curves, with their fit and residuals."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, subset, width
from famm_core.design.rows import Rows, cells_per_curve, training_rows
from famm_core.protocols.term import GroupMargin
from famm_core.results.fitted import Fitted
from famm_core.results.points import standardised

_MOST_CURVES = 1000
_MOST_POINTS = 500_000
_MOST_CELLS = 20_000_000
_RUN = 4


@attrs.frozen(eq=False)
class Sample:
    """Some training curves as one batch, with their design and their n x W predictor."""

    fit: Fitted
    frame: Frame
    rows: Rows
    eta: Array

    @classmethod
    def of(cls, fit: Fitted, positions: Array | None = None) -> "Sample":
        """Take the curves at these positions in the training frame; by default as many as is quick."""
        frame = subset(fit.frame, _positions(fit) if positions is None else positions)
        rows = training_rows(fit.design, frame)
        eta = rows.times(fit.solution.coefficients)
        return cls(fit, frame, rows, eta if fit.offset is None else eta + fit.offset.at(frame))

    @property
    def t(self) -> Array:
        """The n x W points."""
        return np.broadcast_to(self.frame.t, self.eta.shape)

    @property
    def description(self) -> str:
        """Which curves these are."""
        count, total = len(self.frame), len(self.fit.frame)
        return f"all {total:,} curves" if count == total else f"a random {count:,} of {total:,} curves"

    def residuals(self, kind: str) -> Array:
        """Give n x W Pearson, deviance or quantile residuals, with NaN where there is no point."""
        return standardised(self.fit, kind, np.random.default_rng([0, 1]), self.frame, self.eta)


def _positions(fit: Fitted) -> Array:
    frame = fit.frame
    cells = cells_per_curve(fit.design, frame)
    most = max(min(_MOST_CURVES, _MOST_POINTS // width(frame), _MOST_CELLS // cells), 2 * _RUN)
    if len(frame) <= most:
        return np.arange(len(frame))
    # Runs of curves from one level, since only curves that share a level can show its pattern.
    rng = np.random.default_rng(0)
    order = rng.permutation(len(frame))
    margins = [placement.block.margin for placement in fit.design.placements]
    groups = [each for each in margins if isinstance(each, GroupMargin) and len(each.levels) < len(frame)]
    if groups:
        finest = max(groups, key=lambda margin: len(margin.levels))
        order = order[np.argsort(frame.positions(finest.group, finest.levels)[order], kind="stable")]
    runs = rng.choice(len(frame) // _RUN, most // _RUN, replace=False)
    return np.sort(order[(runs[:, None] * _RUN + np.arange(_RUN)).ravel()])
