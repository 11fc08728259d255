"""Categorical variables."""

from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array


def level_text(value: Any) -> str:
    """Write a level as text, so that ``7``, ``7.0`` and ``"7"`` name the same one.

    Parameters
    ----------
    value : object
        A level as the user gives it.

    Returns
    -------
    str
    """
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)


@attrs.frozen(eq=False)
class Factor:
    """A categorical variable.

    Attributes
    ----------
    codes : ndarray of int
        The position of each row's level, or -1 where it is missing.
    levels : ndarray of str
        The levels: a categorical column's in their order, any other's sorted. Some may be unused.
    """

    codes: Array
    levels: Array

    @classmethod
    def of(cls, column: Any) -> Self:
        """Make a factor of any column."""
        if isinstance(column, pd.Categorical):
            codes, distinct = column.codes, column.categories
        elif column.dtype.kind in "US":
            distinct, codes = np.unique(column, return_inverse=True)
            return cls(codes, distinct.astype(str))
        else:
            codes, distinct = pd.factorize(column, sort=True)
        if distinct.dtype.kind in "iu" or pd.api.types.infer_dtype(distinct) == "string":
            return cls(codes.astype(np.intp), np.asarray(distinct).astype(str))
        return cls(codes.astype(np.intp), np.array([level_text(level) for level in distinct], dtype=str))

    def used_levels(self) -> Array:
        """List the levels that occur, in order."""
        occurs = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        return self.levels if occurs.all() else self.levels[occurs]

    def cross(self, other: "Factor") -> "Factor":
        """Make a factor of the combinations that occur, with levels like ``a:b``."""
        present = (self.codes >= 0) & (other.codes >= 0)
        pairs, codes = np.unique((self.codes * len(other.levels) + other.codes)[present], return_inverse=True)
        left, right = np.divmod(pairs, max(len(other.levels), 1))
        all_codes = np.full(len(present), -1)
        all_codes[present] = codes
        return Factor(
            all_codes,
            np.char.add(np.char.add(_escaped(self.levels)[left], ":"), _escaped(other.levels)[right]),
        )


def _escaped(levels: Array) -> Array:
    """Bracket levels that hold a colon, so that different pairs never get the same name."""
    return np.where(np.char.find(levels, ":") >= 0, np.char.add(np.char.add("(", levels), ")"), levels)
