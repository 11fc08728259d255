"""The tractography study of Scheipl, Staicu and Greven, section 3.2, on its public subset.

    python dti.py results

The data were collected at Johns Hopkins University and the Kennedy-Krieger Institute.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import famm_core as famm
from famm_core import datasets
from famm_plugins.fpca import fpca

FIXED = "cca ~ status + sex + ff(cst, by=status)"
FORMULAS = {
    "independence": FIXED,
    "FPC intercepts": f"{FIXED} + pcre(ID, smooth=FALSE)",
    "FPC intercepts, 90%": f"{FIXED} + pcre(ID, smooth=FALSE, pve=0.9)",
    "spline intercepts": f"{FIXED} + re(ID)",
    "20-spline intercepts": f"{FIXED} + re(ID, t_basis=list(k=20))",
}


def prepare(scans):
    """Take each group's mean from the covariate, then smooth it and fill its gaps by FPCA."""
    status = np.where(scans["case"] == 1, "MS", "control")
    tract, grid = np.array(scans["rcst"]), scans["rcst"].grid
    for group in np.unique(status):
        tract[status == group] -= np.nanmean(tract[status == group], axis=0)
    return {
        "cca": scans["cca"],
        "cst": famm.Curves(fpca(tract, grid=grid).reconstruct(tract), grid),
        "status": pd.Categorical(status, ["control", "MS"]),
        "sex": scans["sex"],
        "ID": scans["ID"].astype(int),
    }


def measure(model, data):
    residuals = np.asarray(model.residuals())
    status = model.coef("status")
    return {
        "converged": model.converged,
        "edf": model.edf.sum(),
        "explained": 1 - np.nanvar(residuals) / np.nanvar(np.asarray(data["cca"])),
        "rmse": np.sqrt(np.nanmean(residuals**2)),
        "neighbour correlation": np.diag(pd.DataFrame(residuals).corr(), 1).mean(),
        "MS effect": status["estimate"].mean(),
        "its se": status["se"].mean(),
    }


def plot_effects(models):
    """Draw a row for each model: the mean, the effects of MS and of sex, and each group's surface."""
    figure, axes = plt.subplots(len(models), 5, figsize=(17, 3.2 * len(models)), layout="constrained")
    for row, (name, model) in zip(axes, models.items(), strict=True):
        model.plot(["Intercept", "status", "sex", "cst"], ax=row)
        row[0].set_ylabel(f"{name}\nfractional anisotropy")
    for column in axes.T[:3]:
        column[1].sharey(column[0])
        column[0].autoscale()
    return figure


def plot_curves(model):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
    model.plot("ID", ax=left)
    residuals = model.residuals()
    right.plot(residuals.grid, np.asarray(residuals).T, color="black", alpha=0.1, linewidth=0.5)
    right.set(title="Residuals", xlabel="t")
    return figure


def plot_covariances(models):
    figure, axes = plt.subplots(
        2, len(models), figsize=(13, 5), sharex=True, sharey=True, layout="constrained"
    )
    residuals = {name: model.residuals() for name, model in models.items()}
    limit = max(np.nanvar(np.asarray(curves), axis=0).max() for curves in residuals.values())
    for (top, bottom), (name, curves) in zip(axes.T, residuals.items(), strict=True):
        t, table = curves.grid, pd.DataFrame(np.asarray(curves))
        covariance = top.pcolormesh(t, t, table.cov(), cmap="RdBu_r", vmin=-limit, vmax=limit)
        correlation = bottom.pcolormesh(t, t, table.corr(), cmap="RdBu_r", vmin=-1, vmax=1)
        top.set_title(name)
    figure.colorbar(covariance, ax=axes[0], label="residual covariance")
    figure.colorbar(correlation, ax=axes[1], label="residual correlation")
    return figure


def analyse(scans, folder):
    data = prepare(scans)
    models = {name: famm.fit(formula, data) for name, formula in FORMULAS.items()}
    table = pd.DataFrame.from_dict({name: measure(model, data) for name, model in models.items()}, "index")

    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / "dti.csv", index_label="model")
    figures = {
        "effects": plot_effects({name: models[name] for name in ("independence", "FPC intercepts")}),
        "curves": plot_curves(models["FPC intercepts"]),
        "covariances": plot_covariances(models),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"dti-{name}.png", dpi=80)
        plt.close(figure)
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where to write the results")
    folder = parser.parse_args().folder
    scans = datasets.dti()
    print(analyse(scans, folder).round(4).to_string(), scans["credit"], sep="\n\n")
