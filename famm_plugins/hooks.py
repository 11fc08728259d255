"""The entry point of the built-ins. Each kind is imported when first asked for, as a process needs few of them."""

from famm_core import hookimpl
from famm_core.extend import Factories

FAMM_API_VERSION = 1


@hookimpl
def famm_bases() -> Factories:
    """Offer the built-in bases."""
    from famm_plugins.bases import FACTORIES

    return FACTORIES


@hookimpl
def famm_penalties() -> Factories:
    """Offer the built-in penalties."""
    from famm_plugins.penalties import FACTORIES

    return FACTORIES


@hookimpl
def famm_terms() -> Factories:
    """Offer the built-in terms."""
    from famm_plugins.terms import FACTORIES

    return FACTORIES


@hookimpl
def famm_limits() -> Factories:
    """Offer the built-in limits."""
    from famm_plugins.limits import FACTORIES

    return FACTORIES


@hookimpl
def famm_solvers() -> Factories:
    """Offer the built-in solvers."""
    from famm_plugins.solvers import FACTORIES

    return FACTORIES


@hookimpl
def famm_families() -> Factories:
    """Offer the built-in families."""
    from famm_plugins.families import FACTORIES

    return FACTORIES


@hookimpl
def famm_noise_models() -> Factories:
    """Offer the built-in noise models."""
    from famm_plugins.noise import FACTORIES

    return FACTORIES


@hookimpl
def famm_records() -> Factories:
    """Say how the built-in classes are saved."""
    from famm_plugins.records import RECORDS

    return RECORDS


@hookimpl
def famm_readers() -> Factories:
    """Offer the built-in readers."""
    from famm_plugins.readers import FACTORIES

    return FACTORIES
