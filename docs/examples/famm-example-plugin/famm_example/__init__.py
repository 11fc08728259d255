"""An example of a famm plugin package."""

from famm_core import hookimpl
from famm_core.extend import Factories
from famm_example import basis, limits, penalty, solver, term

FAMM_API_VERSION = 1


@hookimpl
def famm_bases() -> Factories:
    """Offer the bases."""
    return {"fourier": basis.Fourier}


@hookimpl
def famm_penalties() -> Factories:
    """Offer the penalties."""
    return {"isotropic": penalty.Isotropic}


@hookimpl
def famm_limits() -> Factories:
    """Offer the limits."""
    return {"future": limits.Future}


@hookimpl
def famm_solvers() -> Factories:
    """Offer the solvers."""
    return {"bordered": solver.Bordered}


@hookimpl
def famm_terms() -> Factories:
    """Offer the terms."""
    return {"peak": term.Peak}
