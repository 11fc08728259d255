"""What of a fit goes into a file, and how it comes back."""

import functools
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from famm_core.data.curves import is_out_of_core
from famm_core.data.frame import table_of
from famm_core.data.table import Table
from famm_core.data.training import Training
from famm_core.errors import DataError, FammError
from famm_core.inference.residual_facts import fingerprint
from famm_core.inference.summary import summarise
from famm_core.registry import Registry, default_registry
from famm_core.results.effects import column_means
from famm_core.results.fitted import Fitted
from famm_core.storage import archive
from famm_core.storage.classes import Classes
from famm_core.storage.factorisations import factorise_saved
from famm_core.storage.graph import Encoder, decode

# MIGRATIONS[v] edits a document of version v, and its list of arrays, into version v + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any], list[Any]], None]] = {}


def save(fit: Fitted, path: Any, data: bool) -> None:
    """Write `fit`, with the training variables that it uses if `data`."""
    target = _as_path(path)
    classes = Classes(fit.problem.options.registry if fit.problem else default_registry())
    if fit.data is not None:
        _compute_facts(fit)
    encoder = Encoder(classes)
    root = encoder.encode(attrs.evolve(fit, problem=None, data=_used_data(fit) if data else None))
    document = {"solver": fit.plan.solver, "packages": classes.distributions, "root": root}
    archive.write(target, document | {"nodes": encoder.nodes}, encoder.arrays)


def restore(path: Any, registry: Registry) -> Fitted:
    """Read a fit."""
    source = _as_path(path)
    try:
        file = source.open("rb")
    except OSError as error:
        raise DataError(f"{source} cannot be opened: {error.strerror}. Check the path.") from error
    try:
        with file:
            document, arrays = archive.read(source, file)
        for version in range(document["version"], archive.VERSION):
            MIGRATIONS[version](document, arrays)
        factorise = functools.partial(factorise_saved, registry, document["solver"])
        classes = Classes(registry, document["packages"])
        fit = decode(document["nodes"], document["root"], arrays, classes, factorise)
        if not isinstance(fit, Fitted):
            raise ValueError("it holds no fit")
    except FammError:
        raise
    except Exception as error:  # Damage can surface as nearly any error of zipfile, json or NumPy.
        raise DataError(
            f"{source} is truncated, damaged or not a saved famm model ({error!s:.100}). Copy or save it again."
        ) from error
    return fit


def picklable(fit: Fitted) -> Fitted:
    """Give the fit; or, if its inputs hold a lambda or the like, as much of it as a saved model has."""
    try:
        pickle.dumps((fit.problem, fit.data), 5, buffer_callback=lambda _: None)
    except (pickle.PicklingError, AttributeError, TypeError):
        _compute_facts(fit)
        return attrs.evolve(fit, problem=None, data=_used_data(fit))
    return fit


def _as_path(path: Any) -> Path:
    try:
        return Path(path).expanduser()
    except (TypeError, RuntimeError):
        raise DataError(f"{path!r:.60} is not a path. Give the name of a file.") from None


def _compute_facts(fit: Fitted) -> None:
    """Make the passes over the data that a model without them could not."""
    summarise(fit)
    fingerprint(fit)
    fit.remember("weights", lambda _: fit.training.weights)
    if any(placement.block.centred for placement in fit.design.placements):
        fit.remember("column means", column_means)


def _used_data(fit: Fitted) -> Training | None:
    """Cut the training data down to the model's variables; None if any is outside memory."""
    if fit.data is None:
        return None
    table = table_of(fit.frame)
    texts = [fit.plan.response, *(text for texts in fit.design.variables.values() for text in texts)]
    texts += [each.name for each in (fit.data.weights, fit.data.offset) if each is not None]
    used = {name for text in texts for name in (text, *table.names_in(text))}
    variables = {name: variable for name, variable in table.converted.items() if name in used}
    if any(map(is_out_of_core, variables.values())):
        return None
    kept = Table(
        {name: variable for name, variable in variables.items() if name in table.entries},
        table.scales,
        table.size,
        variables,
        table.gridless & used,
        table.relabelled_grid,
        factors={name: factor for name, factor in table._factors.items() if name in used},
    )
    return attrs.evolve(fit.data, frame=attrs.evolve(fit.frame, table=kept))
