"""The estimated correlations of a fit's random effects, and what the summary says of them."""

import itertools

import numpy as np
import pandas as pd

from famm_core.design.design import Placement
from famm_core.results.fitted import Fitted
from famm_core.results.random_effects import estimated_moments, mean_covariance

_NO_VARIATION = 1e-3  # degrees of freedom


def parameter_table(fit: Fitted) -> pd.DataFrame:
    """Give each parameter of a precision with its interval, and then the correlations within each level."""
    rows = {each.name: (each.estimate, each.lower, each.upper) for each in fit.solution.parameters}
    for placements in (each for each in fit.design.correlated if len(each) > 1):
        moments = estimated_moments(fit, placements[0].part)
        for r, s in itertools.combinations(placements, 2):
            product = mean_covariance(fit, moments, r, r) * mean_covariance(fit, moments, s, s)
            value = (
                mean_covariance(fit, moments, r, s) / np.sqrt(product) if _rank(fit, placements) else np.nan
            )
            rows[f"{r.term} cor({_tags(r)}, {_tags(s)})"] = (np.clip(value, -1, 1), np.nan, np.nan)
    table = pd.DataFrame(list(rows.values()), list(rows), ["estimate", "lower", "upper"], float)
    return table.rename_axis("parameter")


def estimated_parameters(fit: Fitted) -> pd.Series:
    """Give the estimates alone, and last those of the residuals' correlation."""
    values, noise = parameter_table(fit)["estimate"].to_dict(), fit.solution.noise
    for name in (each for each in noise.estimated if hasattr(noise.correlation, each)):
        values[f"Residual {name}"] = getattr(noise.correlation, name)
    return pd.Series(values, dtype=float, name="estimate").rename_axis("parameter")


def notes_on_correlations(fit: Fitted) -> list[str]:
    """Name each singular covariance, and each parameter that a bound stopped."""
    notes = []
    for placements in fit.design.correlated:
        if not (rank := _rank(fit, placements)):
            name = placements[0].name if len(placements) == 1 else placements[0].term
            notes.append(
                f"The covariance of {name} is singular: the levels show no variation beyond the noise."
            )
        elif rank < len(placements):
            notes.append(
                f"The covariance of {placements[0].term} is singular: its {len(placements)} columns vary in only "
                f"{rank} direction{'s' * (rank > 1)}. That is the best estimate, and is common with few levels."
            )
    return notes + [
        f"{each.name} stopped at the end of its range, {each.estimate:.4g}, so the data bound it on one side at most."
        for each in fit.solution.parameters
        if each.at_bound
    ]


def varies(fit: Fitted, placement: Placement) -> bool:
    """Tell whether the levels vary in a random block; for a correlated one, along its principal axis."""
    design = fit.design
    span = design.penalty_spans()[design.placements.index(placement)]
    levels = design.parts[placement.part].levels - (placement.centring is not None)
    return bool(placement.width * levels - fit.solution.derivatives.traces[span].sum() > _NO_VARIATION)


def _rank(fit: Fitted, placements: tuple[Placement, ...]) -> int:
    return sum(varies(fit, each) for each in placements)


def _tags(placement: Placement) -> str:
    return " ".join(placement.block.tags.values()) or placement.name
