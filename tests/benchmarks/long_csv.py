"""Time and memory of reading a long CSV, against pandas.read_csv: python long_csv.py [ROWS]"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import famm_core as famm

POINTS = 500


def write(path, rows):
    subject, point = np.divmod(np.arange(rows), POINTS)
    table = {
        "id": np.char.add("S", subject.astype(str)),
        "group": np.where(subject % 2, "treated", "control"),
    }
    table |= {"age": 20 + subject % 50, "time": point / 50}
    pd.DataFrame(table | {"Y": np.random.default_rng(0).normal(size=rows).round(4)}).to_csv(path, index=False)


def measure(library, path):
    """Give the seconds of CPU, and the megabytes that reading adds to the peak of the process."""
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    pd.read_csv(path) if library == "pandas" else famm.read(path, curve="id", t="time")
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - start, added / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        path = Path(folder, "long.csv")
        fresh.submit(write, path, int(float(sys.argv[1])) if sys.argv[1:] else 5_000_000).result()
        runs = [[fresh.submit(measure, each, path).result() for each in ("pandas", "famm")] for _ in range(5)]
    for library, (seconds, megabytes) in zip(("pandas", "famm"), np.median(runs, axis=0), strict=True):
        print(f"{library:7}{seconds:5.2f} s{megabytes:6.0f} MB")
