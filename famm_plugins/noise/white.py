"""Independent errors of equal variance."""

import attrs

from famm_core import Noise


@attrs.frozen
class White(Noise):
    """Independent errors of equal variance: ``"white"``. A model that names no noise has these."""
