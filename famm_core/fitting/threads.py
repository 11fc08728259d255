"""Keeping BLAS to one thread where more would only get in each other's way."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401 (loads its BLAS, which the controller must find when it is first made)
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a pool, whose idle threads spin while the other works on small matrices.
_WORTH_THREADS_SECONDS = 20.0


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def blas_threads_for(seconds: float) -> Iterator[None]:
    """Limit BLAS to one thread, unless the work is expected to take many `seconds`."""
    if seconds > _WORTH_THREADS_SECONDS:
        yield
        return
    with _controller().limit(limits=1, user_api="blas"):
        yield
