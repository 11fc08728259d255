"""Opening a saved model."""

from typing import Any

from famm_core.model import Model
from famm_core.registry import Registry, default_registry
from famm_core.storage.files import restore


def load(path: Any, *, registry: Registry | None = None) -> Model:
    """Open a model that `Model.save` wrote. Nothing that the file names is imported or run.

    Parameters
    ----------
    path : str or path-like
        The file. It may unpack to at most 16 GiB.
    registry : Registry, optional
        The plugins; by default those installed or registered.

    Returns
    -------
    Model
    """
    return Model(restore(path, default_registry() if registry is None else registry))
