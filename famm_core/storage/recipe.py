"""What a saved model keeps in order to refit: its options and its terms."""

from typing import Any

import attrs
import numpy as np

from famm_core.data.frame import table_of
from famm_core.data.given_values import GivenValues
from famm_core.design.bound_term import bound_terms
from famm_core.formula.resolve import Formula
from famm_core.planning.choice import solver_for_saved
from famm_core.planning.distribution import family_of, noise_models
from famm_core.planning.options import Options
from famm_core.planning.problem import Problem
from famm_core.protocols.solver import solver_of
from famm_core.registry import Registry
from famm_core.results.fitted import Fitted

# The grid, the weights and the offset are saved with the data. The rest concern one run on one machine.
_UNSAVED_OPTIONS = ("grid", "weights", "offset", "start", "memory_limit", "progress", "registry")
_OPTIONS_OF_TERMS = ("t_basis", "intercept_basis", "covariate_basis", "sizes")


def saved_options(problem: Problem) -> dict[str, Any]:
    """Give the options by their keywords in `fit`, except those that only the terms use."""
    options = attrs.asdict(problem.options, recurse=False)
    # As objects, these need no name to be registered. The last noise model is that of rho=, if it was given.
    options |= {"family": problem.family, "noise": problem.noise[: None if options["rho"] is None else -1]}
    options["solver"] = options["solver"] if isinstance(options["solver"], str) else "auto"
    if not isinstance(options["cluster"], str | None):
        options["cluster"] = np.asarray(options["cluster"])
    return {key: value for key, value in options.items() if key not in _UNSAVED_OPTIONS + _OPTIONS_OF_TERMS}


def saved_terms(problem: Problem) -> dict[str, Any]:
    """Give the formula, with the options and the entries of the data that its terms use."""
    table = table_of(problem.training.frame)
    return {
        "formula": problem.formula,
        "options": {key: getattr(problem.options, key) for key in _OPTIONS_OF_TERMS},
        "settings": {name: table.entries[name] for name in sorted(table.settings)},
    }


def with_problem(
    fit: Fitted, options: dict[str, Any] | None, terms: dict[str, Any] | None, registry: Registry
) -> Fitted:
    """Let a fit that holds its data refit. Without its `terms`, it does so with the blocks that it has."""
    if fit.data is None or options is None:
        return fit
    if terms is None:
        terms = {
            "formula": Formula(fit.plan.response, bound_terms(fit.design)),
            "options": {},
            "settings": {},
        }
    table, factorisation = table_of(fit.frame), fit.solution.factorisation
    table.entries = {**table.entries, **terms["settings"]}
    table.settings.update(terms["settings"])
    layout, wanted = factorisation.system.layout, options.get("solver", "auto")
    if wanted != "auto" and solver_for_saved(wanted, layout, registry)[0] != wanted:
        wanted = "auto"
    given = {"weights": _as_option(fit.data.weights), "offset": _as_option(fit.data.offset), "solver": wanted}
    checked = Options(**options | terms["options"] | given | {"registry": registry})
    problem = Problem(
        attrs.evolve(terms["formula"], offset=None),
        checked,
        fit.data,
        fit.design,
        family_of(checked, registry.create),
        layout,
        solver_of(factorisation),
        fit.plan._choice,
        tuple((kind, name) for kind, name, _ in fit.plan._plugins),
        noise_models(checked, registry.create),
    )
    return attrs.evolve(fit, problem=problem)


def _as_option(values: GivenValues | None) -> Any:
    return values and (values.name if values.along_t is None else values.along_t[None])
