"""Keeping BLAS to one thread where more would only get in each other's way."""

import functools
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

import scipy.linalg  # noqa: F401 (loads its BLAS, which the controller must find when it is first made)
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a pool, whose idle threads spin while the other works on small matrices.
_WORTH_THREADS_SECONDS = 20.0

_lock = threading.RLock()


def blas_threads_for(seconds: float) -> AbstractContextManager[None]:
    """Limit BLAS to one thread, unless the work is expected to take many `seconds`."""
    return nullcontext() if seconds > _WORTH_THREADS_SECONDS else one_thread(_blas_pools())


@contextmanager
def one_thread(pools: ThreadpoolController) -> Iterator[None]:
    """Hold thread pools to one thread, in a way that is safe while other threads do the same.

    A pool that has one thread already is left alone. Its limit may be another caller's, which must
    not be taken for the original size and restored after that caller has lifted it.

    Parameters
    ----------
    pools : threadpoolctl.ThreadpoolController
        The pools to hold.
    """
    held = ExitStack()
    with _lock:
        wide = [pool.filepath for pool in pools.lib_controllers if pool.num_threads != 1]
        held.enter_context(pools.select(filepath=wide).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            held.close()


@functools.cache
def _blas_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
