"""The figure of ``famm demo``: a sharp effect as `autofit` finds it, and as `fit` does."""

from typing import Any

import famm_core as famm
from famm_core.datasets import simulated_trials

FORMULA = "Y ~ cue + re(subject)"


def sharp_effect() -> tuple[famm.Model, Any]:
    """Fit the simulated trials both ways. Give the model of `autofit`, and the figure."""
    from matplotlib import pyplot

    data = simulated_trials()
    models = {
        "autofit": famm.autofit(FORMULA, data),
        "fit, with the defaults of pffr": famm.fit(FORMULA, data),
    }
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    for ax, (name, model) in zip(axes, models.items(), strict=True):
        model.plot("cue", ax=ax, simultaneous=True)
        truth = ax.plot(data["Y"].grid, data["true_effect"], color="black", linestyle=":", linewidth=1.3)
        ax.legend(truth, ["true effect"], title=name, loc="upper right", frameon=False, alignment="right")
    return models["autofit"], figure
