"""What of a fit goes into a file, and how it comes back."""

import contextlib
import functools
import pickle
from pathlib import Path
from typing import Any

import attrs

from famm_core.arrays import Array
from famm_core.data.curves import is_out_of_core
from famm_core.data.frame import table_of
from famm_core.data.table import Table
from famm_core.data.training import Training
from famm_core.errors import DataError, FammError, PluginError
from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.residual_facts import fingerprint
from famm_core.inference.summary import summarise
from famm_core.planning.choice import solver_for_saved
from famm_core.protocols.solver import Factorisation, factorise
from famm_core.protocols.system import System
from famm_core.registry import Registry, default_registry
from famm_core.results.effects import column_means
from famm_core.results.fitted import Fitted
from famm_core.results.variation.intervals import remember_variation
from famm_core.storage import archive, version_1
from famm_core.storage.classes import Classes
from famm_core.storage.graph import Decoder, Encoder
from famm_core.storage.recipe import saved_options, saved_terms, with_problem

_OUTDATED = (PluginError, TypeError, ValueError)  # what a class that is missing or has changed may raise


def save(fit: Fitted, path: Any, data: bool) -> None:
    """Write `fit`; if `data`, with the training variables that it uses and what it needs to refit."""
    target = _as_path(path)
    classes = Classes(fit.problem.options.registry if fit.problem else default_registry())
    if fit.data is not None:
        _complete_findings(fit)
    kept, encoder = _used_data(fit) if data else None, Encoder(classes)
    if kept is None and fit.data is not None:
        remember_variation(fit)
    document = {"solver": fit.plan.solver, "root": encoder.encode(attrs.evolve(fit, data=kept))}
    if kept is not None and fit.problem is not None:
        document["options"] = encoder.encode_if_possible(saved_options(fit.problem))
        document["terms"] = encoder.encode_if_possible(saved_terms(fit.problem))
    archive.write(
        target, document | {"packages": classes.distributions, "nodes": encoder.nodes}, encoder.arrays
    )


def restore(path: Any, registry: Registry) -> Fitted:
    """Read a fit."""
    source = _as_path(path)
    try:
        file = source.open("rb")
    except OSError as error:
        raise DataError(f"{source} cannot be opened: {error.strerror}. Check the path.") from error
    try:
        with file:
            return _fit_in(*archive.read(source, file), registry)
    except FammError:
        raise
    except Exception as error:  # Damage can surface as nearly any error of zipfile, json or NumPy.
        raise DataError(
            f"{source} is truncated, damaged or not a saved famm model ({error!s:.100}). Copy or save it again."
        ) from error


def factorise_saved(registry: Registry, preferred: str, system: System, smoothing: Array) -> Factorisation:
    """Make a factorisation again, as none is ever stored."""
    with blas_threads_for(0):
        return factorise(solver_for_saved(preferred, system.layout, registry)[1], system, smoothing)


def picklable(fit: Fitted) -> Fitted:
    """Give the fit; or, if its inputs hold a lambda or the like, as much of it as a saved model has."""
    if _pickles((fit.problem, fit.data)):
        return fit
    _complete_findings(fit)
    bare = attrs.evolve(fit, problem=None, data=_used_data(fit))
    if bare.data is None and fit.data is not None:
        remember_variation(fit)
    if fit.problem is None or not _pickles(options := saved_options(fit.problem)):
        return bare
    registry = fit.problem.options.registry
    copy = with_problem(bare, options, None, registry)
    return copy if _pickles(copy.problem) else bare


def _fit_in(document: dict[str, Any], arrays: list[Array], registry: Registry) -> Fitted:
    classes = Classes(registry, document["packages"])
    factorise = functools.partial(factorise_saved, registry, document["solver"])
    decoder = Decoder(document["nodes"], arrays, classes, factorise)
    fit = decoder.decode(document["root"])
    if not isinstance(fit, Fitted):
        raise ValueError("it holds no fit")
    # What only a refit needs may be missing or outdated, which must not keep the model from opening.
    with contextlib.suppress(*_OUTDATED):
        old = document["version"] == 1
        options, terms = version_1.options_of(fit) if old else decoder.decode(document.get("options")), None
        with contextlib.suppress(*_OUTDATED):
            terms = decoder.decode(document.get("terms"))
        fit = with_problem(fit, options, terms, registry)
    return fit


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value, 5, buffer_callback=lambda _: None)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _as_path(path: Any) -> Path:
    try:
        return Path(path).expanduser()
    except (TypeError, RuntimeError):
        raise DataError(f"{path!r:.60} is not a path. Give the name of a file.") from None


def _complete_findings(fit: Fitted) -> None:
    """Make the passes over the data that a model without them could not."""
    summarise(fit)
    fingerprint(fit)
    if any(placement.block.centred for placement in fit.design.placements):
        fit.remember("column_means", column_means)


def _used_data(fit: Fitted) -> Training | None:
    """Cut the training data down to the model's variables; None if any is outside memory."""
    if fit.data is None:
        return None
    table = table_of(fit.frame)
    texts = [fit.plan.response, *(text for texts in fit.design.variables.values() for text in texts)]
    texts += [each.name for each in (fit.data.weights, fit.data.offset) if each is not None]
    cluster = fit.problem and fit.problem.options.cluster
    texts += [cluster] if isinstance(cluster, str) else []
    texts += fit.origin.keys
    for key in fit.origin.keys:
        with contextlib.suppress(FammError):
            table.factor(key)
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
        scalar_response=table.scalar_response,
    )
    return attrs.evolve(fit.data, frame=attrs.evolve(fit.frame, table=kept))
