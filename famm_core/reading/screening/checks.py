"""Running the checks in their order."""

from collections.abc import Mapping
from typing import Any

from famm_core.data.columns import is_column
from famm_core.data.curves import Curves
from famm_core.data.guesses import guess
from famm_core.errors import DataError, DataWarning, suggest, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.request import Request
from famm_core.reading.screening.copies import doubt_copies
from famm_core.reading.screening.levels import check_levels
from famm_core.reading.screening.missing import doubt_codes, mark_missing
from famm_core.reading.screening.sideways import doubt_orientation, doubt_times_in_matrix
from famm_core.reading.screening.summaries import leave_out_summaries
from famm_core.reading.screening.units import doubt_units


def screen(data: Dataset, request: Request) -> Dataset:
    """Leave out the rows that are no curves, and warn of whatever else looks misread."""
    mend(leave_out_summaries(data, request), request)
    doubt_copies(data)
    doubt_units(data, request)
    if request.transpose is not False:
        doubt_times_in_matrix(data)
    if request.t is None and request.transpose is None:
        doubt_orientation(data, request.bare_name)
    for name, entry in data.items():
        if isinstance(entry, Curves) and entry.grid_is_made_up:
            guess(f"No points are given for {name}, so its grid is 1 to {len(entry.grid)}. grid= gives them.")
    return data


def mend(data: Dataset, request: Request) -> Dataset:
    """Apply ``na=`` and ``text=``, and warn of codes and of slips in labels."""
    mark_missing(data, request)
    for name, doubt in data.doubts.items():
        entry: Any = data.get(name, data.unlisted.get(name))
        if name not in request.text and (
            name in data.unusable or (is_column(entry) and entry.dtype == object)
        ):
            warn(doubt, DataWarning)
    data.doubts = {}
    check_levels(data, request)
    doubt_codes(data, request)
    return data


def check_named_columns(data: Dataset, request: Request) -> None:
    """Refuse names in ``text=`` and ``na=`` that no variable has."""
    codes = request.options.get("na")
    for option, names in (("text", request.text), ("na", codes if isinstance(codes, Mapping) else ())):
        for name in map(str, names):
            if (
                name not in data
                and name not in data.unlisted
                and name not in data.unusable
                and name != request.t
            ):
                raise DataError(
                    f"{option}= names {name!r}, but there is no such column. {suggest(name, data)}"
                )
