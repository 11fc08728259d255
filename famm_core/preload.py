"""Importing this distribution's own plugins with the core, as that takes longer than most fits."""

import sys
from importlib import metadata

from famm_core.registry import Registry


def preload() -> None:
    """Ask the distribution's entry points for what every fit needs, through a registry that is then dropped."""
    try:
        points = metadata.distribution("famm").entry_points.select(group="famm")
    except metadata.PackageNotFoundError:
        return
    registry = Registry(installed=False)
    for point in points:
        # If the user imported famm_plugins first, it is importing the core right now, and cannot be asked yet.
        if point.module.partition(".")[0] not in sys.modules:
            registry.add_plugin(point.load(), "famm")
    for kind in ("basis", "penalty", "term", "solver", "family"):
        registry.entries(kind)
