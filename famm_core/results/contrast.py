"""The difference between the mean curves of two settings of the covariates."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.frame import table_of
from famm_core.data.given_values import GivenValues
from famm_core.data.table import Table
from famm_core.design.rows import Rows
from famm_core.errors import DataError, ModelError, collect_warnings, suggest
from famm_core.results.bands import pointwise_quantile, simultaneous_quantile, standard_draws
from famm_core.results.effects import BandOptions
from famm_core.results.fitted import Fitted
from famm_core.results.level_variation import with_level_variation
from famm_core.results.new_data import as_one_row, open_new_data
from famm_core.results.satterthwaite import fixed_covariates
from famm_core.results.t_process import TProcess, two_sided_quantile, typical_freedom


def contrast(
    fit: Fitted,
    first: Mapping[str, Any],
    second: Mapping[str, Any],
    t: Array,
    random: bool,
    options: BandOptions,
) -> pd.DataFrame:
    """Give `first` less `second` on the link scale, summed over the terms whose variables differ."""
    design, settings = fit.design, [as_one_row(first, "first"), as_one_row(second, "second")]
    settings = [settings[1] | settings[0], settings[0] | settings[1]]
    names = {
        label: {name for text in texts for name in Table(settings[0]).names_in(text)}
        for label, texts in design.variables.items()
    }
    in_offset = set() if fit.offset is None else set(Table(settings[0]).names_in(fit.offset.name))
    known = in_offset.union(*names.values())
    for name in settings[0].keys() - known:
        raise DataError(f"The model has no variable {name!r}. {suggest(name, sorted(known))}")
    differing = {name for name in settings[0] if not np.array_equal(settings[0][name], settings[1][name])}
    placements = [
        placement
        for placement in design.placements
        if names[placement.term] & differing and (random or not placement.random)
    ]
    if not placements and not in_offset & differing:
        raise ModelError("The two settings differ in no term. Give a variable a different value in each.")
    for placement in placements:
        for name in names[placement.term] - settings[0].keys():
            population = ", or pass random=False" * placement.random
            raise DataError(
                f"The difference depends on {name}, through {placement.term}. Give its value{population}."
            )
    with collect_warnings():
        frames = [open_new_data(fit, setting, t, placements) for setting in settings]
        if not all(len(frame) == 1 for frame in frames):
            raise DataError("Each setting needs exactly one value of each variable, and none may be missing.")
        pair = [Rows.of(design, frame, placements) for frame in frames]
    for placement in placements:
        if any(rows.codes[placement.part][0] < 0 for rows in pair):
            raise DataError(
                f"{placement.term} has not seen one of these levels. Compare levels that were in the fit."
            )

    fit = with_level_variation(fit, placements)
    # Both curves are ψ(t) times a few combinations of coefficients, whose covariance is small.
    loadings, levels = [], []
    for (sign, rows), (a, part) in itertools.product(
        zip((1, -1), pair, strict=True), enumerate(design.parts)
    ):
        loadings.append(sign * rows.psi[0][:, part.t_index] * rows.x[a][0, part.x_index])
        levels.append((a, rows.codes[a]))
    covariance = np.block([[fit.covariance.blocks(*one, *other)[0] for other in levels] for one in levels])
    difference = np.hstack(loadings)
    estimate = (pair[0].times(fit.solution.coefficients) - pair[1].times(fit.solution.coefficients))[0]
    if fit.offset is not None and in_offset & differing:
        for sign, frame in zip((1, -1), frames, strict=True):
            offset = GivenValues.bind(fit.offset.name, "offset", table_of(frame), t)
            estimate = estimate + sign * (0 if offset is None else offset.at(frame)[0])
    se = np.sqrt(np.sum(difference @ covariance * difference, axis=1).clip(0))
    multiple: Array | float = pointwise_quantile(options.level, fit.covariance.clusters)
    if (satterthwaite := fit.covariance.satterthwaite) is not None:
        x, other = (
            fixed_covariates(rows, frame, placements) for rows, frame in zip(pair, frames, strict=True)
        )
        freedom, tail = satterthwaite.of_curves(x - other, t[None])[0], 1 - options.level
        if options.simultaneous:
            everywhere = np.ones(len(t), bool)
            process = TProcess.of(
                np.ones((1, 1)), difference, covariance, everywhere, typical_freedom(freedom)
            )
            tail = process.pointwise_tail(options.level)
        multiple = two_sided_quantile(tail, freedom)
    elif options.simultaneous:
        draws = standard_draws(len(covariance), options.seed, fit.covariance.clusters)
        multiple = simultaneous_quantile(difference, covariance, options.level, draws)
    return pd.DataFrame(
        {
            "t": t,
            "estimate": estimate,
            "se": se,
            "lower": estimate - multiple * se,
            "upper": estimate + multiple * se,
        }
    )
