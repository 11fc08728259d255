"""How much of the variation between a random effect's levels a basis in t would miss."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, sum_by
from famm_core.data.frame import subset
from famm_core.design.design import Placement
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.errors import collect_warnings
from famm_core.inference.population.groupings import level_positions
from famm_core.inference.tuning.bins import BinnedResiduals, Bins
from famm_core.protocols.basis import BoundBasis
from famm_core.results.fitted import Fitted
from famm_core.results.working import residual_model

_MOST_BINS, _MOST_LEVELS = 256, 1000


@attrs.frozen(eq=False, repr=False)
class LevelShapes:
    """Each level's mean residual curve, with zeros in its gaps, times the root of the points' mean `weight`."""

    centres: Array
    curves: Array
    seen: Array
    weight: float

    @classmethod
    def of(cls, fit: Fitted, placement: Placement) -> Self:
        """Make one pass over the curves of some of the levels."""
        design, bins, model = fit.design, Bins.of(fit.frame.grid, _MOST_BINS), residual_model(fit)
        step = design.parts[placement.part].levels // _MOST_LEVELS + 1
        positions = level_positions(fit, placement.part)
        chosen = subset(fit.frame, positions % step == positions[0] % step)
        (squares, products), points = np.zeros((2, positions.max() // step + 1, len(bins.centres))), 0
        for batch in chosen.batches(max(cells_per_curve(design, chosen), 2 * len(bins.centres))):
            rows = training_rows(design, batch)
            binned = BinnedResiduals.of(bins, model, batch, rows)
            x, codes = rows.x[placement.part][:, placement.x_columns], rows.codes[placement.part] // step
            x = x if x.shape[1] == 1 else np.ones((len(x), 1))  # A random smooth is judged by its mean.
            weighted_x = x * binned.curve_weights[:, None]
            squares += sum_by(codes, binned.weights * (weighted_x * x), len(squares))
            products += sum_by(codes, binned.weighted * weighted_x, len(products))
            points += batch.counts.sum()
        present, weight = squares.any(axis=1), float(squares.sum() / points)
        seen = squares[present] > 0
        means = np.divide(products[present], squares[present], out=np.zeros(seen.shape), where=seen)
        means -= seen * means.sum(axis=0) / seen.sum(axis=0).clip(1)
        return cls(bins.centres, means * np.sqrt(weight), seen, weight)

    def missed_by(self, basis: BoundBasis) -> float:
        """Give the variance beyond `basis`, from products of neighbours, to which white noise adds nothing."""
        with collect_warnings(silent=True):
            span = np.linalg.qr(basis.evaluate(self.centres))[0]
        rest = self.curves - self.curves @ span @ span.T
        both = self.seen[:, 1:] & self.seen[:, :-1]
        return float(np.sum(rest[:, 1:] * rest[:, :-1], where=both) / max(self.seen.sum(), 1))
