"""Tables and figures for simulation_study.py. Run alone, it makes them again from a folder's fits.csv."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

FACTORS = ["snr_noise", "groups", "per_group", "snr_random", "points"]
EFFECTS = ["y", "b0", "b1", "alpha", "beta1", "beta2", "gamma", "delta"]
MARKERS = {1: "o", 2: "^", 3: "s", 4: "D"}


def log_linear(fits):
    """Regress log rIMSE on the settings, each against its lowest value, for each scenario and effect."""
    tables = {}
    for key, part in fits.groupby(["scenario", "effect"]):
        dummies = pd.get_dummies(
            part[FACTORS].astype("category"), prefix_sep="=", drop_first=True, dtype=float
        )
        dummies.insert(0, "baseline", 1.0)
        design, response = dummies.to_numpy(), np.log(part["rimse"].to_numpy())
        solver = np.linalg.pinv(design)
        estimate = solver @ response
        variance = np.sum((response - design @ estimate) ** 2) / max(len(design) - len(estimate), 1)
        margin = 2 * np.sqrt(variance * np.sum(solver**2, axis=1))
        logs = {"factor": estimate, "lower": estimate - margin, "upper": estimate + margin}
        tables[key] = np.exp(pd.DataFrame(logs, dummies.columns))
    return pd.concat(tables, names=["scenario", "effect", "setting"]).reset_index()


def deciles(values, by):
    return values.groupby(by).quantile([0.5, 0.1, 0.9]).unstack().set_axis(["median", "10%", "90%"], axis=1)


def fpc_against_splines(fits):
    """Divide each FPC term's rIMSE by that of the spline term on the same data."""
    cases = fits[fits["scenario"] == 2]
    errors = cases.pivot(index=[*FACTORS, "seed"], columns=["variant", "effect"], values="rimse")
    return pd.concat(
        {
            variant: deciles(errors[variant, effect] / errors["spline", effect], ["snr_noise", "groups"])
            for variant, effect in [("ffpc", "beta1"), ("pcre", "b0")]
        }
    )


def plot_factors(factors):
    figure = Figure(figsize=(13, 6.4), layout="constrained")
    axes = figure.subplots(2, 4, sharey=True).ravel()
    for ax, (setting, panel) in zip(axes, factors.groupby("setting", sort=False), strict=False):
        for scenario, part in panel.groupby("scenario"):
            height = part["effect"].map(EFFECTS.index) + 0.18 * (scenario - 2.5)
            reach = [part["factor"] - part["lower"], part["upper"] - part["factor"]]
            style = {"fmt": MARKERS[scenario], "markersize": 4, "label": f"scenario {scenario}"}
            ax.errorbar(part["factor"], height, xerr=reach, **style)
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}" if x >= 1 else f"1/{1 / x:g}"))
        ax.axvline(1, color="grey", linewidth=0.7)
        ax.set(title=setting, xlabel="rIMSE" if setting == "baseline" else "factor on rIMSE")
    axes[0].set(yticks=range(len(EFFECTS)), yticklabels=EFFECTS, ylim=(len(EFFECTS) - 0.5, -0.5))
    axes[-1].legend(*axes[0].get_legend_handles_labels(), loc="center")
    for ax in axes[factors["setting"].nunique() :]:
        ax.set_axis_off()
    return figure


def plot_coverage(fits):
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    levels = fits.groupby("snr_noise")
    axes = figure.subplots(1, len(levels), sharey=True, squeeze=False)[0]
    for ax, (snr, part) in zip(axes, levels, strict=True):
        names = [name for name in EFFECTS if (part["effect"] == name).any()]
        ax.boxplot([part.loc[part["effect"] == name, "coverage"] for name in names], sym=".")
        ax.axhline(0.95, color="grey", linewidth=0.7)
        ax.set(xticklabels=names, title=f"snr_noise={snr:g}", ylabel="coverage of 95% intervals")
    return figure


def summarise(fits, folder):
    splines = fits[fits["variant"] == "spline"]
    curves, factors = splines[splines["effect"] == "y"], log_linear(splines)
    coverage = splines.set_index(["effect", "per_group"])["coverage"]
    tables = {
        "Fits": fits[fits["effect"] == "y"]
        .groupby("variant")
        .agg(count=("seed", "size"), converged=("converged", "sum"), cpu_seconds=("seconds", "sum")),
        "Fits with an error in y above 0.1": (curves[["rimse", "pooled"]] > 0.1).sum(),
        "rIMSE": deciles(splines.set_index("effect")["rimse"], "effect"),
        "Factors on rIMSE, as geometric means over the scenarios": factors.pivot_table(
            "factor", "effect", "setting", lambda values: np.exp(np.log(values).mean()), sort=False
        ),
        "Coverage": deciles(coverage, "effect"),
        "Coverage by the size of the groups": deciles(coverage, ["effect", "per_group"]),
    }
    if (fits["scenario"] == 2).any():
        tables["rIMSE of FPC terms over that of spline terms"] = fpc_against_splines(fits)
    text = "\n\n".join(
        f"{title}\n{table.to_string(float_format='{:.3g}'.format)}" for title, table in tables.items()
    )
    print(text)
    (folder / "summary.txt").write_text(text + "\n", encoding="utf-8")
    factors.to_csv(folder / "factors.csv", index=False)
    plot_factors(factors).savefig(folder / "simulation-factors.png", dpi=80)
    plot_coverage(splines).savefig(folder / "simulation-coverage.png", dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Summarise the simulation study.")
    parser.add_argument("folder", type=Path, help="the folder with fits.csv")
    folder = parser.parse_args().folder
    summarise(pd.read_csv(folder / "fits.csv"), folder)
