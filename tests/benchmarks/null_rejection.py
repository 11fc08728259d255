"""How often each test rejects a true null at the 5% level.

Run it as python tests/benchmarks/null_rejection.py [RUNS [SETTING...]].
"""

import functools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import famm_core as famm


def p_values(settings, seed):
    warnings.simplefilter("ignore", famm.FammWarning)
    rng, t, n = np.random.default_rng(seed), np.linspace(0, 1, 20), 60
    u, v, z, w = rng.uniform(-1, 1, (4, n))
    mean = np.sin(2 * np.pi * t) + v[:, None] + np.outer(w, np.cos(3 * t))
    data = {"u": u, "v": v, "z": z, "w": w, "b": np.resize(list("xyz"), n), "g": np.arange(n) // 3}
    noise = rng.normal(size=(n, len(t)))
    correlated = noise @ np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(20), range(20)))).T
    found = {}
    for setting, errors, options in (
        ("white", noise, {}),
        ("ar1", correlated, {"rho": 0.6}),
        ("cl2", correlated, {"cov": "cl2"}),
        ("autofit", correlated, None),
    ):
        if settings and setting not in settings:
            continue
        data["Y"] = mean + errors
        fit = famm.autofit if options is None else functools.partial(famm.fit, **options)
        model = fit("Y ~ u + v + b + s(z) + s(w)", data, grid=t)
        mixed = fit("Y ~ v + w + re(g)", data, grid=t) if setting in ("white", "ar1") else None
        found[setting] = {
            "A linear term is zero": model.test("u").p_value,
            "A factor is zero": model.test("b").p_value,
            "A smooth is zero": model.test("z").p_value,
            "An effect is constant over t": model.test("v", "constant").p_value,
            "A smooth is linear": model.test("w", "linear").p_value,
            "A random effect is zero": mixed.test("g").p_value if mixed else np.nan,
        }
    return found


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 400
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(functools.partial(p_values, sys.argv[2:]), range(runs), chunksize=10))
    for name in next(iter(results[0].values())):
        columns = [np.array([each[setting][name] for each in results]) for setting in results[0]]
        print(
            "|",
            name,
            "|",
            " | ".join("" if np.isnan(p).all() else f"{np.mean(p < 0.05):.1%}" for p in columns),
            "|",
        )
    print(f"{runs} runs; Monte Carlo standard error {np.sqrt(0.05 * 0.95 / runs):.1%}")
