"""A penalty with one smoothing parameter."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from famm_core.extend import Array


@attrs.frozen
class Isotropic:
    """Smooths all margins alike."""

    def weights(self, eigenvalues: Sequence[Array]) -> list[Array]:
        """Add up the margins' roughness."""
        return [functools.reduce(np.add, eigenvalues)]
