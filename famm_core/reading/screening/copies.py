"""Rows that stand twice, as when a table was pasted below itself."""

import numpy as np
import pandas as pd

from famm_core.data.curves import row_sums, storage
from famm_core.data.fingerprints import fingerprints
from famm_core.errors import DataWarning, listing, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.names import names_counter
from famm_core.reading.screening.summaries import covariates_in, curves_in
from famm_core.reading.shapes import is_grid


def doubt_copies(data: Dataset) -> None:
    """Warn of rows that equal an earlier one in every variable, where chance cannot explain it."""
    curves = curves_in(data)
    if not curves or any(
        storage(each) is None and pd.Index(row_sums(each)).is_unique for each in curves.values()
    ):
        return
    padded = [each.padded()[1] for each in curves.values()]
    marks = pd.DataFrame(dict(enumerate(map(fingerprints, padded))))
    if not marks.duplicated().any():
        return
    for name, column in covariates_in(data, len(marks)).items():
        # Running numbers go on through the copy, and its files and columns have names of their own.
        if not (name in ("curve", "file") or (names_counter(name) and is_grid(column))):
            marks[name] = pd.factorize(column)[0]
    copies = np.flatnonzero(marks.duplicated())
    if not copies.size:
        return
    whole_table = len(copies) > 2 and marks.duplicated(keep=False).all() and (np.diff(copies) == 1).all()
    values = np.sort(np.hstack([each[copies] for each in padded]), axis=1)
    distinct = (np.diff(values, axis=1) > 0).sum(axis=1) + 1
    measured = (np.nan_to_num(values, posinf=0, neginf=0) % 1 != 0).any(axis=1)
    copies = copies if whole_table else copies[distinct >= np.where(measured, 3, 8)]
    if copies.size:
        warn(
            f"{len(copies)} of {len(marks)} curves repeat an earlier one, with the same covariates (rows "
            f"{listing(copies)}, counted from 0). Each counts again, which overstates the evidence. Remove the "
            "copies, or add a column that tells them apart.",
            DataWarning,
        )
