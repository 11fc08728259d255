"""A functional covariate together with the grid that it had in training."""

from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.checks import as_grid
from famm_core.data.curves import Curves, grid_origin, with_grid
from famm_core.data.frame import Frame, response_curves, subset, table_of
from famm_core.errors import DataError, DataWarning, warn


@attrs.frozen(eq=False)
class FunctionalVariable:
    """A functional covariate that is read on the same scale from training data and from new data.

    Attributes
    ----------
    name : str
        Its name or expression.
    grid : ndarray
        Its points in training.
    given_grid : ndarray
        The points that the training data carried, which `grid` relabels.
    """

    name: str
    grid: Array
    given_grid: Array

    @classmethod
    def bind(cls, data: Frame, name: str, grid: Any = None, *, along_t: bool = False) -> Self:
        """Settle the covariate's grid.

        Parameters
        ----------
        data : Frame
            The training data.
        name : str
            The covariate.
        grid : array_like or str, optional
            Its points, or their name in the data. Without them, `Curves` keep their own, and a
            bare array is spread evenly from 0 to 1.
        along_t : bool, optional
            The covariate shares the response's axis, so a bare array takes the response's grid.

        Returns
        -------
        FunctionalVariable
        """
        table, given = table_of(data), subset(data, slice(1)).curves(name).grid
        response = response_curves(data)
        assert response is not None
        if along_t and table.scalar_response:
            raise DataError(
                f"{name} holds curves, but the response is one number for each row, with no t to pair them at. "
                f"Write ff({name}), without limits."
            )
        if grid is not None:
            points = as_grid(data.setting(grid), grid if isinstance(grid, str) else f"The grid of {name}")
        elif along_t and (
            name in table.gridless
            or (table.lacks_grid(name) and len(given) == len(response.grid))
            or np.array_equal(given, table.relabelled_grid)
        ):
            points = response.grid
        else:
            points = np.linspace(0, 1, len(given)) if name in table.gridless else given
        if len(points) != len(given):
            raise DataError(
                f"{name} has {len(given)} points but its grid has {len(points)}. "
                f"Give it a grid of its own, as Curves({name}, grid)."
            )
        return cls(name, points, given)

    def read(self, data: Frame) -> Curves:
        """Give the covariate's curves for a batch, on the training scale.

        Parameters
        ----------
        data : Frame
            A batch of training data or of new data.

        Returns
        -------
        Curves
        """
        curves = data.curves(self.name)
        bare = table_of(data).lacks_grid(self.name)
        if bare and len(curves.grid) != len(self.grid):
            raise DataError(
                f"{self.name} has {len(curves.grid)} points but had {len(self.grid)} in training. "
                f"Give it as Curves({self.name}, grid)."
            )
        if bare or np.array_equal(curves.grid, self.given_grid):
            return with_grid(curves, self.grid)
        if grid_origin(curves) == "numbered" and not np.array_equal(curves.grid, self.grid):
            return self._from_numbered_columns(curves)
        return curves

    def _from_numbered_columns(self, curves: Curves) -> Curves:
        """Place columns that are numbered 1, 2, ... unlike those of the training data."""
        span = f"{self.grid[0]:g} to {self.grid[-1]:g}"
        if len(curves.grid) == len(self.grid):
            warn(
                f"The numbered columns of {self.name} are taken as its {len(self.grid)} points in training, "
                f"from {span}. Give their points with grid= when reading them.",
                DataWarning,
            )
            return with_grid(curves, self.grid)
        if not (np.array_equal(self.grid, self.given_grid) and (self.grid % 1 == 0).all()):
            raise DataError(
                f"{self.name} has {len(curves.grid)} numbered columns, but had {len(self.grid)} points from "
                f"{span} in training. Give their points with grid= when reading them."
            )
        return curves
