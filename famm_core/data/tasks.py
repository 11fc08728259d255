"""Running a pass over the data as Dask tasks, one for each chunk of curves."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from famm_core.progress import tick

_TASKS_AT_ONCE = 32  # bounds the results that wait to be reduced


def run_tasks(
    function: Callable[..., Any], shared: Any, pieces: Sequence[tuple[Any, dict[str, Any]]]
) -> Iterator[Any]:
    """Give the result of ``function(shared, plain, arrays)`` for each piece, with its Dask arrays computed."""
    import dask

    shipped = dask.delayed(shared, traverse=False)
    for start in range(0, len(pieces), _TASKS_AT_ONCE):
        tick("reading chunks", start, len(pieces))
        tasks = [
            dask.delayed(function)(shipped, dask.delayed(plain, traverse=False), arrays)
            for plain, arrays in pieces[start : start + _TASKS_AT_ONCE]
        ]
        yield from dask.compute(*tasks)
