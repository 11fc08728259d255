import os
import subprocess
import sys

import pytest

# In a process of its own, as the tests' BLAS may have one thread from the start.
OVERLAPPING_HOLDS = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from famm_core.fitting.threads import blas_threads_for

def show():
    print(max(pool["num_threads"] for pool in threadpool_info()))

show()
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    for order in ([0, 1], [1, 0]):
        threads, holds = [first, second], [blas_threads_for(0), blas_threads_for(0)]
        for k in (0, 1):
            threads[k].submit(holds[k].__enter__).result()
        second.submit(show).result()
        for k in order:
            threads[k].submit(holds[k].__exit__, None, None, None).result()
        show()
"""


def test_holds_that_overlap_in_threads_leave_blas_as_it_was():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", OVERLAPPING_HOLDS], env=environment, text=True)
    before, *later = map(int, printed.split())
    if before == 1:
        pytest.skip("BLAS has one thread here.")
    assert later == [1, before, 1, before]
