"""The conformance kit. Each function lists checks, which take no arguments and raise on a fault."""

from famm_core.testing.bases import basis_checks
from famm_core.testing.common import sample_data
from famm_core.testing.families import family_checks
from famm_core.testing.limits import limits_checks
from famm_core.testing.noise import noise_checks
from famm_core.testing.penalties import penalty_checks
from famm_core.testing.readers import reader_checks
from famm_core.testing.solvers import solver_checks
from famm_core.testing.terms import term_checks

__all__ = [
    "basis_checks",
    "family_checks",
    "limits_checks",
    "noise_checks",
    "penalty_checks",
    "reader_checks",
    "sample_data",
    "solver_checks",
    "term_checks",
]
