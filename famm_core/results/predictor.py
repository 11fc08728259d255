"""The predictor and its variance at the points of any frame."""

import functools
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves, with_values
from famm_core.data.frame import Frame, response_curves, row_numbers, table_of, width
from famm_core.data.pointwise import Pointwise
from famm_core.design.design import Design, Strip
from famm_core.design.rows import Rows, cells_for_variances, cells_per_curve
from famm_core.errors import FammWarning, collect_warnings, warn
from famm_core.results.fitted import Fitted
from famm_core.results.random_effects import new_level_covariance


@attrs.frozen(eq=False)
class Predictor:
    """The sum of some strips, and perhaps an offset, on a frame.

    Attributes
    ----------
    quiet : bool
        Whether to keep back the margins' warnings, as for the training data, of which the fit warned.
    """

    fit: Fitted
    frame: Frame
    strips: Sequence[Strip]
    offset: Pointwise | None
    quiet: bool

    @classmethod
    def of_training(cls, fit: Fitted) -> "Predictor":
        """Give the whole predictor at the training points."""
        return cls(fit, fit.frame, fit.design.strips, fit.offset, quiet=True)

    def etas(self) -> Iterable[tuple[Frame, Array]]:
        """Give each batch with its n x W predictor."""
        work = functools.partial(
            _eta, self.fit.design, self.strips, self.fit.solution.coefficients, self.offset
        )
        cells = cells_per_curve(self.fit.design, self.frame)
        for batch, (eta, warnings) in zip(
            self.frame.batches(cells), self.frame.map(work, cells), strict=True
        ):
            for warning in () if self.quiet else warnings:
                warn(str(warning), type(warning))
            yield batch, eta

    def variances(self) -> Iterable[tuple[Frame, Array]]:
        """Give each batch with the variance of its predictor. An unseen level brings its prior variance."""
        for batch, rows in self._rows(self.strips):
            unseen = [(strip, rows.codes[strip.part] < 0) for strip in self.strips if strip.random]
            yield (
                batch,
                rows.variances(self.fit.covariance.blocks).clip(0) + self._prior_variance(rows, unseen),
            )

    def new_level_variances(self, strips: Sequence[Strip]) -> Iterable[tuple[Frame, Array]]:
        """Give each batch with the variance that random `strips` would add if its levels were new."""
        for batch, rows in self._rows(strips, levels=False):
            yield batch, self._prior_variance(rows, [(strip, np.ones(len(batch), bool)) for strip in strips])

    def gather(
        self, pieces: Iterable[tuple[Frame, Array]], transform: Callable[[Array], Array] = np.asarray
    ) -> Curves:
        """Put batches of values together as curves, with NaN in the rows that the frame leaves out."""
        padded = np.full((table_of(self.frame).size or 0, width(self.frame)), np.nan)
        for batch, values in pieces:
            padded[row_numbers(batch), : values.shape[1]] = transform(values)
        response = response_curves(self.frame)
        return Curves(padded, self.frame.grid) if response is None else with_values(response, padded)

    def _rows(self, strips: Sequence[Strip], *, levels: bool = True) -> Iterable[tuple[Frame, Rows]]:
        for batch in self.frame.batches(cells_for_variances(self.fit.design, self.frame)):
            with collect_warnings(silent=True):
                rows = Rows.of(self.fit.design, batch, strips, levels=levels)
            yield batch, rows

    def _prior_variance(self, rows: Rows, unseen: list[tuple[Strip, Array]]) -> Array:
        variance = np.zeros((len(rows.x[0]), rows.psi.shape[1]))
        for strip, new in unseen:
            if new.any():
                psi = rows.psi[..., strip.t_columns]
                along_t = np.sum(psi @ new_level_covariance(self.fit, strip) * psi, axis=2)
                variance += new[:, None] * rows.x[strip.part][:, strip.x_columns] ** 2 * along_t
        return variance


def _eta(
    design: Design, strips: Sequence[Strip], coefficients: Array, offset: Pointwise | None, batch: Frame
) -> tuple[Array, list[FammWarning]]:
    with collect_warnings(silent=True) as warnings:
        eta = Rows.of(design, batch, strips).times(coefficients)
    return eta if offset is None else eta + offset.at(batch), warnings
