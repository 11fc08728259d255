"""A family's distribution as probabilities at many points, found from its log-density alone."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.protocols.family import Family

_MOST_STEPS = 5000  # of a discrete response, on each side of the mean
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_ONE = np.ones(1)


@attrs.frozen(eq=False)
class Distribution:
    """Responses `y` with their `masses`, and the sum of the masses up to each of some `cuts`."""

    y: Array
    masses: Array
    cuts: Array
    below_cuts: Array

    @classmethod
    def of(cls, family: Family, mean: float, scale: float) -> Self:
        """Sum over a discrete response, or integrate a continuous one, at unit weight."""
        (low, high), spacing = family.support, float(np.max(family.spacing(_ONE)))

        def density(y: Array) -> Array:
            with np.errstate(all="ignore"):  # Far in the tails, a density may overflow on its way to zero.
                values = np.exp(family.log_density(y, np.full(len(y), mean), np.ones(len(y)), scale))
            return np.where(np.isnan(values), 0, values)

        if spacing:
            y = (low if np.isfinite(low) else 0) + spacing * np.arange(-_MOST_STEPS, _MOST_STEPS)
            y = y[(y >= low) & (y <= high)]
            y = y[family.allows(y, np.ones(len(y)))]
            return cls(y, density(y), y, np.cumsum(density(y)))
        # Gauss's rule on panels that double in width away from the mean, and from each edge of the support.
        widths = 2.0 ** np.arange(-40, 30)
        cuts = np.unique([centre + sign * widths for centre in (low, mean, high) for sign in (-1, 1)])
        cuts = cuts[(cuts > low) & (cuts < high)]
        halves = np.diff(cuts)[:, None] / 2
        y = (cuts[:-1, None] + halves * (1 + _NODES)).ravel()
        masses = density(y) * (halves * _NODE_WEIGHTS).ravel()
        below = np.cumsum(masses.reshape(len(halves), -1).sum(axis=1))
        # What is left may be an atom at the lower edge, such as exact zeros.
        if np.isfinite(low) and below[-1] < 1 - 1e-4 and family.allows(low * _ONE, _ONE).all():
            atom = density(low * _ONE)
            y, masses, below = np.r_[low, y], np.r_[atom, masses], below + atom
        return cls(y, masses, cuts[1:], below)

    @property
    def total(self) -> float:
        """The sum of the masses, which should be 1."""
        return float(self.masses.sum())

    def expected(self, values: Array) -> float:
        """Average a value at each of `y`."""
        likely = self.masses > 0
        return float(self.masses[likely] @ values[likely]) / self.total
