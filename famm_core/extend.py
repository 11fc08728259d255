"""All that a plugin may use beyond the names in `famm_core` itself."""

from famm_core.arrays import Array, Matrix, row_tensor
from famm_core.data.checks import as_floats, as_grid
from famm_core.data.times import as_times
from famm_core.errors import listing, suggest, warn
from famm_core.hookspecs import API_VERSION, Factories
from famm_core.protocols.basis import BoundBasis
from famm_core.protocols.reader import Labelled

__all__ = [
    "API_VERSION",
    "Array",
    "BoundBasis",
    "Factories",
    "Labelled",
    "Matrix",
    "as_floats",
    "as_grid",
    "as_times",
    "listing",
    "row_tensor",
    "suggest",
    "warn",
]
