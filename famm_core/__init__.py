"""Functional additive mixed models: regression for curves measured repeatedly or across space."""

from typing import TYPE_CHECKING

from famm_core.api import autofit, fit, plan
from famm_core.data.curves import Curves
from famm_core.deferred import deferred_names as _deferred_names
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
from famm_core.model import Model
from famm_core.protocols.basis import Basis
from famm_core.protocols.family import Family
from famm_core.protocols.limits import Limits
from famm_core.protocols.noise import Noise
from famm_core.protocols.penalty import Penalty
from famm_core.protocols.reader import Reader
from famm_core.protocols.solver import Solver
from famm_core.protocols.term import Term
from famm_core.registry import Registry, default_registry, register
from famm_core.results.plan import Plan

if TYPE_CHECKING:
    from famm_core.comparison import compare
    from famm_core.loading import load
    from famm_core.reading.read import read
    from famm_core.results.prediction import Prediction
    from famm_core.simulation import simulate
else:
    __getattr__, __dir__ = _deferred_names(
        __name__,
        {
            "Prediction": "results.prediction",
            "compare": "comparison",
            "load": "loading",
            "read": "reading.read",
            "simulate": "simulation",
        },
    )

__version__ = "0.1.0"

__all__ = [
    "Basis",
    "ConvergenceWarning",
    "Curves",
    "DataError",
    "DataWarning",
    "Family",
    "FammError",
    "FammWarning",
    "FormulaError",
    "Limits",
    "Model",
    "ModelError",
    "ModelWarning",
    "Noise",
    "Penalty",
    "Plan",
    "PluginError",
    "Prediction",
    "Reader",
    "Registry",
    "Solver",
    "Term",
    "autofit",
    "compare",
    "default_registry",
    "fit",
    "hookimpl",
    "load",
    "plan",
    "read",
    "register",
    "simulate",
]
