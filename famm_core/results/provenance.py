"""Passing on to a fit what reading knew: the name and unit of t, and its warnings."""

import re
from typing import Any

import attrs

from famm_core.data.frame import response_curves
from famm_core.reading.ingest import Dataset
from famm_core.results.fitted import Fitted


def with_provenance(fit: Fitted, data: Any, grid: Any) -> Fitted:
    """Label t as the user's `data` and `grid` do, and put the warnings of reading before those of the fit."""
    read = data if isinstance(data, Dataset) else Dataset()
    name, response = grid if isinstance(grid, str) else read.t_name, response_curves(fit.frame)
    unit = "" if response is None else response.unit
    if unit and not re.search(rf"(?<![^\W_]){re.escape(unit)}(?![^\W_])", name):
        name = f"{name} ({unit})"
    return attrs.evolve(fit, t_name=name, plan=attrs.evolve(fit.plan, notes=(*read.notes, *fit.plan.notes)))
