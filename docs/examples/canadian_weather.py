"""Daily log precipitation at 35 Canadian stations, with spatially correlated smooth residuals.

    python canadian_weather.py results

The data come from the R package fda, which accompanies Ramsay and Silverman's Functional Data Analysis.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import famm_core as famm
from famm_core import datasets

EARTH_RADIUS_KM = 6371
YEAR = {"bs": "cp", "period": 365}
FIXED = "log10precip ~ 0 + region + ff(temperature, splinepars=cyclic)"
FORMULAS = {
    "no smooth residuals": FIXED,
    "independent": f"{FIXED} + re(place)",
    "Matern": f'{FIXED} + re(place, coordinates=position, range="estimate", penalty=separable(5))',
}


def prepare(weather):
    """Place the stations in three dimensions, where straight distances are in kilometres."""
    north, west = np.radians(weather["N.latitude"]), np.radians(weather["W.longitude"])
    on_sphere = np.column_stack([np.cos(north) * np.cos(west), np.cos(north) * np.sin(west), np.sin(north)])
    return {
        "log10precip": weather["log10precip"],
        "temperature": weather["Temperature.C"],
        "region": weather["region"],
        "place": weather["place"],
        "position": pd.DataFrame(EARTH_RADIUS_KM * on_sphere, index=weather["place"]),
        "cyclic": YEAR | {"k": [5, 10]},
    }


def measure(model, data):
    residuals = np.asarray(model.residuals())
    return {
        "converged": model.converged,
        "edf": model.edf.sum(),
        "reml": model.reml,
        "explained": 1 - residuals.var() / np.asarray(data["log10precip"]).var(),
        "rmse": np.sqrt(np.mean(residuals**2)),
        "neighbour correlation": np.mean(residuals[:, 1:] * residuals[:, :-1]) / np.mean(residuals**2),
        "region's se": model.coef("region")["se"].mean(),
        **{
            f"range's {name}": value.item()
            for name, value in model.summary().parameters.items()
            if len(value)
        },
    }


def analyse(weather, folder):
    data = prepare(weather)
    models = {name: famm.fit(formula, data, t_basis=YEAR | {"k": 10}) for name, formula in FORMULAS.items()}
    table = pd.DataFrame.from_dict({name: measure(model, data) for name, model in models.items()}, "index")
    spatial = models["Matern"]

    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / "weather.csv", index_label="model")
    for name, figure in {"effects": spatial.plot(), "fitted": spatial.plot_fitted()}.items():
        figure.savefig(folder / f"weather-{name}.png", dpi=80)
        plt.close(figure)
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where to write the results")
    folder = parser.parse_args().folder
    weather = datasets.canadian_weather()
    print(analyse(weather, folder).round(4).to_string(), weather["credit"], sep="\n\n")
