"""Fits one study with famm. Usage: python famm_fit.py FOLDER DESIGN_AS_JSON SOLVER [traced] [mapped]"""

import json
import statistics
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from designs import Design, generate

import famm_core as famm

if __name__ == "__main__":
    folder, design, solver, flags = (
        Path(sys.argv[1]),
        Design(**json.loads(sys.argv[2])),
        sys.argv[3],
        sys.argv[4:],
    )
    mapped, shape = None, (design.groups * design.per_group, design.points)
    if "mapped" in flags:
        mapped = np.lib.format.open_memmap(folder / "Y.npy", "w+", shape=shape)
    data = generate(design, mapped)

    def fit():
        return famm.fit(design.formula, data, solver=solver, **design.options)

    times = []
    while not times or (sum(times) < 4 and len(times) < 12):
        model, start = None, time.perf_counter()
        model = fit()
        times.append(time.perf_counter() - start)
    result = {
        "first": times[0],
        "seconds": statistics.median(times[1:] or times),
        "solver": model.plan.solver,
    }
    result |= {"converged": model.converged, "coefficients": int(model.plan.terms["coefficients"].sum())}
    if (folder / "Y.bin").exists():
        points = model.to_frame(se=True)
        np.save(folder / "famm.npy", points[["eta", "se"]].to_numpy().T)
    if "traced" in flags:
        del model
        tracemalloc.start()
        fit()
        result["allocated"] = tracemalloc.get_traced_memory()[1]
    print(json.dumps(result))
