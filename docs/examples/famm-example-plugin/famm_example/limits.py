"""Limits of integration that look ahead."""

import attrs

from famm_core.extend import Array, Frame


@attrs.frozen
class Future:
    """Integrates over s ≥ t."""

    variables = ()

    def contains(self, s: Array, t: Array, data: Frame | None) -> Array:
        """Mark the s from t on."""
        return s >= t
