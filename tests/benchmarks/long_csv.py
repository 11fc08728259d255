"""Time and memory of reading long CSVs, against pandas.read_csv: python long_csv.py [ROWS [SHAPE ...]]"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

import famm_core as famm

RUNS = 3
SHAPES = ("sorted", "shuffled", "numeric", "short", "irregular", "stamps", "days")
SINCE = {"stamps": "start", "days": "midnight"}


def write(path, rows, shape):
    rng = np.random.default_rng(0)
    subject, point = np.divmod(np.arange(rows), 10 if shape == "short" else 500)
    table = {
        "id": np.char.add("S", subject.astype(str)),
        "group": np.where(subject % 2, "treated", "control"),
    }
    table |= {"age": 20 + subject % 50, "time": point / 50, "Y": rng.normal(size=rows).round(4)}
    if shape == "numeric":
        table = {"id": subject, "time": point, "Y": table["Y"]}
    elif shape == "irregular":
        table["time"] = (point + 0.9 * rng.random(rows)).round(4)
    elif shape in SINCE:  # every five minutes, from any second of a year
        seconds = rng.integers(365 * 86400, size=subject[-1] + 1)[subject] + 300 * point
        table["time"] = np.datetime64("2024-01-01") + seconds.astype("timedelta64[s]")
    order = rng.permutation(rows) if shape == "shuffled" else slice(None)
    columns = pyarrow.table({name: column[order] for name, column in table.items()})
    pyarrow.csv.write_csv(columns, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def measure(library, path, shape):
    """Give the seconds of CPU, and the megabytes that reading adds to the peak of the process."""
    read = famm.read  # Importing the package is not reading, but loading its readers is.
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    pd.read_csv(path) if library == "pandas" else read(path, curve="id", t="time", since=SINCE.get(shape))
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - start, added / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    rows = int(float(sys.argv[1])) if sys.argv[1:] else 5_000_000
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        for shape in sys.argv[2:] or SHAPES:
            path = Path(folder, "long.csv")
            fresh.submit(write, path, rows, shape).result()
            runs = [
                [fresh.submit(measure, each, path, shape).result() for each in ("pandas", "famm")]
                for _ in range(RUNS)
            ]
            theirs, ours = np.median(runs, axis=0)
            print(
                f"{shape:10} pandas {theirs[0]:.2f} s {theirs[1]:4.0f} MB   famm {ours[0]:.2f} s {ours[1]:4.0f} MB"
                f"   ratios {ours[0] / theirs[0]:.1f} {ours[1] / theirs[1]:.1f}",
                flush=True,
            )
