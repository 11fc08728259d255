"""The hooks through which plugins offer their implementations, each as a mapping from name to factory."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import pluggy

API_VERSION = 1

Factories: TypeAlias = Mapping[str, Callable[..., Any]]

hookspec = pluggy.HookspecMarker("famm")
hookimpl = pluggy.HookimplMarker("famm")


@hookspec
def famm_bases() -> Factories:  # type: ignore[empty-body]
    """Offer bases, chosen by ``bs=``."""


@hookspec
def famm_penalties() -> Factories:  # type: ignore[empty-body]
    """Offer penalties, chosen by ``penalty=``."""


@hookspec
def famm_terms() -> Factories:  # type: ignore[empty-body]
    """Offer terms, called by name in a formula. ``"1"`` serves the intercept and ``":"`` bare variables."""


@hookspec
def famm_limits() -> Factories:  # type: ignore[empty-body]
    """Offer integration limits, chosen by ``limits=``."""


@hookspec
def famm_solvers() -> Factories:  # type: ignore[empty-body]
    """Offer solvers, chosen by ``solver=`` or by the planner."""


@hookspec
def famm_families() -> Factories:  # type: ignore[empty-body]
    """Offer response distributions, chosen by ``family=``."""


@hookspec
def famm_noise_models() -> Factories:  # type: ignore[empty-body]
    """Offer noise models, chosen by ``noise=``. ``"rho"`` serves the option of that name."""


@hookspec
def famm_records() -> Factories:  # type: ignore[empty-body]
    """Say how classes are saved: a `Record` for each, by the tag that it has in a file."""


@hookspec
def famm_readers() -> Factories:  # type: ignore[empty-body]
    """Offer readers of files and in-memory containers."""
