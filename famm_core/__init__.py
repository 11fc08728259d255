"""Functional additive mixed models: regression for curves measured repeatedly or across space."""

from famm_core.data.curves import Curves
from famm_core.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FammError,
    FammWarning,
    FormulaError,
    ModelError,
    ModelWarning,
    PluginError,
)
from famm_core.hookspecs import hookimpl
from famm_core.protocols.basis import Basis
from famm_core.protocols.penalty import Penalty
from famm_core.protocols.reader import Reader
from famm_core.registry import Registry, default_registry, register

__all__ = [
    "Basis",
    "ConvergenceWarning",
    "Curves",
    "DataError",
    "DataWarning",
    "FammError",
    "FammWarning",
    "FormulaError",
    "ModelError",
    "ModelWarning",
    "Penalty",
    "PluginError",
    "Reader",
    "Registry",
    "default_registry",
    "hookimpl",
    "register",
]
