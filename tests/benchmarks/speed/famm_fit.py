"""Fits one study with famm. Usage: python famm_fit.py FOLDER DESIGN_AS_JSON SOLVER [FLAG...]

The flags are traced, mapped, scipy (as if the extra cholmod were absent), cl2, autofit (with its summary and one
simultaneous band), and sized (autofit with the design's own number of functions of t).
"""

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
    if "scipy" in flags:
        sys.modules["sksparse"] = None
    mapped, shape = None, (design.groups * design.per_group, design.points)
    if "mapped" in flags:
        mapped = np.lib.format.open_memmap(folder / "Y.npy", "w+", shape=shape)
    data = generate(design, mapped)

    def fit():
        if "autofit" in flags:
            size = design.k if "sized" in flags else None
            model = famm.autofit(design.formula, data, grid="t", t_basis=size, family=design.family)
            model.summary(), model.coef(model.edf.index[0], simultaneous=True)
            return model
        errors = {"cov": "cl2", "cluster": "g"} if "cl2" in flags else {}
        return famm.fit(design.formula, data, solver=solver, **design.options, **errors)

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
