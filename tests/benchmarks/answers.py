"""How true are windows, averages, peaks, rates of change and power on real noise?

Each run keeps real curves and their subjects, assigns a condition at random, and adds a known effect of it.
The files are read from the folder that FAMM_DATA names. Usage: python answers.py [--runs N] [CASE...]
"""

import argparse
import itertools
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import famm_core as famm

FILES = {
    "photometry": ("photometry.csv", "photometry", "id"),
    "dti": ("DTI.RData", "cca", "ID"),
    "emg": ("emotion.RData", "EMG", "subject"),
    "rain": ("CanadianWeather.rda", "log10precip", None),
    "cd4": ("cd4.RData", "cd4", None),
}
RANDOM = {"between": " + re(g)", "within": " + re(g)", "slopes": " + re(g) + re(g, x)", "single": ""}
# The height in standard errors, the centre, and the width.
EFFECTS = {"zero": (0, 0.5, 0.1), "broad": (3, 0.55, 0.15), "sharp": (10, 0.45, 0.03)}
WINDOW = (0.4, 0.7)
PILOT_EVERY = 8  # The power of the whole curve's test is predicted from one run in so many.


def load(source):
    file, response, subject = FILES[source]
    data = famm.read(Path(os.environ["FAMM_DATA"]) / file)
    y = np.array(data[response], float)
    return y, np.arange(len(y)) if subject is None else pd.factorize(np.asarray(data[subject]))[0]


def subject_means(values, g):
    return pd.DataFrame(values).groupby(g).mean().to_numpy()


def assign(rng, y, g, design):
    """Draw the condition. With "slopes", subjects also differ in its effect, in shapes that their means have."""
    subjects = g.max() + 1
    if design in ("between", "single"):
        return (rng.permutation(subjects) % 2)[g].astype(float), y
    x = rng.choice([-0.5, 0.5], len(y))
    if design == "slopes":
        means = subject_means(y, g)
        shapes = rng.permutation(np.nan_to_num(means - np.nanmean(means, axis=0)))
        y = y + x[:, None] * (shapes * rng.choice([-0.5, 0.5], (subjects, 1)))[g]
    return x, y


def unit_of_effects(rng, y, g, design, t):
    """Give the standard error of least squares at single points near the middle of t."""
    estimates = []
    for _ in range(100):
        x, noise = assign(rng, y[:, abs(t - 0.5) < 0.1], g, design)
        x = np.where(np.isnan(noise), np.nan, x[:, None])
        if design in ("between", "single"):
            x, noise = subject_means(x, g), subject_means(noise, g)
            x = x - np.nanmean(x, axis=0)
        else:
            x = x - subject_means(x, g)[g]
        estimates.append(np.nansum(x * noise, axis=0) / np.nansum(x**2, axis=0))
    return np.nanmedian(np.sqrt(np.nanmean(np.square(estimates), axis=0)))


def covers(table, truth, prefix=""):
    return (table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"])


def answers(model, t, height, centre, width):
    """Compare one fit's answers with the truth."""

    def truth(at):
        return height * np.exp(-0.5 * ((at - centre) / width) ** 2)

    rate, fine = -(t - centre) / width**2 * truth(t), np.linspace(*WINDOW, 1001)
    average = model.average("x", between=WINDOW)
    found = {
        "band": len(model.windows("x")) > 0,
        "average": covers(average, truth(fine).mean()).item(),
        "rate": covers(model.coef("x", derivative=1), rate).mean(),
        "whole rate": covers(model.coef("x", derivative=1, simultaneous=True), rate).all(),
        "test": model.test("x").p_value < 0.05,
        "mean test": average["p_value"].item() < 0.05,
    }
    if height:
        peak = model.average("x", kind="peak")
        found |= {"height": covers(peak, height).item(), "time": covers(peak, centre, "peak_t_").item()}
    return found, truth


def middling(pilot, effect, subjects):
    """Give the multiple of an effect that has about 60% power, where a wrong prediction shows best."""
    multiples = [0.3, 0.6, 1.2, 2.4]
    powers = [pilot.power("x", effect=each * effect, groups=subjects)["power"].item() for each in multiples]
    return np.interp(0.6, powers, multiples)


def studies(source, design, name):
    """Give the answers of one run after another, under the effect `name`."""
    y, g = load(source)
    rng, t = np.random.default_rng(list(EFFECTS).index(name)), np.linspace(0, 1, y.shape[1])
    (height, centre, width), same = EFFECTS[name], {"groups": int(g.max()) + 1}
    height *= unit_of_effects(rng, y, g, design, t)
    shape = np.exp(-0.5 * ((t - centre) / width) ** 2)

    def fit(height):
        x, noise = assign(rng, y, g, design)
        data = {"Y": noise + np.outer(x, height * shape), "x": x, "g": g}
        return famm.autofit("Y ~ x" + RANDOM[design], data, grid=t)

    if name == "broad":
        height *= middling(fit(0), height * shape, same["groups"])
    for run in itertools.count():
        model = fit(height)
        found, truth = answers(model, t, height, centre, width)
        if name == "zero":
            found["cluster"] = len(model.windows("x", method="cluster")) > 0
        if name == "broad":
            found["mean power"] = model.power("x", effect=truth, between=WINDOW, **same)["power"].item()
            found["own mean power"] = model.power("x", between=WINDOW, **same)["power"].item()
        if name == "broad" and run % PILOT_EVERY == 0:
            found["power"] = model.power("x", effect=truth, **same)["power"].item()
            found["own power"] = model.power("x", **same)["power"].item()
        yield {"case": f"{source}/{design}", "effect": name} | found


def in_percent(runs, by):
    groups = runs.set_index(["case", "effect"]).astype(float).groupby(by, sort=False)
    return (100 * groups.mean()).assign(runs=groups.size()).to_string(float_format="%.1f", na_rep="")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="starts of names such as dti/within")
    parser.add_argument("--runs", type=int, default=100, help="of each case and effect")
    arguments, results = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for source, (*_, subject) in FILES.items():
        for design in ("between", "within", "slopes") if subject else ("single",):
            if f"{source}/{design}".startswith(tuple(arguments.cases) or ""):
                runs = (itertools.islice(studies(source, design, name), arguments.runs) for name in EFFECTS)
                results.append(pd.DataFrame(itertools.chain(*runs)))
                print(in_percent(results[-1], ["case", "effect"]), flush=True)
    print(in_percent(pd.concat(results), "effect"), f"{time.process_time():.0f} s of CPU", sep="\n")


if __name__ == "__main__":
    main()
