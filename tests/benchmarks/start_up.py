"""How long a new process takes to import famm and fit the study `small`. Usage: python start_up.py [RUNS]

It is compared with a process that imports only the libraries beneath famm. The two take turns, and each is
timed whole, from its start to its exit, with its modules compiled beforehand as an installation leaves them.
"""

import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "speed"))
from designs import DESIGNS, generate

PROGRAMS = {
    "libraries": "import numpy, pandas, scipy.linalg, scipy.sparse",
    "import famm": "import famm_core",
    "import and fit": """
import pickle, sys, famm_core
with open(sys.argv[1], "rb") as file:
    formula, data, options = pickle.load(file)
assert famm_core.fit(formula, data, **options).converged
""",
}


def seconds(program, study, environment):
    """Give a process's wall time, and its processor time where the system reports that."""
    before, start = os.times(), time.perf_counter()
    subprocess.run([sys.executable, "-c", program, study], env=environment, check=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def main(runs=15):
    design = DESIGNS["small"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "small.pickle")
        study.write_bytes(pickle.dumps((design.formula, generate(design), design.options)))
        rounds = [[seconds(each, study, environment) for each in PROGRAMS.values()] for _ in range(runs + 1)]
    for clock, title in enumerate(["wall", "processor"][: 1 + (os.name == "posix")]):
        times = [[each[clock] for each in one] for one in rounds[1:]]  # The first round compiles.
        for k, name in enumerate(PROGRAMS):
            median, ratio = (
                statistics.median(each) for each in zip(*((t[k], t[k] / t[0]) for t in times), strict=True)
            )
            print(f"{title:10} {name:15} {median:.2f} s, {ratio:.2f} times the libraries'")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
