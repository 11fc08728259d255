"""Estimating the noise: its parameters by restricted likelihood, and its variance function from the residuals."""

from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.rows import batches_for_variances
from famm_core.errors import ModelWarning, PluginError, warn
from famm_core.fitting.noise import CombinedNoise
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem

_TOLERANCE = 1e-3  # of a parameter, on its search scale
_AT_BOUND = 0.01  # A search that ends this near a bound has been stopped by it.
_FIRST_STEP = 0.5  # of a search in several parameters
_MOST_BINS = 2000  # of t, for the residuals of irregular curves


@attrs.frozen(eq=False, repr=False)
class UnknownParameters:
    """The noise's parameters that are to be estimated, as positions on their models' search scales.

    Attributes
    ----------
    owners : dict
        For each name, the position of its model among the noise's.
    """

    owners: dict[str, int]
    least: Array
    typical: Array
    greatest: Array

    @classmethod
    def of(cls, noise: CombinedNoise) -> Self:
        """Ask the models, before any parameter has been set."""
        owners, positions = {}, []
        for number, model in enumerate(noise.models):
            for name, values in model.unknown_parameters().items():
                with np.errstate(all="ignore"):
                    least, typical, greatest = map(model.to_search_scale, values)
                if not (-np.inf < least <= typical <= greatest < np.inf):
                    raise PluginError(
                        f"{type(model).__name__} gives {name} the least, typical and greatest values {values}. "
                        "They must rise, and be finite on its search scale, which is by default the logarithm."
                    )
                owners[name] = number
                positions.append((least, typical, greatest))
        return cls(owners, *np.reshape(positions, (-1, 3)).T)

    def placed(self, noise: CombinedNoise, positions: Array) -> CombinedNoise:
        """Give `noise` with the parameters at these positions."""
        values = {
            name: noise.models[owner].from_search_scale(position)
            for (name, owner), position in zip(self.owners.items(), positions, strict=True)
        }
        return noise.with_parameters(values, self.owners)

    def search(self, criterion: Callable[[Array], float], start: Array) -> bool:
        """Minimise a criterion of the positions, which keeps its own best, and tell whether that converged."""
        from scipy import optimize

        if len(start) == 1:
            bounds, options = (self.least[0], self.greatest[0]), {"xatol": _TOLERANCE}
            return optimize.minimize_scalar(
                lambda position: criterion(np.array([position])),
                bounds=bounds,
                method="bounded",
                options=options,
            ).success
        inwards = np.where(start > (self.least + self.greatest) / 2, -_FIRST_STEP, _FIRST_STEP)
        simplex = np.vstack([start, start + np.diag(inwards)])
        return optimize.minimize(
            criterion,
            start,
            method="Nelder-Mead",
            bounds=optimize.Bounds(self.least, self.greatest),
            options={"xatol": _TOLERANCE, "fatol": _TOLERANCE, "initial_simplex": simplex},
        ).success

    def warn_of_bounds(self, noise: CombinedNoise, positions: Array) -> None:
        """Warn of each parameter that a bound stopped, unless that bound is its typical value."""
        for k, (name, owner) in enumerate(self.owners.items()):
            bounds = [bound for bound in (self.least[k], self.greatest[k]) if bound != self.typical[k]]
            if any(abs(positions[k] - bound) < _AT_BOUND for bound in bounds):
                warn(
                    f"{name} stopped at its bound, {getattr(noise.models[owner], name):.3g}, so this noise model "
                    "does not suit the residuals. Add re(curve) for smooth residuals.",
                    ModelWarning,
                )


def residual_sums(problem: Problem, solution: Solution) -> tuple[Array, Array, Array]:
    """Give points of t, the weighted squared residuals at each, and their count less their leverages."""
    from famm_core.fitting.reweighting import Observations, unscaled_variances

    training, grid = problem.training, problem.training.frame.grid
    edges = grid[:: len(grid) // _MOST_BINS + 1]
    sums = np.zeros((4, len(edges)))
    for batch, rows in batches_for_variances(problem.design, training.frame):
        points = Observations.of(batch, training.weights, training.offset)
        residuals, t = points.y - points.eta(rows, solution.coefficients), points.pick(batch.t)
        variances = unscaled_variances(
            rows, solution.factorisation.inverse_blocks
        ) * solution.noise.precision(batch.t)
        freedom = (1 - points.weights * points.pick(variances)).clip(1e-6, 1)
        bins = points.pick(np.searchsorted(edges, batch.t, "right") - 1)
        for total, values in zip(sums, (None, t, points.weights * residuals**2, freedom), strict=True):
            total += np.bincount(bins, values, len(edges))
    count, t, squares, freedom = sums[:, sums[0] > 0]
    return t / count, squares, freedom
