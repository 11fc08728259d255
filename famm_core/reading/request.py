"""The options of one call of `read`, checked against one another."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.data.times import Notation
from famm_core.errors import DataError
from famm_core.registry import Registry


def as_names(names: Any) -> list[str]:
    """List the names in an option that takes one or several."""
    if names is None:
        return []
    several = isinstance(names, list | tuple | set | frozenset | pd.Index | np.ndarray)
    return [str(name) for name in names] if several else [str(names)]


@attrs.frozen(eq=False)
class Request:
    """How a source is to be read. The fields are the arguments of `read`."""

    registry: Registry
    options: dict[str, Any]
    reader: str | None = None
    date_format: str | None = None
    curve: Sequence[str] = ()
    t: str | None = None
    values: Sequence[str] = ()
    since: str | None = None
    transpose: bool | None = None
    date: str | None = None
    layer_axis: int | None = None

    def check(self, *, several_files: bool) -> None:
        """Refuse options that do not go together."""
        if self.curve and self.t is None:
            raise DataError("curve= describes a long table, which needs its column of times too. Give t=.")
        if len(self.values) > 1 and not (self.curve or (several_files and self.t)):
            raise DataError("Several values= describe a long table. Give curve= and t= too.")
        if self.since is not None and self.t is None:
            raise DataError("since= says where a column of times counts from. Name that column with t=.")
        if self.date is not None and self.t in (None, self.date):
            raise DataError(
                "date= gives the days of a column of clock times. Name that other column with t=."
            )
        if self.layer_axis not in (None, 1, 2, 3):
            raise DataError(f"layer_axis is {self.layer_axis!r:.40}. Give 1, 2 or 3.")
        if self.transpose not in (None, True, False):
            raise DataError(f"transpose is {self.transpose!r:.40}. Give True or False.")
        if self.transpose and self.curve:
            raise DataError("transpose= makes each column a curve, and curve= groups rows. Give only one.")

    @property
    def bare_name(self) -> str:
        """The name for curves that have none."""
        return self.values[0] if self.values and not self.curve else "Y"

    @property
    def notation(self) -> Notation:
        """How times are written."""
        return Notation(self.date_format, self.options.get("decimal"))

    @property
    def text(self) -> list[str]:
        """The columns that are labels, exactly as they stand."""
        return as_names(self.options.get("text"))
