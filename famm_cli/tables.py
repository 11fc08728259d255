"""The tidy tables that the commands write."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import famm_core as famm
from famm_cli.console import tell

_MOST_ROWS = 1_000_000  # What a spreadsheet opens.
_LEAST_POINTS = 5
_ROWS_AT_ONCE = 200_000


def coefficients(model: famm.Model, term: str) -> pd.DataFrame:
    """Give a term's table; on fewer points of t, with a warning, if it would be too long."""
    grid, account = model.grid, model.plan.terms.loc[term]
    if "levels" not in account["structure"] or account["coefficients"] * len(grid) <= _MOST_ROWS:
        return model.coef(term)
    at_one_point = model.coef(term, grid=grid[:1])
    if "t" not in at_one_point:
        return at_one_point
    curves = len(at_one_point)
    count = max(_MOST_ROWS // curves, _LEAST_POINTS)
    if count >= len(grid):
        return model.coef(term)
    tell(
        f"warning: the table of {term} has {count} of the {len(grid):,} points of t. The model has them all."
    )
    return model.coef(term, grid=grid[np.linspace(0, len(grid) - 1, count).round().astype(int)])


def predictions(
    prediction: famm.Prediction, level: float, kind: str, keys: Mapping[str, Any]
) -> Iterator[pd.DataFrame]:
    """Give a row for each predicted point, a piece at a time, with the columns that name its curve."""
    lower, upper = prediction.interval(level, kind)
    results = {"estimate": prediction.mean, "se": prediction.se, "lower": lower, "upper": upper}
    labels = {name + "_" * (name in ("curve", "t", *results)): np.asarray(key) for name, key in keys.items()}
    if not isinstance(prediction.mean, famm.Curves):
        yield pd.DataFrame({"curve": np.arange(len(lower))} | labels | results).dropna(subset="estimate")
        return
    padded = {name: curves.padded()[1] for name, curves in results.items()}
    t, mean = prediction.mean.padded()
    step = max(_ROWS_AT_ONCE // mean.shape[1], 1)
    for start in range(0, len(mean), step):
        rows, columns = np.nonzero(~np.isnan(mean[start : start + step]))
        rows += start
        table = {"curve": rows} | {name: values[rows] for name, values in labels.items()}
        table["t"] = np.broadcast_to(t, mean.shape)[rows, columns]
        yield pd.DataFrame(table | {name: values[rows, columns] for name, values in padded.items()})
