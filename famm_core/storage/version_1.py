"""Reading format version 1, which named each class and field as famm 0.1 did, and held no options."""

import contextlib
from collections.abc import Callable
from typing import Any

import attrs

from famm_core.design.design import Design
from famm_core.fitting.noise import CombinedNoise, FamilyVariance
from famm_core.fitting.parameters import count_unknown_parameters
from famm_core.protocols.family import Family, VarianceAlongT
from famm_core.protocols.record import Record
from famm_core.results.findings import Findings
from famm_core.results.fitted import Fitted
from famm_core.storage.schema import RECORDS

_TAGS = {
    "AdjustedCovariance": "covariance.adjusted",
    "BayesianCovariance": "covariance.bayesian",
    "Block": "design.block",
    "By": "design.by",
    "Choice": "fit.solver_choice",
    "Curves": "data.curves",
    "Derivatives": "fit.derivatives",
    "Design": "design",
    "Direction": "system.direction",
    "Estimate": "fit.cost",
    "Factor": "data.factor",
    "Fitted": "fit",
    "Frame": "data.frame",
    "FunctionalVariable": "data.functional_variable",
    "GroupMargin": "margin.group",
    "Layout": "system.layout",
    "Part": "system.part",
    "Plan": "fit.plan",
    "Pointwise": "data.given_values",
    "Smoother": "system.penalty",
    "Solution": "fit.solution",
    "Statistics": "system.statistics",
    "Strip": "design.placement",
    "Sums": "system.sums",
    "System": "system",
    "Table": "data.table",
    "TestResult": "fit.test",
    "Training": "data.training",
    "TransformedBasis": "basis.transformed",
}
_FINDINGS = {
    "weights": "weights",
    "family parameters": "family_parameters",
    "rows": "rows",
    "fingerprint": "fingerprint",
    "lag-one correlation": "lag_one_correlation",
    "family log-likelihood": "log_likelihood",
    "family deviance": "deviance",
    "family null deviance": "null_deviance",
    "corrected edf": "corrected_edf",
    "column means": "column_means",
}
Values = dict[str, Any]


def readers() -> dict[str, Callable[[Values, int], Any]]:
    """Give, for each of the core's classes in version 1, the function that rebuilds it as it is today."""

    def reader(record: Record, upgrade: Callable[[Values], Values]) -> Callable[[Values, int], Any]:
        return lambda values, _: record(upgrade(values), 1)

    return {
        f"famm_core:{name}": reader(RECORDS[tag], _UPGRADES.get(name, dict)) for name, tag in _TAGS.items()
    }


def _rekeyed(values: Values, **changes: str | None) -> Values:
    """Give old keys new names, or drop those whose new name is None."""
    renamed = {changes.get(key, key): value for key, value in values.items()}
    return {key: value for key, value in renamed.items() if key is not None}


def _solution(values: Values) -> Values:
    family, correlation = values["family"], values.get("autocorrelation")
    varying = family.linear and isinstance(family, VarianceAlongT)
    models: Any = (FamilyVariance(family),) * varying + (correlation,) * (correlation is not None)
    return _rekeyed(values, autocorrelation=None) | {
        "noise": CombinedNoise(models, values["scale"] if varying else 1.0)
    }


def _fit(values: Values) -> Values:
    facts, solution, errors = values.get("facts", {}), values["solution"], values["covariance"].description
    findings = Findings(**{field: facts[text] for text, field in _FINDINGS.items() if text in facts})
    for placement in values["design"].placements:
        if (covariance := facts.get(f"covariance of {placement.name}")) is not None:
            findings.level_covariances[placement.name] = covariance
        if (test := facts.get(f"test of {placement.term} with {errors} errors")) is not None:
            findings.zero_tests[placement.term, errors] = test
    if facts.get("rho estimated"):
        solution = attrs.evolve(solution, noise=attrs.evolve(solution.noise, estimated=("rho",)))
    return _rekeyed(values, facts=None, problem=None) | {"solution": solution, "findings": findings}


_UPGRADES: dict[str, Callable[[Values], Values]] = {
    "Design": lambda values: _rekeyed(values, strips="placements"),
    "System": lambda values: _rekeyed(values, smoothers="operators"),
    "Table": lambda values: _rekeyed(values, positions=None),
    "Solution": _solution,
    "Fitted": _fit,
}


def options_of(fit: Fitted) -> dict[str, Any] | None:
    """Work out from a fit the options that it was given; None if that cannot be told."""
    solution, family = fit.solution, _family_as_given(fit)
    if family is None:
        return None
    smoothing = zip(fit.design.penalties, solution.factorisation.smoothing, solution.free, strict=True)
    options = {
        "family": family,
        "method": fit.plan.method,
        "rho": "estimate" if solution.noise.estimated else getattr(solution.noise.correlation, "rho", None),
        "sp": {penalty.name: value for penalty, value, free in smoothing if not free} or None,
        "select": _leaves_nothing_free(fit.design),
    }
    errors = fit.covariance.description
    if errors.startswith("cluster-robust"):
        cluster = errors.partition(" clusters by ")[2]
        options |= {
            "cov": "cl2" if errors.startswith("cluster-robust (CL2)") else "cluster",
            "cluster": cluster,
        }
    return options


def _leaves_nothing_free(design: Design) -> bool:
    """Tell whether all covariates' effects are wholly penalised. If so, ``select=True`` was given or adds nothing."""
    own = [each for each in design.placements if design.variables[each.term]]
    return all((each.weights.any(axis=0) | each.coupling.any(axis=0)).all() for each in own)


def _family_as_given(fit: Fitted) -> Family | None:
    """Unset the parameters that were estimated. The file tells only how many they are."""
    family: Any = fit.solution.family
    if family.linear:
        return family
    estimable = {}
    for field in attrs.fields(type(family)):
        with contextlib.suppress(TypeError, ValueError):
            if field.name in attrs.evolve(family, **{field.name: None}).unknown_parameters():
                estimable[field.name] = getattr(family, field.name)
    # If only some were estimated, they are those with more digits than anyone would type.
    long = [name for name, value in estimable.items() if value and float(f"{value:.10g}") != value]
    for names in ([], list(estimable), long):
        given = attrs.evolve(family, **dict.fromkeys(names)) if names else family
        if count_unknown_parameters(given) == fit.findings.family_parameters:
            return given
    return None
