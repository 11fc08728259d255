"""What the checks of all protocols share."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from famm_core.registry import Registry
from famm_core.storage.classes import Classes
from famm_core.storage.files import factorise_saved
from famm_core.storage.graph import Decoder, Encoder

Check = Callable[[], None]


def named(functions: Iterable[Callable[..., None]], *arguments: Any) -> list[Check]:
    """Bind checks to their subject. Each keeps its name, which pytest shows."""
    return [functools.update_wrapper(functools.partial(each, *arguments), each) for each in functions]


def require(condition: Any, message: str) -> None:
    """Fail unless `condition` holds, also under ``python -O``."""
    if not condition:
        raise AssertionError(message)


def require_close(found: Any, expected: Any, message: str, tolerance: float = 1e-8) -> None:
    """Fail unless two arrays agree, relative to the largest entry."""
    require(np.shape(found) == np.shape(expected), message)
    bound = tolerance * np.abs(expected).max(initial=1e-8)
    require((np.abs(np.subtract(found, expected)) <= bound).all(), message)


def reloaded(value: Any, plugin: Any) -> Any:
    """Pass `value` through the saved format, with the package of `plugin` known."""
    registry = Registry()
    registry.add("term", "under test", type(plugin))
    classes = Classes(registry)
    encoder = Encoder(classes)
    root = encoder.encode(value)
    factorise = functools.partial(factorise_saved, registry, "")
    return Decoder(encoder.nodes, encoder.arrays, classes, factorise).decode(root)


def sample_data() -> dict[str, Any]:
    """Give 48 curves ``Y``, with numbers ``u`` and ``z``, factors ``g`` and ``h``, and curves ``X``."""
    rng, t, rows = np.random.default_rng(0), np.linspace(0, 1, 20), np.arange(48)
    u, z, g = rng.normal(size=48), rng.uniform(size=48), rows % 8
    y = np.outer(u + rng.normal(size=8)[g], t) + np.sin(4 * z[:, None] - 2 * t) + rng.normal(0, 0.3, (48, 20))
    x = rng.normal(size=(48, 20)).cumsum(axis=1)
    return {"Y": y, "X": x, "u": u, "z": z, "g": g.astype(str), "h": (rows // 12).astype(str)}
