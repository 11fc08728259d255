"""The first pass over the training data: which curves and points can be used."""

import functools
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.checks import as_grid, refuse_infinite
from famm_core.data.curves import Curves, with_grid
from famm_core.data.factor import Factor
from famm_core.data.frame import Frame, on_common_grid, response_values, row_numbers, subset, table_of
from famm_core.data.given_values import GivenValues, observation_weights
from famm_core.data.table import Table
from famm_core.errors import DataError, DataWarning, listing, warn


@attrs.frozen(eq=False, repr=False)
class Training:
    """The usable curves, with their weights and offset.

    Attributes
    ----------
    frame : Frame
        The curves that enter the fit. Its grid holds the t that are observed at least once.
    mean : float
        The response's mean, less the offset's.
    complete : ndarray of bool
        Which curves are observed on the whole of a common grid, with weights for curves or for t alone.
    """

    frame: Frame
    weights: GivenValues | None
    offset: GivenValues | None
    mean: float
    complete: Array


def settle_response(table: Table, name: str, grid: Any) -> Curves:
    """Put the response into `table`, on the grid that the user asked for."""
    response = table.variable(name)
    if not isinstance(response, Curves):
        if grid is not None:
            raise DataError(
                f"The response {name} holds one value for each row, so it has no grid. For curves, give an "
                "n x T array, numbered columns, or Curves.from_long(curve, t, value)."
            )
        response, table.scalar_response = Curves(_as_numbers(response, name)[:, None], np.zeros(1)), True
        table.put(name, response)
    if grid is not None:
        if isinstance(grid, str):
            grid = Frame(table, np.arange(0), response.grid, np.zeros(0)).setting(grid)
        points = as_grid(grid, f"The grid of {name}")
        if len(points) != len(response.grid):
            raise DataError(
                f"The grid has {len(points)} points but {name} has {len(response.grid)}. "
                "Give one point for each column, with one curve a row."
            )
        table.relabelled_grid, response = response.grid, with_grid(response, points)
        table.put(name, response)
    return response


def _as_numbers(response: Array | Factor, name: str) -> Array:
    """Read a scalar response, with truth values as 0 and 1."""
    if not isinstance(response, Factor):
        return response
    texts = np.char.lower(response.levels)
    if not np.isin(texts, ("false", "true")).all():
        raise DataError(
            f"The response {name} is a factor, with levels such as {str(response.levels[0])!r}. "
            "Convert it to numbers; for two outcomes, to 0 and 1."
        )
    return np.append(texts == "true", np.nan)[response.codes]


def survey(
    everything: Frame,
    response: str,
    variables: Iterable[str],
    weights: GivenValues | None,
    offset: GivenValues | None,
) -> Training:
    """Check the data, and leave out, with a warning, the curves that lack a response or a covariate."""
    inspect = functools.partial(_inspect_response, response, weights, offset)
    counts, totals, complete, grids = zip(*everything.map(inspect), strict=True)
    frame = attrs.evolve(everything, counts=np.concatenate(counts))
    lacking = {response: frame.counts == 0} | missing_covariates(frame, variables)
    usable = ~np.any(list(lacking.values()), axis=0)
    if not usable.all():
        or_weight = "" if weights is None else " or have no weight"
        causes = "; ".join(
            f"{rows.sum()} lack {name}{or_weight * (name == response)}"
            for name, rows in lacking.items()
            if rows.any()
        )
        if not usable.any():
            raise DataError(f"No curve can be used: of {len(frame)}, {causes}. Check those variables.")
        rows = listing(row_numbers(frame)[~usable])
        warn(f"{(~usable).sum()} of {len(frame)} curves are left out: {causes} (rows {rows}).", DataWarning)
        frame = subset(frame, usable)
        grids = tuple(each[-1] for each in frame.map(inspect))
    return Training(
        attrs.evolve(frame, grid=np.unique(np.concatenate(grids))),
        weights,
        offset,
        mean=float(np.concatenate(totals)[usable].sum() / frame.counts.sum()),
        complete=np.concatenate(complete)[usable],
    )


def missing_covariates(frame: Frame, variables: Iterable[str]) -> dict[str, Array]:
    """Mark, for each variable, the curves that have no value of it at all."""
    missing = {}
    for name in dict.fromkeys(variables):
        variable = table_of(frame).variable(name)
        if isinstance(variable, Factor):
            missing[name] = frame.factor(name).codes < 0
        elif isinstance(variable, Curves):
            marks = frame.map(functools.partial(_wholly_missing, name), len(variable.grid))
            missing[name] = np.concatenate(list(marks))
        else:
            missing[name] = np.isnan(frame.numbers(name))
    return missing


def _wholly_missing(name: str, batch: Frame) -> Array:
    values = batch.curves(name).padded()[1]
    refuse_infinite(values, name, row_numbers(batch))
    return np.asarray(np.isnan(values).all(axis=1))


def _inspect_response(
    name: str, weights: GivenValues | None, offset: GivenValues | None, batch: Frame
) -> tuple[Array, Array, Array, Array]:
    y, t = response_values(batch), batch.t
    with np.errstate(invalid="ignore", over="ignore"):
        totals = y.sum(axis=1)
    # A finite sum vouches for every point, which spares complete data all further passes.
    if np.isfinite(totals).all() and weights is None and offset is None:
        return np.full(len(y), y.shape[1]), totals, np.full(len(y), on_common_grid(batch)), t.ravel()
    refuse_infinite(y, name, row_numbers(batch))
    w = observation_weights(weights, batch)
    used = batch.observed & (w > 0)
    if offset is not None:
        y = y - offset.at(batch)
    complete = batch.observed.all(axis=1) & (
        on_common_grid(batch) and (weights is None or weights.separates(batch))
    )
    seen = t[0, used.any(axis=0)] if len(t) == 1 else t[used]
    return used.sum(axis=1), np.sum(y, axis=1, where=used), np.asarray(complete), seen
