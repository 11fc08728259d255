"""Measure the bias of fits to binary curves, against the truth and beside mgcv.

Usage: python tests/benchmarks/binary_bias.py [REPLICATES]

With Rscript and mgcv installed, the same data also go to `gam` (Laplace REML) and to `bam` (REML on
the working model).
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import famm_core as famm

DESIGNS = [(20, 1, 12), (10, 3, 20)]  # groups, curves in each, points

MGCV = """
suppressMessages(library(mgcv))
path <- commandArgs(TRUE)
results <- lapply(split(read.csv(path), ~ replicate), function(d) {
  d$g <- factor(d$g)
  d$t2 <- d$t  # Under one name, mgcv would drop columns of the random effect that s(t) spans.
  model <- y ~ s(t, bs = "ps", k = 8, m = c(2, 1)) + s(t, by = u, bs = "ps", k = 5, m = c(2, 1)) +
    ti(g, t2, bs = c("re", "ps"), k = c(8, 5), m = list(NA, c(2, 1)), mc = c(TRUE, FALSE))
  fits <- list(gam = gam(model, binomial, d, method = "REML"), bam = bam(model, binomial, d))
  do.call(rbind, lapply(names(fits), function(name) {
    p <- predict(fits[[name]], type = "terms", se.fit = TRUE)
    data.frame(method = name, replicate = d$replicate, fixed = p$fit[, 2], fixed_se = p$se.fit[, 2],
               random = p$fit[, 3], random_se = p$se.fit[, 3], edf = sum(fits[[name]]$edf))
  }))
})
write.csv(do.call(rbind, results), path, row.names = FALSE)
"""


def draw(seed, groups, per_group, points):
    """Give a study in long form: logit p = sin(2πt)/2 + u δ(t) + b_g(t), with b of variance about 2.5."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, points)
    g, u = np.repeat(np.arange(groups), per_group), rng.normal(size=groups * per_group)
    random = (rng.normal(size=(groups, 2)) @ [np.full(points, np.sqrt(2)), np.cos(np.pi * t)])[g]
    fixed = np.outer(u, 0.5 + np.sin(3 * t))
    y = rng.uniform(size=fixed.shape) < 1 / (1 + np.exp(-np.sin(2 * np.pi * t) / 2 - fixed - random))
    columns = {
        "y": 1 * y,
        "t": t,
        "g": g[:, None],
        "u": u[:, None],
        "true_fixed": fixed,
        "true_random": random,
    }
    return pd.DataFrame({k: np.broadcast_to(v, y.shape).ravel() for k, v in columns.items()}).assign(
        replicate=seed
    )


def by_famm(study, points):
    data = {"Y": study.y.to_numpy().reshape(-1, points), "g": study.g[::points], "u": study.u[::points]}
    model = famm.fit(
        'Y ~ u + s(g, bs="re")', data, family="binomial", grid=study.t[:points], intercept_basis={"k": 8}
    )
    columns = {"method": "famm", "replicate": study.replicate.to_numpy(), "edf": model.edf.sum()}
    for name, term in (("fixed", "u"), ("random", "g")):
        effect = model.predict(terms=term)
        columns |= {name: np.asarray(effect.mean).ravel(), f"{name}_se": np.asarray(effect.se).ravel()}
    return pd.DataFrame(columns)


def by_mgcv(studies):
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "fit.R"), Path(folder, "studies.csv")
        script.write_text(MGCV)
        pd.concat(studies).to_csv(table, index=False)
        subprocess.run(["Rscript", script, table], check=True)
        return pd.read_csv(table)


def measures(fit, study):
    fixed, random = study.true_fixed.to_numpy(), study.true_random.to_numpy()
    return {
        "fixed effect / truth": fit.fixed @ fixed / (fixed @ fixed),
        "random variance / truth": np.mean(fit.random**2 + fit.random_se**2) / np.mean(random**2),
        "coverage": np.mean(np.abs(fit.fixed - fixed) < 1.96 * fit.fixed_se),
        "edf": fit.edf.iloc[0],
    }


def main(replicates=20):
    for groups, per_group, points in DESIGNS:
        studies = [draw(seed, groups, per_group, points) for seed in range(replicates)]
        fits = [by_famm(study, points) for study in studies]
        if shutil.which("Rscript"):
            fits.append(by_mgcv(studies))
        rows = [
            {"method": method, **measures(fit, studies[replicate])}
            for (method, replicate), fit in pd.concat(fits).groupby(["method", "replicate"])
        ]
        print(f"\n{groups} groups of {per_group} curves on {points} points, {replicates} replicates")
        print(pd.DataFrame(rows).groupby("method").agg(["mean", "sem"]).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
