"""The predictor and its variance at the points of any frame."""

import functools
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.frame import Frame
from famm_core.data.gathering import gather
from famm_core.data.given_values import GivenValues
from famm_core.design.design import Design, Placement
from famm_core.design.rows import Rows, cells_for_variances, cells_per_curve
from famm_core.errors import FammWarning, collect_warnings, warn
from famm_core.results.fitted import Fitted
from famm_core.results.level_variation import level_means
from famm_core.results.random_effects import new_level_covariance
from famm_core.results.satterthwaite import fixed_covariates


@attrs.frozen(eq=False)
class LinearPredictor:
    """The sum of some placements, and perhaps an offset, on a frame.

    Attributes
    ----------
    quiet : bool
        Whether to keep back the margins' warnings, as for the training data, of which the fit warned.
    """

    fit: Fitted
    frame: Frame
    placements: Sequence[Placement]
    offset: GivenValues | None
    quiet: bool

    @classmethod
    def of_training(cls, fit: Fitted) -> "LinearPredictor":
        """Give the whole predictor at the training points."""
        return cls(fit, fit.frame, fit.design.placements, fit.offset, quiet=True)

    def etas(self) -> Iterable[tuple[Frame, Array]]:
        """Give each batch with its n x W predictor."""
        work = functools.partial(
            _eta, self.fit.design, self.placements, self.fit.solution.coefficients, self.offset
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
        for batch, rows in self._rows(self.placements):
            unseen = [
                (placement, rows.codes[placement.part] < 0)
                for placement in self.placements
                if placement.random
            ]
            own = rows.variances(self.fit.covariance.blocks).clip(0)
            yield batch, own + self._prior_variance(rows, unseen) + self._mean_variance(rows)

    def freedoms(self) -> Iterable[tuple[Frame, Array]]:
        """Give each batch with the Satterthwaite degrees of freedom of its predictor's variance."""
        satterthwaite = self.fit.covariance.satterthwaite
        assert satterthwaite is not None
        for batch, rows in self._rows(self.placements):
            yield batch, satterthwaite.of_curves(fixed_covariates(rows, batch, self.placements), batch.t)

    def new_level_variances(self, placements: Sequence[Placement]) -> Iterable[tuple[Frame, Array]]:
        """Give each batch with the variance that random `placements` would add if its levels were new."""
        for batch, rows in self._rows(placements, levels=False):
            yield (
                batch,
                self._prior_variance(
                    rows, [(placement, np.ones(len(batch), bool)) for placement in placements]
                ),
            )

    def gather(
        self, pieces: Iterable[tuple[Frame, Array]], transform: Callable[[Array], Array] = np.asarray
    ) -> Curves:
        """Put batches of values together as curves, with NaN in the rows that the frame leaves out."""
        return gather(self.frame, ((batch, transform(values)) for batch, values in pieces))

    def _rows(self, placements: Sequence[Placement], *, levels: bool = True) -> Iterable[tuple[Frame, Rows]]:
        for batch in self.frame.batches(cells_for_variances(self.fit.design, self.frame)):
            with collect_warnings(silent=True):
                rows = Rows.of(self.fit.design, batch, placements, levels=levels)
            yield batch, rows

    def _mean_variance(self, rows: Rows) -> Array | float:
        """Give the variance of the known levels' mean, which the fixed effects hold and an unseen level lacks."""
        variance: Array | float = 0.0
        for means in level_means(self.fit) if any((codes < 0).any() for codes in rows.codes) else ():
            if used := [each for each in means.loadings if each in self.placements]:
                loadings = np.sum([means.loadings[each] for each in used], axis=0)
                variance += (rows.codes[used[0].part] < 0)[:, None] * _fixed_variances(rows, loadings)
        return variance

    def _prior_variance(self, rows: Rows, unseen: list[tuple[Placement, Array]]) -> Array:
        variance = np.zeros((len(rows.x[0]), rows.psi.shape[1]))
        # The placements of a part share their levels, and the columns of those that were left out are zero.
        for part, new in {placement.part: new for placement, new in unseen if new.any()}.items():
            codes = [np.where(new & (a == part), 0, -1) for a in range(len(rows.codes))]
            lookup = functools.partial(_for_each_level, new_level_covariance(self.fit, part))
            variance += attrs.evolve(rows, codes=codes).variances(lookup).clip(0)
        return variance


def _for_each_level(covariance: Array, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
    return covariance[None]


def _fixed_variances(rows: Rows, loadings: Array) -> Array:
    fixed = attrs.evolve(rows, x=[rows.x[0], *map(np.zeros_like, rows.x[1:])])
    return fixed.variances(lambda *_: (loadings @ loadings.T)[None])


def _eta(
    design: Design,
    placements: Sequence[Placement],
    coefficients: Array,
    offset: GivenValues | None,
    batch: Frame,
) -> tuple[Array, list[FammWarning]]:
    with collect_warnings(silent=True) as warnings:
        eta = Rows.of(design, batch, placements).times(coefficients)
    return eta if offset is None else eta + offset.at(batch), warnings
