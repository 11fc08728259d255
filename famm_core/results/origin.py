"""Where a fit's data came from, and the call that made it."""

from typing import Any

import attrs


@attrs.frozen(eq=False, repr=False)
class Origin:
    """What a report needs in order to name the data and to say how the fit is repeated.

    Attributes
    ----------
    files : tuple of str
        What was read, if the data came from files.
    keys : tuple of str
        The variables that tell the curves apart, if reading was told them.
    call : str
        Python that repeats the fit.
    row_labels : pandas.Index or None
        A DataFrame's own names for its rows. They are not saved.
    """

    files: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()
    call: str = ""
    row_labels: Any = None
