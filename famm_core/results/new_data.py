"""New data, opened as a frame that the training's margins can read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.curves import Curves, storage
from famm_core.data.factor import Factor
from famm_core.data.frame import Frame, response_curves, row_numbers, subset, table_of
from famm_core.data.table import CURVE, Table
from famm_core.data.training import missing_covariates
from famm_core.design.design import Placement
from famm_core.errors import DataError, DataWarning, FammError, UnseenLevelWarning, listing, suggest, warn
from famm_core.protocols.term import GroupMargin
from famm_core.reading.ingest import as_variables
from famm_core.registry import default_registry
from famm_core.results.fitted import Fitted


def variables_of(fit: Fitted, placements: Sequence[Placement]) -> list[str]:
    """List the variables that some placements need."""
    return list(
        dict.fromkeys(name for placement in placements for name in fit.design.variables[placement.term])
    )


def open_new_data(fit: Fitted, data: Any, grid: Array | None, placements: Sequence[Placement]) -> Frame:
    """Give the rows of `data` that have all that `placements` need, on `grid` or else on the default points."""
    registry = fit.problem.options.registry if fit.problem else default_registry()
    if isinstance(data, pd.Series) or (
        isinstance(data, Mapping) and data and all(map(np.isscalar, data.values()))
    ):
        data = as_one_row(dict(data), "newdata")
    table, variables = Table(as_variables(data, registry), dict(fit.scales)), variables_of(fit, placements)
    _refuse_absent_groups(table, placements)
    for name in variables:
        if CURVE in table.entries or CURVE not in table.names_in(name):
            table.variable(name)
    if table.size is None:
        table.size = _row_count(table.entries, fit.plan.response)
    response = _response_in(table, fit.plan.response)
    numbered = fit.data is None or CURVE not in table_of(fit.frame).entries
    if CURVE not in table.entries and not (numbered and _is_training_response(fit, response)):
        # Rows are known by their number only in the training data; any other curve is a new one.
        table.put(CURVE, Factor.of(np.char.add("new ", np.arange(table.size).astype(str))))
    own_points = grid is None and response is not None and storage(response) is None
    rows = np.arange(table.size)
    frame = Frame(
        table,
        rows,
        fit.grid if grid is None else grid,
        np.ones(len(rows)),
        fit.plan.response if own_points else None,
    )
    lacking = {name: rows for name, rows in missing_covariates(frame, variables).items() if rows.any()}
    if lacking:
        unusable = np.any(list(lacking.values()), axis=0)
        rows = row_numbers(frame)[unusable]
        warn(
            f"{len(rows)} rows lack {listing(lacking)}, and are predicted as NaN (rows {listing(rows)}).",
            DataWarning,
        )
        frame = subset(frame, ~unusable)
    return frame


def warn_of_unseen_levels(frame: Frame, placements: Sequence[Placement]) -> None:
    """Say which levels of the random effects the model has not seen."""
    for placement in placements:
        margin = placement.block.margin
        if (
            isinstance(margin, GroupMargin)
            and (unseen := frame.positions(margin.group, margin.levels) < 0).any()
        ):
            factor = frame.factor(margin.group)
            levels = factor.levels[np.unique(factor.codes[unseen])]
            warn(
                f"{placement.term}: {len(levels)} levels of {margin.group} were not in the fit ({listing(levels)}). "
                "Their effect is predicted as zero, with its prior variance; random=False gives the population.",
                UnseenLevelWarning,
            )


def _refuse_absent_groups(table: Table, placements: Sequence[Placement]) -> None:
    for placement in placements:
        margin = placement.block.margin
        for name in table.names_in(margin.group) if isinstance(margin, GroupMargin) else ():
            if name != CURVE and name not in table.entries:
                raise DataError(
                    f"The data have no variable {name!r}, which {placement.term} needs. Add it, or predict for "
                    f"the population, with random=False or --population. {suggest(name, table.entries)}"
                )


def _row_count(entries: Mapping[str, Any], response: str) -> int:
    """Count the rows where no term needs a variable."""
    for name in sorted(entries, key=lambda name: name != response):
        if getattr(entries[name], "shape", ()) or isinstance(entries[name], list):
            return len(entries[name])
    return 1


def _response_in(table: Table, name: str) -> Curves | None:
    try:
        response = table.variable(name)
    except FammError:  # New data need no response, so a faulty one is as good as none.
        return None
    return response if isinstance(response, Curves) else None


def _is_training_response(fit: Fitted, response: Curves | None) -> bool:
    trained = None if fit.data is None else response_curves(fit.frame)
    if response is None or trained is None or response.shape != trained.shape:
        return False
    some = slice(None, None, len(response) // 200 + 1)
    return np.array_equal(response[some].padded()[1], trained[some].padded()[1], equal_nan=True)


def as_one_row(setting: Any, name: str) -> dict[str, Any]:
    """Turn one curve's covariates, such as ``{"sex": "male"}``, into data with one row."""
    if not isinstance(setting, Mapping):
        raise DataError(f'{name} must map variables to one value each, such as {{"sex": "male"}}.')
    return {
        key: value if isinstance(value, Curves) else np.asarray(value)[None] for key, value in setting.items()
    }
