"""The protocol for readers: from a file or another library's container to named variables."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import attrs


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
