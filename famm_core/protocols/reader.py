"""The protocol for readers: from a file or another library's container to named variables."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import attrs
import numpy as np
import pandas as pd

_NOTES = "famm_notes"


@runtime_checkable
class Reader(Protocol):
    """A way to read one kind of file or in-memory container. ``lazy=True`` needs ``blocks(path)`` too.

    A reader only decodes. `famm_core.read` then reshapes wide and long tables, aligns labels and joins.
    """

    def accepts(self, source: Any) -> bool:
        """Tell, without reading it, whether `source` (a ``Path`` or an object) is of this kind."""

    def read(self, source: Any, **options: Any) -> Mapping[str, Any] | Any:
        """Read `source` into a pandas DataFrame or a mapping of variables, or else into its one variable.

        The options that this method names as keyword arguments are those that users may give.
        """


@attrs.frozen(eq=False)
class Labelled:
    """A variable whose rows have labels, by which it is aligned with other labelled variables.

    Parameters
    ----------
    values : Curves or array_like
        One row for each label.
    labels : array_like
        The names of the curves.
    """

    values: Any
    labels: Any


@attrs.frozen(eq=False)
class Cube:
    """A three-way array with labels. `famm_core.read` makes a variable of each of its layers.

    Parameters
    ----------
    values : ndarray
        The numbers.
    labels : sequence of (array_like or None)
        Those along each axis.
    """

    values: Any
    labels: Sequence[Any] = (None, None, None)

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes."""
        return tuple(self.values.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.values, dtype=dtype)


class _Noted(dict[str, Any]):
    """A mapping with ``attrs``, as a DataFrame has."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        super().__init__(entries)
        self.attrs: dict[str, Any] = {}


@attrs.frozen(eq=False)
class TableNotes:
    """What a reader saw of a table, but cannot judge without knowing the table's layout.

    Parameters
    ----------
    headings : mapping of int to sequence of str
        By line, the rows of a header that has several, with a cell for each column. Where each column is a
        curve they become covariates.
    unused : sequence of int
        The lines of those that the columns' names do not draw on, and that are otherwise reported as left out.
    doubts : mapping of str to str
        By column, a warning that it is read as text. It is given if the column stays text.
    packed : bool
        Whether the table's Categoricals, with sorted levels, and its columns of ASCII bytes, which are empty
        where missing, are plain text that was stored so to save time. The user gets them as text.
    units : mapping of str to str
        By column of numbers, the unit that the file states. That of the times labels the plots.
    """

    headings: Mapping[int, Sequence[str]] = attrs.Factory(dict)
    unused: Sequence[int] = ()
    doubts: Mapping[str, str] = attrs.Factory(dict)
    packed: bool = False
    units: Mapping[str, str] = attrs.Factory(dict)

    def attach(self, table: Any) -> Any:
        """Give a DataFrame or a mapping, with these notes among its ``attrs``."""
        table = table if isinstance(table, pd.DataFrame) else _Noted(table)
        table.attrs[_NOTES] = self
        return table

    @classmethod
    def detach(cls, table: Any) -> "TableNotes":
        """Take the notes off what a reader gave. Headings that no longer fit its columns are dropped."""
        notes = table.attrs.pop(_NOTES, cls()) if isinstance(table, pd.DataFrame | _Noted) else cls()
        fitting = all(len(cells) == len(table.keys()) for cells in notes.headings.values())
        return notes if fitting else attrs.evolve(notes, headings={}, unused=())
