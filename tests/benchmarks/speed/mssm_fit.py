"""Fits one study with mssm's nearest model. Usage: python mssm_fit.py FOLDER K TERM..."""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from mssm.models import GAMM, Formula, Gaussian, f, fs, i, lhs

if __name__ == "__main__":
    folder, k, terms = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]
    data = {name: np.fromfile(folder / f"{name}.bin") for name in ("Y", "t", "u", "z", "g", "h")}
    points = len(data["t"])
    long = pd.DataFrame({name: np.repeat(data[name], points) for name in "uzgh"})
    long = long.assign(y=data["Y"], t=np.resize(data["t"], len(long)))
    for name in "gh":
        long[name] = (name + long[name].astype(int).astype(str)).astype(object)
    smooths = {
        "linear": f(["t"], by_cont="u", nk=k, identifiable=False),
        "intercepts": fs(["t"], rf="g", nk=k),
        "slopes": fs(["t"], rf="g", nk=k, by_cont="u"),
        "crossed": fs(["t"], rf="h", nk=k),
    }
    start = time.perf_counter()
    formula = Formula(
        lhs("y"), [i(), f(["t"], nk=19), *(smooths[term] for term in terms)], long, print_warn=False
    )
    model = GAMM(formula, Gaussian())
    model.fit(progress_bar=False, n_cores=os.cpu_count(), method="Chol")
    seconds = time.perf_counter() - start
    np.asarray(model.preds[0], dtype=float).tofile(folder / "eta.bin")
    print(json.dumps({"seconds": seconds}))
