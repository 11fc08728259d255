"""Weights and offsets: numbers given for each curve, each t or each point."""

from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.data.curves import Curves, is_out_of_core, storage, with_grid
from famm_core.data.fingerprints import refuse_by_position
from famm_core.data.frame import Frame, row_numbers
from famm_core.data.table import Table
from famm_core.errors import DataError


@attrs.frozen(eq=False, repr=False)
class GivenValues:
    """A variable of the table, or else values along t that all curves share."""

    name: str
    along_t: Array | None = None
    grid: Array | None = None

    @classmethod
    def bind(
        cls, given: Any, role: str, table: Table, grid: Array, trained: "GivenValues | None" = None
    ) -> Self | None:
        """Read the option `role`, a name or an array. Arrays join `table` as the variable ``<role>``.

        A vector that fits both the curves and t goes along the same axis as the `trained` one.
        """
        if given is None:
            return None
        name = given if isinstance(given, str) else f"<{role}>"
        entry = table.entries.get(given) if isinstance(given, str) else given
        if entry is not None and not isinstance(entry, Curves) and not is_out_of_core(entry):
            entry = as_floats(entry, name)
            along_t = len(grid) != table.size or (trained is not None and trained.along_t is not None)
            if entry.shape in ((), (1, len(grid))) or (entry.shape == grid.shape and along_t):
                return cls(name, np.broadcast_to(entry, (1, len(grid)))[0], grid)
        if not isinstance(given, str):
            refuse_by_position(f"The array of {role}", table.entries)
        if entry is not None:
            table.put(name, entry)
        variable = table.variable(name)
        if isinstance(variable, Curves):
            if len(variable.grid) != len(grid):
                raise DataError(
                    f"{name} has {len(variable.grid)} points but the response has {len(grid)}. Give one value "
                    "for each curve, or an array or Curves with the response's points."
                )
            if table.lacks_grid(name) or np.array_equal(variable.grid, table.relabelled_grid):
                table.put(name, with_grid(variable, grid))
        return cls(name)

    def at(self, batch: Frame) -> Array:
        """Give the values for a batch, in a shape that broadcasts to n x W, with 0 at unobserved gaps."""
        if self.along_t is not None and self.grid is not None:
            values = np.interp(batch.t, self.grid, self.along_t)
        elif batch.kind(self.name) == "curves":
            values = self._on_points(batch)
        else:
            values = batch.numbers(self.name)[:, None]
        unusable = ~np.isfinite(values)
        if not unusable.any():
            return values
        faults = np.argwhere(unusable & batch.observed)
        if len(faults):
            raise DataError(
                f"{self.name} is missing or infinite in row {row_numbers(batch)[faults[0, 0]]}, where the "
                "response is needed. Give a value, or mark that point of the response missing."
            )
        return np.where(unusable, 0.0, values)

    def separates(self, frame: Frame) -> bool:
        """Tell whether the values depend on the curve alone or on t alone."""
        return self.along_t is not None or frame.kind(self.name) != "curves"

    def _on_points(self, batch: Frame) -> Array:
        curves = batch.curves(self.name)
        t, values = curves.padded()
        if t.shape == batch.t.shape and np.array_equal(t, batch.t):
            return values
        columns = np.searchsorted(curves.grid, batch.t).clip(max=len(curves.grid) - 1)
        if storage(curves) is None or not np.array_equal(curves.grid[columns], batch.t):
            raise DataError(
                f"{self.name} is not given at the points where it is needed. Give it on those points."
            )
        return np.take_along_axis(values, columns, axis=1)


def observation_weights(weights: GivenValues | None, batch: Frame) -> Array:
    """Give a batch's checked weights, in a shape that broadcasts to n x W."""
    if weights is None:
        return np.ones((1, 1))
    values = weights.at(batch)
    if (values < 0).any():
        raise DataError(
            f"{weights.name} has a negative value, {values.min():g}. Weights must be zero or more."
        )
    return values
